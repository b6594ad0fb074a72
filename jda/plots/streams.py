"""The picture of a stream's design."""

import numpy as np
from matplotlib.axes import Axes

from jda.codes.code import Batch
from jda.measuring.solution import Solution
from jda.measuring.streams import JUMP, upset
from jda.plots.designs import COLOURS, Panels, draw_polyline, input_label, line_style

SHOWN_DEVIATIONS, SHOWN_FOLDS = 3.5, 6
SHOWN_MAPS = 2
RUN_STEPS, JUMP_STEP = 80, 40


def panels(design: Solution) -> Panels:
    """Return the panels of a stream's code, by their names."""
    return {"maps": draw_turns, "run": draw_run}


def draw_turns(axes: Axes, design: Solution) -> None:
    """Draw the first maps of the first sensor's cycle, over a few folds about the mean."""
    source, encoder = design.problem.source, design.encoders[0]
    mean, deviation, rho = (np.ravel(v)[0] for v in (source.mean, source.deviation, source.rho))
    cycle, emphasis = encoder.cycle, encoder.emphasis[-1]
    widths = design.report.get("fold_widths", [])
    widths = widths[0] if len(design.encoders) > 1 else widths
    given = deviation * np.sqrt(1 - 2 * emphasis * rho + emphasis**2)
    reach = min([SHOWN_DEVIATIONS * given, *(SHOWN_FOLDS * each / 2 for each in widths if each)])
    for index, line in enumerate(cycle[:SHOWN_MAPS]):
        shown = line.within(mean - reach, mean + reach)
        draw_polyline(axes, shown, 0, label=f"map {index + 1} of {len(cycle)}", **line_style(index))
    less = f" less {emphasis:.3g} × (kept − mean)" if emphasis else ""
    axes.set_xlabel(_name(design) + less, parse_math=False)
    axes.set_ylabel(input_label(design, ""))
    axes.grid(alpha=0.25)
    if len(cycle) > 1:
        axes.margins(y=0.15)
        axes.legend(ncols=SHOWN_MAPS, loc="upper center")


def draw_run(axes: Axes, design: Solution) -> None:
    """Draw the first sensor's simulated readings, which jump, and their estimates."""
    problem, rng = design.problem, np.random.default_rng(0)
    x = problem.source.sample(rng, RUN_STEPS).reshape(RUN_STEPS, -1)
    above = (x[JUMP_STEP] > problem.source.mean)[0]
    x = upset(problem, x, JUMP_STEP, -JUMP if above else JUMP)
    estimates, _ = design.code.run(Batch(x), problem, rng)
    axes.plot(x[:, 0], color=COLOURS[0], label="simulated reading")
    axes.plot(estimates[:, 0], ".", color=COLOURS[1], markersize=4, label="estimate")
    axes.set_xlabel(f"step (a jump of {JUMP:g} deviations at {JUMP_STEP})")
    axes.set_ylabel(_name(design), parse_math=False)
    axes.grid(alpha=0.25)
    axes.legend(loc="best")


def _name(design: Solution) -> str:
    count = len(design.encoders)
    return design.report.get("columns", [f"sensor 1 of {count}" if count > 1 else "reading x"])[0]
