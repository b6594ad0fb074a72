"""Where non-linear codes beat linear ones: lattice anneals under `vmap` over rho, at each CSNR."""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.axes import Axes

from experiments.common import drawing, studies
from experiments.common.batched import anneal_together
from experiments.common.lab import Lab, Result, main
from jda import bounds
from jda.codes.evaluation import evaluate
from jda.solvers import cooling
from jda.solvers.workshop import Workshop

TOP_DB = 9.0  # the end of the colour scale


def gains(setting: str, rhos: Sequence[float], csnr: float) -> list[float]:
    """Return the gain in dB of each annealed code, hardened and then measured on a fine grid."""
    problems = [studies.PROBLEMS[setting](rho, csnr=csnr) for rho in rhos]
    with jax.enable_x64():
        shops = [Workshop(problem) for problem in problems]
        finest = shops[int(np.argmax(rhos))]
        starts = [cooling.lattice_temperature(shop) for shop in shops]
        runs = [cooling.Run(T, T * 1e-4, cooling=0.85, sweeps=15, perturbation=0.3) for T in starts]
        found = []
        for problem, cold in zip(problems, anneal_together(finest, problems, runs), strict=True):
            code = evaluate(problem, cooling.harden(finest, *cold, "lattice").encoders)
            found.append(10 * np.log10(bounds.best_linear(problem)[1] / code.distortion))
    return found


def draw(axes: Axes, rhos: Sequence[float], csnrs: Sequence[float], table: np.ndarray) -> None:
    axes.imshow(table, cmap="Blues", vmin=0, vmax=TOP_DB, origin="lower", aspect="auto")
    for (row, column), gain in np.ndenumerate(table):
        colour = "w" if gain > TOP_DB / 2 else "k"
        axes.text(column, row, f"{gain:z.2f}", ha="center", va="center", color=colour, size=8)
    axes.set_xticks(range(len(rhos)), map(str, rhos))
    axes.set_yticks(range(len(csnrs)), map(str, csnrs))
    axes.set(xlabel="correlation ρ", ylabel="CSNR (dB)")
    axes.grid(False)


def run(lab: Lab) -> Result:
    rhos = lab.pick([0.7, 0.8, 0.9, 0.95, 0.98, 0.99], [0.5, studies.SMALL["rho"]])
    csnrs = lab.pick([10, 18, 26], [studies.SMALL["csnr"]])
    settings = lab.pick(["side-info", "distributed"], ["side-info"])
    figure, every = drawing.panels(len(settings))
    tables = {}
    for axes, setting in zip(every, settings, strict=True):
        tables[setting] = [
            lab.remembered(f"gain-{setting}-{csnr}", functools.partial(gains, setting, rhos, csnr))
            for csnr in csnrs
        ]
        draw(axes, rhos, csnrs, np.array(tables[setting]))
        axes.set_title(f"{setting}: gain over linear (dB)")
    return figure, {"rho": rhos, "csnr_db": csnrs, "gain_db": tables}


if __name__ == "__main__":
    main(run)
