"""The plan of one design: its grids, its search budgets and its threads. It is made once, here."""

import dataclasses
import enum
import functools
import math

import numpy as np

from jda.designers.finishing.finisher import Precision
from jda.designers.search.skeleton import Budgets
from jda.errors import InputError
from jda.grids.settings.grid import Grid
from jda.grids.settings.planning import (
    Resolution,
    node_entries,
    plan_setting_grid,
    rms_inputs,
    round_size,
    table_entries,
    typical_slopes,
)
from jda.measuring.evaluation import fine_grid, is_direct
from jda.problems.problem import Problem
from jda.runtime.memory import LEAST_MEMORY
from jda.runtime.workers import cores


class Kind(enum.Enum):
    """The kinds of setting that need searches of their own."""

    SCALAR_ALONE = "one number in, one out, and nothing beside it, on an ideal link"
    SCALAR = "one number in and one out, with side information or on another link"
    COARSE_CONVERTER = "the same into a converter of few bits"
    SEVERAL_USES = "scalar sources that fill several channel uses, or share a channel"
    VECTOR_SOURCE = "a sender that reads several numbers"
    DIGITAL = "scalar sources on digital links"


# The search at normal effort.
BUDGETS = {
    # It is solved to ten digits, and local optima can differ in the seventh, which screening
    # cannot see.
    Kind.SCALAR_ALONE: Budgets(anneals=8, runs=4, generations=2, patience=2, close_calls=True),
    # The map is periodic, so a sawtooth or one anneal finds it, and splicing is needed only where
    # the two disagree.
    Kind.SCALAR: Budgets(anneals=2, runs=4, generations=2, patience=2, witnesses=2),
    # Each period must also choose which of the converter's cells to use.
    Kind.COARSE_CONVERTER: Budgets(anneals=6, runs=4, generations=4, patience=3),
    # Each stretch of the source can be arranged in several ways, and only splicing gets all
    # stretches right at once.
    Kind.SEVERAL_USES: Budgets(anneals=4, runs=8, generations=13, patience=4, regrown=0.4),
    # An anneal is costly, and nothing can be spliced.
    Kind.VECTOR_SOURCE: Budgets(anneals=2, runs=4),
    # Words have no order, so there is no symmetry to splice by. Anneals find the labelling.
    Kind.DIGITAL: Budgets(anneals=4, runs=4),
}
USUAL_PRECISION = Precision(rounds=4, steps=60, tolerance=1e-5)
PRECISIONS = {
    Kind.SCALAR_ALONE: Precision(rounds=4, steps=400, tolerance=1e-10),
    # As the jumps of a vector's encoder cannot move, best inputs do the work of L-BFGS.
    Kind.VECTOR_SOURCE: Precision(rounds=12, steps=6, tolerance=2e-5),
    # The many jumps of a fine quantizer need many steps.
    Kind.DIGITAL: Precision(rounds=4, steps=150, tolerance=1e-6),
}
USUAL_SEARCH_ENTRIES = 4.5e5  # on larger grids, the search is cut by as much as its steps slow down
USUAL_FINE_ENTRIES = 3e5  # on a larger grid, finishing stops sooner
# A long code has many small flaws, which a reheat mends all at once. So the share of reheats grows
# with the nodes, which follow the code's length.
REHEATED_PER_NODE, MOST_REHEATED = 1 / 3500, 0.45
INTERFERING_POPULATIONS = 3  # where signals add, one in three settles on a poorer layering
COSTLY = 3.0  # times that: only one finalist is finished, in half the rounds

SEARCH = Resolution(tail=1e-5, noise_tail=1e-7, cell=0.75, level=1.0, node=1.3, reach=4.5)
# Splicing ranks hundreds of codes, and its products grow as the cube of the grid.
PLANE_SEARCH = dataclasses.replace(SEARCH, cell=0.82, level=1.15, reach=4.3)
SEARCH_LEVELS = 160  # along one axis
SEARCH_NODE_ENTRIES = 2.5e6
# One scalar sender with side information takes far longer to compile than to design. So up to
# |rho| = 0.99 and 24 dB all such problems get the same shapes, and past that few others.
SHARED_COARSE, SHARED_FINE = (96, 256, 112, 24), (128, 512, 256, 24)
FOLDED_REACH = 4.5  # rms inputs: on a costly grid, the levels leave no more room for a line's tails
# Two senders at a high CSNR, or with fading. The decoder's table grows as the square of the levels,
# and these fewer ones finish a code to within 0.005 dB of the usual ones.
WIDE_PLANE = Resolution(level=1.0, node=1.3, reach=FOLDED_REACH)
MOST_NOISE_STEP = 2.5  # a code found under this much more noise is first refined half-way down
SMALL = 2e4  # table entries: below it, a finer grid costs next to nothing
EXACT = Resolution(tail=1e-12, noise_tail=1e-14, cell=0.15, level=0.18, node=0.25)
EXACT_NODES = 60  # at least, in each detail of the source
STEPPED = Resolution(level=0.55, node=0.6, reach=4.0)
VECTOR = Resolution(tail=3e-6, noise_tail=1e-7, cell=0.75, level=0.8)
VECTOR_NODE_ENTRIES = 1.2e7
MOST_JOINT_ENTRIES = 1.5e7  # for three senders; past it a joint design takes many minutes
SHARED_ENTRIES = 4e7  # over all threads


