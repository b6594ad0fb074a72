"""Fig. 4: two results of NCR, and how much each method depends on its start."""

import numpy as np

import jda
from experiments.common import drawing, studies
from experiments.common.lab import Lab, Result, main


def run(lab: Lab) -> Result:
    point = lab.pick({"rho": 0.99, "csnr": 20}, studies.SMALL)
    point = point | {"seed": [*range(lab.pick(5, 2))]}
    annealed = lab.pick(["affine", "lattice"], ["lattice"])
    rows = studies.sweep(lab, "side-info", method=["auto", "greedy"], **point)
    rows += studies.sweep(lab, "side-info", single=True, method=[*annealed, "ncr"], **point)
    methods = ["auto", *annealed, "ncr", "greedy"]
    found = {m: [row for row in rows if row["requested_method"] == m] for m in methods}
    snr = {method: [row["snr_db"] for row in own] for method, own in found.items()}

    figure, (best, worst, spread) = drawing.panels(3)
    for axes, choose, name in ((best, max, "best"), (worst, min, "worst")):
        row = choose(found["ncr"], key=lambda row: row["snr_db"])
        drawing.draw_encoders(axes, jda.load(row["path"]), f"NCR, {name} start")
    for place, (method, values) in enumerate(snr.items()):
        across = place + np.linspace(-0.25, 0.25, len(values))
        spread.plot(across, values, linestyle="none", **drawing.style(method))
    spread.set_xticks(range(len(methods)), methods)
    spread.set(xlabel="method", ylabel="SNR (dB)", title="one mark for each seed")
    return figure, {"snr_db": snr, "spread_db": {m: np.ptp(values) for m, values in snr.items()}}


if __name__ == "__main__":
    main(run)
