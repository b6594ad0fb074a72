"""The plan of one design: its grids, its search budgets and its threads. It is made once, here."""

import dataclasses
import functools
import math

import numpy as np

from jda.designers.finishing.finisher import Precision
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


@dataclasses.dataclass(frozen=True)
class Budgets:
    """How much search there is.

    Attributes:
        anneals: The lattice anneals of `auto`.
        runs: The anneals of `affine`, `polynomial` and `lattice`.
        generations: The most generations of splicing.
        patience: Splicing ends after this many generations with no gain.
        populations: How many are bred apart. All but the first begin without the anneals.
        regrown: The share of children that grow one end of the best code anew.
        reheated: The share of the others that anneal one parent again, from part-way.
        staggered: The share of the staggered starts that is tried.
        witnesses: There is no splicing if this many methods have found the same best code.
        finalists: How many distinct leaders get the last refinement.
        close_calls: Every anneal that screening cannot tell from the leader gets it too, and not
            only the best one.
    """

    anneals: int
    runs: int
    generations: int = 0
    patience: int = 0
    populations: int = 1
    regrown: float = 0.0
    reheated: float = 0.06
    staggered: float = 1.0
    witnesses: int | None = None
    finalists: int = 2
    close_calls: bool = False

    def scaled(self, effort: float, share: float) -> "Budgets":
        """Return `effort` times the search, and of `auto`'s own parts only this `share`."""
        return dataclasses.replace(
            self,
            anneals=max(1, round(self.anneals * effort * share)),
            runs=max(1, round(self.runs * effort)),
            generations=round(self.generations * effort * share),
            patience=max(1, round(self.patience * effort * share**0.5)),
            populations=max(1, round(self.populations * min(effort * share, 1))),
            staggered=min(1.0, share * max(effort, 1)),
            witnesses=self.witnesses if effort <= 1 else None,
            finalists=max(1, round(self.finalists * effort)),
        )


# Each kind of problem, with its search at normal effort and how far its finishing goes.
KINDS = {
    # One number in, one out, and nothing beside it. It is so small that it is solved to ten
    # digits, and local optima can differ in the seventh, which screening cannot see.
    "lone": (Budgets(8, 4, 2, 2, close_calls=True), Precision(4, 400, 1e-10)),
    # The same with side information. The map is periodic, so a sawtooth or one anneal finds it,
    # and splicing is needed only where the two disagree.
    "curve": (Budgets(2, 4, 2, 2, witnesses=2), Precision(4, 60, 1e-5)),
    # The same into a coarse converter: each period must also choose which of its cells to use.
    "stepped": (Budgets(6, 4, 4, 3), Precision(4, 60, 1e-5)),
    # Scalar sources that fill a channel plane, or share a channel. Each stretch of the source can
    # be arranged in several ways, and only splicing gets all stretches right at once.
    "plane": (Budgets(4, 8, 13, 4, regrown=0.4), Precision(4, 60, 1e-5)),
    # A vector source. An anneal is costly, nothing can be spliced, and as the jumps of a sheet
    # cannot move, best inputs do the work of L-BFGS.
    "sheet": (Budgets(2, 4), Precision(12, 6, 2e-5)),
    # Words have no order, so there is no symmetry to splice by. Anneals find the labelling, and
    # the many jumps of a fine quantizer need many steps.
    "words": (Budgets(4, 4), Precision(4, 150, 1e-6)),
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
class Plan:
    """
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


def plan(problem: Problem, effort: float = 1.0) -> Plan:
    """Return the plan for `problem`, with `effort` times the usual search."""
    coarse, fine, kind = search_grid(problem), refinement_grid(problem), _kind(problem)
    screen_finely = problem.scalar and problem.senders == 1
    screening = fine if screen_finely else coarse
    work = table_entries(problem, screening) + node_entries(coarse)
    share, (budgets, precision) = (USUAL_SEARCH_ENTRIES / work) ** 1.5, KINDS[kind]
    if kind == "plane":
        reheated = min(coarse.nodes[0].size * REHEATED_PER_NODE, MOST_REHEATED)
        populations = INTERFERING_POPULATIONS if problem.access.interfere else 1
        budgets = dataclasses.replace(budgets, reheated=reheated, populations=populations)
        share *= float(screening.noise_gain) ** 0.5  # beside so long a finish, search is cheap
    size = max(1.0, table_entries(problem, fine) / USUAL_FINE_ENTRIES)
    if kind == "sheet":
        precision = dataclasses.replace(precision, rounds=max(3, round(precision.rounds * effort)))
    else:
        rounds = precision.rounds // (2 if size > COSTLY else 1)
        precision = Precision(rounds, precision.steps, precision.tolerance * min(size**2.5, 100))
    if is_direct(problem):  # the report gives this cost to many digits, so nothing ties
        precision = dataclasses.replace(precision, tie=0.0)
    return Plan(
        coarse=coarse,
        between=_between(problem, float(screening.noise_gain)),
        fine=fine,
        screen_finely=screen_finely,
        budgets=budgets.scaled(effort, min(1.0, share)),
        precision=dataclasses.replace(precision, only_one=size > COSTLY, effort=effort),
        threads=_threads(problem, fine),
        screening_threads=_threads(problem, screening),
    )


def _kind(problem: Problem) -> str:
    if any(each.dim > 1 for each in problem.terminals):
        return "sheet"
    if problem.channel.symbols:
        return "words"
    if sum(problem.channel_dims) > 1:
        return "plane"
    if problem.channel.steepness() > 1:
        return "stepped"
    return "lone" if not problem.side_dim and _is_ideal(problem) else "curve"


def _is_ideal(problem: Problem) -> bool:
    return problem.channel.additive and not problem.channel.saturates


def search_grid(problem: Problem) -> Grid:
    """Return the coarse grid.

    While an encoder is hot, its own randomness hides the channel's noise. So at high CSNR a
    noisier additive channel, which needs fewer points, leads to the same structure.
    """
    rms = rms_inputs(problem).min() / problem.channel.unit
    usual = PLANE_SEARCH if _kind(problem) == "plane" and problem.senders > 1 else SEARCH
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
    if _kind(problem) == "sheet":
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
    grid = plan_setting_grid(problem, STEPPED if _kind(problem) == "stepped" else Resolution())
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
    return _kind(problem) == "curve" and problem.side_dim == 1 and _is_ideal(problem)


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
