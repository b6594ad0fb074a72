"""Fig. 5: the encoder for the Gaussian mixture of eq. 38."""

import jda
from experiments.common import drawing, maps, studies
from experiments.common.lab import Lab, Result, main


def run(lab: Lab) -> Result:
    methods = lab.pick(["auto", "ncr", "sawtooth"], ["sawtooth"])
    rows = studies.sweep(lab, "mixture", rho=0.95, csnr=lab.pick(15, 5), method=methods)
    design = jda.load(rows[0]["path"])
    figure, (axes,) = drawing.panels(1)
    drawing.draw_encoders(axes, design, f"CSNR {rows[0]['csnr_db']:g} dB")
    axes.set_xlabel("source x (deviations of one component)")
    return figure, {"points": studies.comparison(rows), "preimages": maps.preimages(design)}


if __name__ == "__main__":
    main(run)