@dataclasses.dataclass(frozen=True)
class SettingPlan:
    """How one setting is designed.

    Attributes:
        coarse: The grid on which structure is found.
        between: Grids of less and less noise, on which the winners are refined in turn.
        fine: The grid on which they are finished, with the true noise.
        screen_finely: Candidates are ranked on the fine grid, where that is cheaper than
            compiling for a second one.
        threads, screening_threads: How many candidates are worked on at once, on the fine grid
            and on that of the ranking.
    """

    coarse: Grid
    between: tuple[Grid, ...]
    fine: Grid
    screen_finely: bool
    budgets: Budgets
    precision: Precision
    threads: int
    screening_threads: int


def plan(problem: Problem, effort: float = 1.0) -> SettingPlan:
    """Return the plan for `problem`, with `effort` times the usual search."""
    coarse, fine, kind = search_grid(problem), refinement_grid(problem), _kind(problem)
    screen_finely = problem.scalar and problem.senders == 1
    screening = fine if screen_finely else coarse
    work = table_entries(problem, screening) + node_entries(coarse)
    share = (USUAL_SEARCH_ENTRIES / work) ** 1.5
    budgets, precision = BUDGETS[kind], PRECISIONS.get(kind, USUAL_PRECISION)
    if kind is Kind.SEVERAL_USES:
        reheated = min(coarse.nodes[0].size * REHEATED_PER_NODE, MOST_REHEATED)
        populations = INTERFERING_POPULATIONS if problem.access.interfere else 1
        budgets = dataclasses.replace(budgets, reheated=reheated, populations=populations)
        share *= float(screening.noise_gain) ** 0.5  # beside so long a finish, search is cheap
    size = max(1.0, table_entries(problem, fine) / USUAL_FINE_ENTRIES)
    if kind is Kind.VECTOR_SOURCE:
        precision = dataclasses.replace(precision, rounds=max(3, round(precision.rounds * effort)))
    else:
        rounds = precision.rounds // (2 if size > COSTLY else 1)
        precision = Precision(rounds, precision.steps, precision.tolerance * min(size**2.5, 100))
    if is_direct(problem):  # the report gives this cost to many digits, so nothing ties
        precision = dataclasses.replace(precision, tie=0.0)
    return SettingPlan(
        coarse=coarse,
        between=_between(problem, float(screening.noise_gain)),
        fine=fine,
        screen_finely=screen_finely,
        budgets=budgets.scaled(effort, min(1.0, share)),
        precision=dataclasses.replace(precision, only_one=size > COSTLY, effort=effort),
        threads=_threads(problem, fine),
        screening_threads=_threads(problem, screening),
    )


def _kind(problem: Problem) -> Kind:
    if any(each.dim > 1 for each in problem.terminals):
        return Kind.VECTOR_SOURCE
    if problem.channel.symbols:
        return Kind.DIGITAL
    if sum(problem.channel_dims) > 1:
        return Kind.SEVERAL_USES
    if problem.channel.steepness() > 1:
        return Kind.COARSE_CONVERTER
    return Kind.SCALAR_ALONE if not problem.side_dim and _is_ideal(problem) else Kind.SCALAR


def _is_ideal(problem: Problem) -> bool:
    return problem.channel.additive and not problem.channel.saturates


def search_grid(problem: Problem) -> Grid:
    """Return the coarse grid.

    While an encoder is hot, its own randomness hides the channel's noise. So at high CSNR a
    noisier additive channel, which needs fewer points, leads to the same structure.
    """
    rms = rms_inputs(problem).min() / problem.channel.unit
    usual = PLANE_SEARCH if _kind(problem) is Kind.SEVERAL_USES and problem.senders > 1 else SEARCH
    resolution = dataclasses.replace(usual, level=float(np.clip(rms / 3, 0.45, usual.level)))
    plan, most = functools.partial(plan_setting_grid, problem), SEARCH_LEVELS
    if _shares_shapes(problem):
        plan, most = functools.partial(_shared_grid, problem, SHARED_COARSE), SHARED_COARSE[2]
    grid = plan(resolution)
    while (
        problem.channel.additive
        and resolution.noise_gain < rms / 2
        and (
            max(each.shape[0] for each in grid.levels) > most
            or node_entries(grid) > SEARCH_NODE_ENTRIES
        )
    ):
        resolution = dataclasses.replace(resolution, noise_gain=resolution.noise_gain * 1.1)
        grid = plan(resolution)
    return grid


