"""Each method by its name. `auto` races anneals against structured starts, and splices the best."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from jda import bounds
from jda.annealing.options import Annealing
from jda.core.models import Affine, Family, Lattice, Polynomial
from jda.designers.finishing.candidate import TWINS, Candidate, preferred, ranked
from jda.designers.finishing.finisher import best_finished
from jda.designers.search.baselines import paper, structured
from jda.designers.search.baselines.frame import Frame, linear
from jda.designers.search.settings.plan import SettingPlan
from jda.designers.search.settings.splicing import Splicer
from jda.designers.search.skeleton import Annealer, Budgets, Stages, leaders, with_history
from jda.problems.problem import Problem
from jda.runtime.workers import Workers, generator

BASELINES = ("linear", "greedy", "ncr", "random", "quantizer", "staggered", *structured.FAMILIES)
# These give way to the plain code unless they beat it. Each structured family has that code as a
# limit, which no tuning of its parameters reaches.
OR_LINEAR = ("auto", *structured.FAMILIES)
SPLIT_MATTERS = 0.045  # in log cost (0.2 dB): what an uneven split of the power must gain
SCREENED_STARTS = 6
CLOSE_CALL = 3 * TWINS  # an anneal this near the leader may tie with it once both are finished
# The search's own leaders, and the codes that suit the true noise as they are.
Finalists = tuple[list[Candidate], list[Candidate]]


@dataclasses.dataclass
class SettingSearch:
    """The methods for one problem and plan. It builds each grid's tables when first asked."""

    problem: Problem
    plan: SettingPlan
    workers: Workers
    options: Annealing = Annealing()
    seed: int = 0

    @functools.cached_property
    def fine(self) -> Frame:
        return Frame(self.problem, self.plan.fine)

    @functools.cached_property
    def coarse(self) -> Frame:
        return Frame(self.problem, self.plan.coarse)

    @property
    def screening(self) -> Frame:
        return self.fine if self.plan.screen_finely else self.coarse

    @functools.cached_property
    def linear(self) -> Candidate:
        return linear(self.fine)

    def best(self, method: str, finish: bool, starts: Sequence[Candidate] = ()) -> Candidate:
        """Run a method, and return its best code, with or without the last refinement."""
        found = self._methods(starts)[method]()
        if finish:
            return self.finished(found, screened=method in ("auto", "refine"))
        if method == "auto" or not all(c.cost < float("inf") for c in found):
            found = self.workers.map("measuring", self.fine.refiner.measure, found)
        best = preferred(found, self.plan.precision.tie)
        return _named_as_bent(best) if method == "auto" else best

    def finished(self, found: Sequence[Candidate], screened: bool = False) -> Candidate:
        """Give the leaders among these codes the last refinement, and return the best."""
        found = [dataclasses.replace(c, unfinished=c.encoders) for c in found]
        if not screened:
            found = self.workers.map("screening", self.screening.refiner.screen, found)
            found = self._eased(leaders(found, self.plan.budgets.finalists))
        problem, fine, precision = self.problem, self.fine.refiner, self.plan.precision
        best = best_finished(fine, precision, self.workers, found)
        if problem.cost.free_slope:
            from jda.designers.finishing import stairs  # SciPy is slow to import

            perfect = stairs.perfected(problem, best, precision.effort)
            best = perfect or stairs.best_slid(problem, fine, precision, best)
        return _named_as_bent(best)

    def _methods(self, starts: Sequence[Candidate]) -> dict[str, Callable[[], Sequence[Candidate]]]:
        workers, seed, runs = self.workers, self.seed, self.options.runs

        def tuned(name: str) -> list[Candidate]:
            return [structured.tuned(self.fine, name, workers)]

        return {
            "auto": lambda: self._auto(starts),
            "refine": lambda: starts,
            "affine": lambda: self._local_models(Affine()),
            "polynomial": lambda: self._local_models(self.options.family or Polynomial(2)),
            "lattice": self._lattice,
            "linear": lambda: [self.linear],
            "random": lambda: paper.unrefined(self.fine.refiner, seed, runs or 1),
            "greedy": lambda: paper.greedy(self.fine.refiner, workers, seed, runs or 1),
            "ncr": lambda: paper.ncr(self.fine.refiner, workers, seed, runs or paper.STARTS),
            "quantizer": lambda: [paper.quantizer(self.fine, self.linear, workers)],
        } | {name: functools.partial(tuned, name) for name in structured.FAMILIES}

    def _auto(self, starts: Sequence[Candidate]) -> list[Candidate]:
        problem, budgets = self.problem, self.plan.budgets
        budgets = dataclasses.replace(budgets, anneals=self.options.runs or budgets.anneals)
        total = problem.senders > 1 and problem.shared_power
        best, proven = (self._from_equal_limits if total else self._finalists)(starts, budgets)
        return [*self._eased(best), *proven]

    def _from_equal_limits(self, starts: Sequence[Candidate], budgets: Budgets) -> Finalists:
        """Search as if a total limit were split evenly, and then set the split free.

        The total allows equal limits, so it must not lose to them by the luck of another search.
        A shorter search with a free split follows only where the split matters.
        """
        problem = self.problem
        equal = problem.with_power(csnr=np.full(problem.senders, problem.csnr))
        even, proven = dataclasses.replace(self, problem=equal)._finalists(starts, budgets)
        best = ranked(
            self.workers.map("screening", lambda c: self.coarse.refiner.polish(c, 20), even)
        )
        line_gain = np.log(bounds.best_linear(equal)[1] / bounds.best_linear(problem)[1])
        if max(even[0].cost - best[0].cost, line_gain) < SPLIT_MATTERS:
            return best, proven
        shorter = dataclasses.replace(budgets, generations=budgets.generations // 2)
        return self._finalists([*starts, best[0]], shorter)

    def _finalists(self, starts: Sequence[Candidate], budgets: Budgets) -> Finalists:
        """Screen many starts, splice the good ones, and return those that are worth finishing."""
        frame, screening, seed = self.screening, self.screening.refiner, self.seed
        workers = dataclasses.replace(self.workers, threads=self.plan.screening_threads)
        annealer = Annealer(self.coarse.refiner, self.options)
        stages = Stages(
            annealer, screening, self.fine.refiner, budgets, self.plan.precision, workers
        )
        scanned, annealed = stages.race(
            lambda: _scanned(frame, workers), self._anneals(budgets.anneals)
        )
        staggered = structured.staggered(frame)[:: round(1 / budgets.staggered)]
        shaped = [self.linear, *(member.candidate for member in scanned), *staggered]
        polished = workers.map("screening", lambda c: screening.polish(c, 10), [*shaped, *starts])
        promising = ranked(polished, 1e-4)[:SCREENED_STARTS]
        refined = workers.map("screening", lambda c: screening.refine(c, 1, 20), promising)
        population = ranked(annealed + refined)
        agreeing = {c.method for c in population if c.cost < population[0].cost + TWINS}
        with workers.beside(lambda: self._plain(scanned[:1])) as plain:
            if budgets.generations and len(agreeing) < (budgets.witnesses or math.inf):
                splicer = Splicer(frame, stages)
                parents = [population, *[refined] * (budgets.populations - 1)]
                bred = [splicer.evolve(own, seed, run) for run, own in enumerate(parents)]
                population = ranked([c for own in bred for c in own])
            proven = [*starts, *plain()]
        annealed = ranked(annealed)
        if budgets.close_calls:
            proven += [c for c in annealed if c.cost < population[0].cost + TWINS]
        best = leaders(population, budgets.finalists)
        close = annealed[0].cost < best[0].cost + CLOSE_CALL
        if close and not any(c is annealed[0] for c in [*best, *proven]):
            best.append(annealed[0])
        return with_history(best, annealed), with_history(proven, annealed)

    def _plain(self, members: Sequence[structured.Member]) -> list[Candidate]:
        """Return the best simple code under the true noise, if the search's noise was stronger.

        A noisier grid misjudges how closely a map may fold.
        """
        if self.screening is self.fine:
            return []
        line = self.fine.refiner.measure(self.linear)  # this compiles beside the search, too
        if self.screening.grid.noise_gain == 1:
            return []
        return ranked([line, *structured.retuned(self.fine, members)])[:1]

    def _eased(self, leaders: list[Candidate]) -> list[Candidate]:
        """Take codes from the search's noise most of the way to the true one."""
        for grid in self.plan.between:
            refiner = Frame(self.problem, grid).refiner
            refine = functools.partial(refiner.screen, steps=(30, 30))
            leaders = [preferred(self.workers.map("refining", refine, leaders))]
        return leaders

    def _local_models(self, family: Family) -> list[Candidate]:
        annealer = Annealer(self.coarse.refiner, self.options)

        def run(index: int) -> Candidate:
            watched = self.workers.progress and not index
            ticker = functools.partial(self.workers.ticker, "annealing") if watched else None
            return annealer.run(family, generator(self.seed, 1, index), ticker=ticker)

        return self.workers.map("", run, range(self.options.runs or self.plan.budgets.runs))

    def _lattice(self) -> list[Candidate]:
        annealer = Annealer(self.coarse.refiner, self.options)
        anneals = self._anneals(self.options.runs or self.plan.budgets.runs)
        return self.workers.map("annealing", lambda each: annealer.run(Lattice(), *each), anneals)

    def _anneals(self, count: int) -> list[tuple[np.random.Generator, float]]:
        """Return each lattice anneal's random numbers, and its heat over the hottest useful."""
        heats = np.geomspace(1.3, 0.4, count + 1)[:count]
        return [(generator(self.seed, 2, run), heat) for run, heat in enumerate(heats)]


def _named_as_bent(candidate: Candidate) -> Candidate:
    """A baseline that has been refined is out of its family, and must not pass for it."""
    bent = candidate.method in BASELINES
    return (
        dataclasses.replace(candidate, method=f"{candidate.method}+polish") if bent else candidate
    )


def _scanned(frame: Frame, workers: Workers) -> list[structured.Member]:
    """Return the best few of each structured family that suits the problem, the very best first."""
    found = []
    for method, family in structured.FAMILIES.items():
        if family.suits(frame.problem):
            scans = structured.scan(frame, method, workers)
            found += [
                member for scan in scans for member in scan[: 3 if frame.scalar_sources else 1]
            ]
    return sorted(found, key=lambda member: member.candidate.cost)
