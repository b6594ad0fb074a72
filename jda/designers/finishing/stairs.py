"""The last digits of a staircase along a line of free inputs.

Two things are too faint for the grid: the steps far out in the tails, and the place of the whole
staircase along its line. Here the tails are regrown from the bulk, and every place is tried.
"""

from typing import cast

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from jda.codes.encoders import Polyline
from jda.designers.finishing import newton
from jda.designers.finishing.candidate import Candidate, ranked
from jda.designers.finishing.finisher import Precision, finished
from jda.designers.finishing.newton import Arcs
from jda.designers.finishing.refiner import Refiner
from jda.measuring.evaluation import evaluate, is_direct
from jda.problems.problem import Problem

# Probabilities in each tail.
TRUSTED = 1e-4  # the grid's steps have converged up to here
SETTLED = 1e-10  # and those of Newton's method up to here
COVERED = 1e-14  # steps are laid out this far
# At the usual effort or less. More effort raises both.
PLACES = 6  # tried along one step's width
MOST_STEPS = 20  # on a longer staircase, sliding it on the grid is quicker


@threadpool_limits.wrap(limits=1)  # threads only slow matrices this small
def perfected(problem: Problem, best: Candidate, effort: float) -> Candidate | None:
    """Return a better code than `best`, or None if it is no staircase or none was found."""
    line, effort = cast(Polyline, best.encoders[0]), max(effort, 1)
    most = MOST_STEPS * effort**0.5
    if not is_direct(problem) or not (start := _regrown(problem, Arcs.of(line), TRUSTED, most)):
        return None
    centre = problem.law.moments()[0][0]
    found: dict[float, tuple[float, Arcs]] = {}

    def nearest(arcs: Arcs, place: float) -> int:
        return 1 + int(np.abs(arcs.edges[1:-1] - place).argmin())

    def cost(place: float) -> float:
        """Return the least cost of a staircase with a jump at `place`."""
        arcs = found[min(found, key=lambda other: abs(other - place))][1] if found else start
        shift = place - arcs.edges[nearest(arcs, place)]
        arcs = Arcs(arcs.edges + shift, arcs.u + problem.cost.free_slope * shift)
        arcs = _regrown(problem, arcs, SETTLED, most) or arcs
        found[place] = newton.minimised(problem, arcs, nearest(arcs, place))
        return found[place][0]

    first, places = nearest(start, centre), round(PLACES * effort)
    gap = (start.edges[first + 1] - start.edges[first - 1]) / 2 / places
    place = min(start.edges[first] + gap * np.arange(places), key=cost)
    optimize.minimize_scalar(cost, bounds=(place - gap, place + gap), options={"xatol": gap / 30})
    value, arcs = newton.minimised(problem, min(found.values(), key=lambda each: each[0])[1])
    if not value < evaluate(problem, [line]).cost(problem):
        return None
    return best.changed([arcs.polyline(problem)], np.log(value))


def _regrown(problem: Problem, arcs: Arcs, tail: float, most: float) -> Arcs | None:
    """Keep the whole steps that reach within `tail`, and repeat the outer ones to both sides."""
    (low,), (high,) = problem.law.extent(tail)
    kept = 1 + np.flatnonzero((arcs.edges[2:-1] > low) & (arcs.edges[1:-2] < high))
    if not len(kept):
        return None
    edges, u = arcs.edges[kept[0] : kept[-1] + 2], arcs.u[kept]
    (low,), (high,) = problem.law.extent(COVERED)
    first, last = edges[0] - edges[1], edges[-1] - edges[-2]
    counts = np.ceil([(low - edges[0]) / first, (high - edges[-1]) / last]).clip(1)
    if counts.sum() + len(u) > most:
        return None
    before, after = first * np.arange(counts[0], 0, -1), last * np.arange(1, counts[1] + 1)
    slope = problem.cost.free_slope
    return Arcs(
        np.r_[edges[0] + before, edges, edges[-1] + after],
        np.vstack([u[0] + slope * before[:, None], u, u[-1] + slope * after[:, None]]),
    )


def best_slid(problem: Problem, fine: Refiner, precision: Precision, best: Candidate) -> Candidate:
    """Slide a map along its line of free inputs, where the cost is too flat for L-BFGS."""
    line, found, slope = cast(Polyline, best.encoders[0]), [best], problem.cost.free_slope
    reach = problem.law.moments()[1][0, 0] ** 0.5 / 4

    def cost(shift: float) -> float:
        slid = best.changed([Polyline(line.x + shift, line.u + slope * shift)])
        found.append(finished(fine, precision, slid))
        return found[-1].cost

    limits = {"xatol": reach / 50, "maxiter": 8}
    optimize.minimize_scalar(cost, bounds=(-reach, reach), options=limits)
    return ranked(found)[0]