def refinement_grid(problem: Problem) -> Grid:
    """Return the fine grid."""
    if _kind(problem) is Kind.VECTOR_SOURCE:
        for node in (0.4, 0.6, 1.0, 1.5, 2.5):
            grid = plan_setting_grid(problem, dataclasses.replace(VECTOR, node=node))
            if node_entries(grid) <= VECTOR_NODE_ENTRIES:
                break
        return grid
    if not problem.scalar or problem.side_dim > 1:
        return plan_setting_grid(problem, dataclasses.replace(VECTOR, tail=3e-7, cell=0.6))
    if _shares_shapes(problem):
        return _shared_grid(problem, SHARED_FINE, Resolution())
    if _is_plane(problem) and problem.channel.fades:  # each gain has outputs of its own
        return plan_setting_grid(problem, WIDE_PLANE)
    grid = plan_setting_grid(
        problem, STEPPED if _kind(problem) is Kind.COARSE_CONVERTER else Resolution()
    )
    if table_entries(problem, grid) > COSTLY * USUAL_FINE_ENTRIES:
        wide = _is_plane(problem)
        return plan_setting_grid(problem, WIDE_PLANE if wide else Resolution(reach=FOLDED_REACH))
    if problem.law.dim == 1 and table_entries(problem, grid) < SMALL:
        slope = typical_slopes(problem, 0)[0] * problem.law.detail()[0] / problem.channel.unit
        return plan_setting_grid(
            problem, dataclasses.replace(EXACT, node=min(EXACT.node, slope / EXACT_NODES))
        )
    return grid


def _between(problem: Problem, noise_gain: float) -> tuple[Grid, ...]:
    """Return grids that lead from this much more noise to the true one.

    Folds move together by about a noise deviation in each step, so most of that way is cheapest
    on a noisier grid.
    """
    steps = math.ceil(math.log(noise_gain, MOST_NOISE_STEP)) if _is_plane(problem) else 0
    return tuple(
        plan_setting_grid(
            problem, dataclasses.replace(WIDE_PLANE, noise_gain=noise_gain ** (k / steps))
        )
        for k in range(steps - 1, 0, -1)
    )


def _is_plane(problem: Problem) -> bool:
    """Say whether two senders' inputs span a plane with no edges, in smooth additive noise."""
    pair, channel = problem.scalar and problem.senders == len(problem.ports) == 2, problem.channel
    return pair and channel.adds_noise and not channel.saturates and problem.noise.smooth


def _shares_shapes(problem: Problem) -> bool:
    return _kind(problem) is Kind.SCALAR and problem.side_dim == 1 and _is_ideal(problem)


def _shared_grid(problem: Problem, least: tuple[int, ...], resolution: Resolution) -> Grid:
    """Return a grid whose sizes are `least`, or as much more in steps of a half."""
    grid = plan_setting_grid(problem, resolution)
    needed = max(c.size for c in grid.cells), grid.nodes[0].size, grid.levels[0].size, grid.block
    steps = np.ceil(np.log(np.maximum(np.divide(needed, least), 1)) / np.log(1.5) - 1e-9)
    cells, nodes, levels = (round_size(size) for size in (least * 1.5**steps)[:3])
    return plan_setting_grid(
        problem, dataclasses.replace(resolution, least=(cells, nodes, levels, least[3]))
    )


def _threads(problem: Problem, grid: Grid) -> int:
    """Return how many candidates are worked on at once. Large ones take turns, to bound memory."""
    fit = SHARED_ENTRIES // (table_entries(problem, grid) + node_entries(grid))
    return int(np.clip(fit, 1, cores()))


def goes_in_turn(problem: Problem) -> bool:
    """Say whether there are too many senders on channels of their own to anneal them together."""
    if len(problem.ports) != 3:
        return len(problem.ports) > 3
    try:
        return table_entries(problem, refinement_grid(problem)) > MOST_JOINT_ENTRIES
    except InputError:  # the sources have no common factor
        return True


def memory_needed(problem: Problem) -> float:
    """Return about how many bytes a design of `problem` takes at its peak."""
    if max(problem.source.dim, sum(problem.channel_dims)) > 12:
        return float(16 ** min(problem.source.dim + sum(problem.channel_dims), 200))
    grid = refinement_grid(problem)
    points = sum(
        n.size * 4 ** (n.dim + s.dim) for n, s in zip(grid.nodes, grid.levels, strict=True)
    )
    solving = 8 * table_entries(problem, grid) + 3 * node_entries(grid) + 5 * points
    solving *= _threads(problem, grid)
    return LEAST_MEMORY + 8.0 * max(solving, 9 * table_entries(problem, fine_grid(problem)[0]))
