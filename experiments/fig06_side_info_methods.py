"""Fig. 6: annealing against NCR, greedy descent and linear coding, with side information."""

import jda
from experiments.common import drawing, studies
from experiments.common.lab import Lab, Result, main


def run(lab: Lab) -> Result:
    where = lab.pick({"rho": 0.99, "csnr": (5, 10, 20, 30)}, studies.SMALL)
    methods = ["auto", lab.pick("affine", "lattice"), "ncr", "greedy", "sawtooth"]
    points = studies.comparison(studies.sweep(lab, "side-info", method=methods, **where))
    figure, (curves, gaps) = drawing.panels(2)
    drawing.draw_comparison(curves, points, jda.side_info(where["rho"], csnr=0))
    curves.set_title(f"side information, ρ = {where['rho']}")
    for method in (m for m in methods if m != "greedy"):
        gap = [point["snr_db"][method] - point["snr_db"]["auto"] for point in points]
        gaps.plot([point["csnr_db"] for point in points], gap, **drawing.style(method))
    gaps.set(xlabel="CSNR (dB)", ylabel="SNR less the default's (dB)", title="the leaders")
    return figure, {"points": points}


if __name__ == "__main__":
    main(run)
