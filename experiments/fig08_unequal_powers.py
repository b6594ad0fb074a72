"""Fig. 8: two senders with different power limits."""

import jda
from experiments.common import drawing, maps, studies
from experiments.common.lab import Lab, Result, main


def run(lab: Lab) -> Result:
    point = lab.pick({"rho": 0.99, "csnr": [(12, 20)]}, studies.SMALL_PAIR)
    rows = studies.sweep(lab, "distributed", method=["auto", "sawtooth"], **point)
    design = jda.load(rows[0]["path"])
    figure, (first, second) = drawing.panels(2)
    drawing.draw_pair(first, second, design)
    return figure, {"points": studies.comparison(rows), "preimages": maps.preimages(design)}


if __name__ == "__main__":
    main(run)
