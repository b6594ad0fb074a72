"""Fig. 9: a non-linear code for two senders at a correlation of 0.9, and what is left below it."""

import jda
from experiments.common import drawing, studies
from experiments.common.lab import Lab, Result, main

PAPER = {"snr_db": 29.82, "linear_snr_db": 29.60}  # from the caption of Fig. 9


def run(lab: Lab) -> Result:
    where = lab.pick({"rho": (0.9, 0.8), "csnr": 29}, studies.SMALL_PAIR)
    rows = studies.sweep(lab, "distributed", **where)
    figure, every = drawing.panels(len(rows))
    gains = [row["snr_db"] - row["linear_snr_db"] for row in rows]
    for axes, row in zip(every, rows, strict=True):
        drawing.draw_encoders(axes, jda.load(row["path"]), f"ρ = {row['rho']}")
    return figure, {"points": studies.comparison(rows), "gain_db": gains, "paper": PAPER}


if __name__ == "__main__":
    main(run)
