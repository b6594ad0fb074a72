"""What the searches of settings and of networks share. It knows only the protocol `System`.

A search anneals on a coarse grid, screens what it finds, and finishes the leaders on a fine one.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import DTypeLike

from jda.annealing.options import Annealing
from jda.annealing.result import Annealed, choices
from jda.annealing.scan import Cooled, Schedule, State, Trace, cool
from jda.annealing.schedule import prepare
from jda.codes.encoders import Encoder
from jda.core.models import Affine, Family, Lattice, Polynomial
from jda.core.system import System
from jda.designers.finishing.candidate import TWINS, Candidate, History, ranked
from jda.designers.finishing.finisher import Precision, best_finished
from jda.designers.finishing.refiner import Refiner
from jda.errors import DesignError, ScheduleWarning
from jda.grids.scales import Scales
from jda.measuring.solution import Solution
from jda.problems.base import BaseProblem
from jda.pytree import Array
from jda.runtime.programs import program
from jda.runtime.workers import Workers

Ticker = Callable[[int], Callable[[], None]]  # from a count of steps to what counts one as done
T = TypeVar("T")
P = TypeVar("P", bound=BaseProblem)

HOPELESS = 0.1  # a candidate this far behind in log cost (0.4 dB) is not finished
ADVICE = {
    "frozen": "the schedule ended hot, with the encoder still random: lower its last temperature",
    "settled": "the schedule ended before the encoder settled: give it more sweeps",
    "met_power": "the schedule ended before the power met its limit: give it more sweeps or steps",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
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
    runs: int = 1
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


class Annealer:
    """Anneals the system of `refiner`, at the system's own scales unless others are given.

    Each anneal is prepared in NumPy, so that only the scan compiles, and runs in float32. The
    senders that are `held` keep those encoders, and the others find their best reply.
    """

    def __init__(
        self,
        refiner: Refiner,
        options: Annealing,
        scales: Scales | None = None,
        held: Mapping[int, Encoder] | None = None,
    ) -> None:
        self.refiner, self.options, self._scales, self.held = refiner, options, scales, held or {}

    @functools.cached_property
    def scales(self) -> Scales:
        return self._scales or self.refiner.system.scales()

    def run(
        self,
        models: Lattice | Family,
        rng: np.random.Generator,
        heat: float = 1.0,
        around: Candidate | None = None,
        ticker: Ticker | None = None,
    ) -> Candidate:
        """Anneal once, from a random map or from `around`. The result is not yet measured.

        A `ticker` keeps the program out of the compilation cache, so give one only if watched.
        """
        system = self.refiner.system
        if self.held:
            system = system.with_limit(system.limit.holding(self.held))
        held = {i: encoder.at(system.senders[i].x) for i, encoder in self.held.items()}
        encoders = around.encoders if around else ()
        maps = [e.at(sender.x) for e, sender in zip(encoders, system.senders, strict=False)]
        state, schedule = prepare(
            system, self.scales, models, self.options, rng.standard_normal, heat, maps, held
        )
        on_step = ticker(len(schedule.sweeps)) if ticker else None
        inputs = in_numpy((state, schedule, system), np.float32)
        with jax.enable_x64(False):
            key = np.array(rng.integers(2**32, size=2), np.uint32)
            if on_step or type(models) not in (Lattice, Affine, Polynomial):
                cooled = jax.device_get(cool(*inputs, key, on_step=on_step))
            else:
                leaves, trace = jax.device_get(_cool(*inputs, key))
                cooled = Cooled(jax.tree.unflatten(jax.tree.structure(state), leaves), trace)
        found = hardened(self.refiner, Annealed.of(cooled, system))
        return found.changed(self.held.get(i, own) for i, own in enumerate(found.encoders))


@program(xla_backend_optimization_level=1)  # a quarter less compiling, for the same speed
def _cool(
    state: State, schedule: Schedule, system: System, key: Array
) -> tuple[list[Array], Trace]:
    cooled = cool(state, schedule, system, key)
    return jax.tree.leaves(cooled.state), cooled.trace


def hardened(refiner: Refiner, annealed: Annealed) -> Candidate:
    """Send the mean input around each node's likeliest one. `refiner` has the anneal's grid."""
    if not annealed.status.finite:
        raise DesignError("annealing went non-finite, so there is no result")
    inputs = [np.asarray(u, float) for _, u in choices(annealed.state, refiner.system)]
    encoders = [form.of_samples(u) for form, u in zip(refiner.forms, inputs, strict=True)]
    models = annealed.state.params[0]
    if isinstance(models, Lattice):
        method = "lattice"
    else:
        method = "affine" if isinstance(models.family, Affine) else "polynomial"
    history = History(annealed.steps(), annealed.status.as_dict(), annealed.critical_temperatures())
    return refiner.tidy(Candidate(tuple(encoders), method, history=history))


@dataclasses.dataclass(frozen=True)
class Stages:
    """Takes codes from the `annealer`, through the grid of `screening`, to the `fine` one."""

    annealer: Annealer
    screening: Refiner
    fine: Refiner
    budgets: Budgets
    precision: Precision
    workers: Workers

    def annealed(
        self, rng: np.random.Generator, heat: float, around: Candidate | None = None
    ) -> Candidate:
        """Anneal the lattice once, from a random map or from `around`, and screen the result."""
        return self.screening.screen(self.annealer.run(Lattice(), rng, heat, around))

    def race(
        self, structured: Callable[[], T], anneals: Iterable[tuple[np.random.Generator, float]]
    ) -> tuple[T, list[Candidate]]:
        """Return the structured starts, and an anneal for each generator and heat.

        The two kinds of task need different programs, which then compile side by side.
        """
        with self.workers.beside(structured) as result:
            annealed = self.workers.map("annealing", lambda each: self.annealed(*each), anneals)
            return result(), annealed

    def finished(self, pool: Sequence[Candidate]) -> Candidate:
        """Refine the leaders among screened codes to convergence, and return the best."""
        finalists = with_history(leaders(pool, self.budgets.finalists), pool)
        return best_finished(self.fine, self.precision, self.workers, finalists)


def leaders(candidates: Sequence[Candidate], count: int) -> list[Candidate]:
    """Return the best few distinct candidates, less those too far behind to catch up."""
    best = ranked(candidates, TWINS)[:count]
    return [c for c in best if c.cost < best[0].cost + HOPELESS]


def with_history(candidates: Iterable[Candidate], pool: Sequence[Candidate]) -> list[Candidate]:
    """Give each candidate that was never annealed the history of the best anneal in the pool."""
    history = next((c.history for c in ranked(pool) if c.history), None)
    return [dataclasses.replace(c, history=c.history or history) for c in candidates]


def advised(solution: Solution[P]) -> Solution[P]:
    """Warn of what the anneal's status calls for, and say the same in the report."""
    status = solution.report["status"] or {}
    for flag, advice in ADVICE.items():
        if not status.get(flag, True):
            solution.report["warnings"] = [*solution.report.get("warnings", ()), advice]
            warnings.warn(advice, ScheduleWarning, stacklevel=4)
            break
    return solution


def refined_name(start: Solution[P]) -> str:
    """Return the method that a report names for a design refined from `start`."""
    return f"{start.report['method'].removesuffix('+refine')}+refine"


def in_numpy(tree: T, dtype: DTypeLike = float) -> T:
    """Return `tree` with NumPy arrays for leaves, and its real numbers in `dtype`."""

    def converted(leaf: Array | float) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(dtype) if array.dtype.kind == "f" else array

    return jax.tree.map(converted, tree)
