"""`auto`: anneals raced against structured starts, and the good ones spliced."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from jda.core.models import Lattice
from jda.designers.finishing.candidate import TWINS, Candidate, ranked
from jda.designers.search.annealer import Annealer, heats
from jda.designers.search.baselines import structured
from jda.designers.search.baselines.frame import Frame
from jda.designers.search.settings.plan import Budgets
from jda.designers.search.settings.splicing import Splicer
from jda.runtime.workers import Workers, generator

HOPELESS = 0.1  # a candidate this far behind in log cost (0.4 dB) is not finished
SCREENED_STARTS = 6
CLOSE_CALL = 3 * TWINS  # an anneal this near the leader may tie with it once both are finished
Finalists = tuple[list[Candidate], list[Candidate]]


def finalists(
    annealer: Annealer,
    frame: Frame,
    fine: Frame,
    linear: Callable[[], Candidate],
    budgets: Budgets,
    workers: Workers,
    seed: int,
    starts: Sequence[Candidate],
) -> Finalists:
    """Screen many starts, splice the good ones, and return those that are worth finishing.

    These are the search's own leaders, and the codes that suit the true noise as they are.
    """
    screening = frame.refiner

    def anneal(index: int, heat: float) -> Candidate:
        return screening.screen(annealer.run(Lattice(), generator(seed, 2, index), heat))

    anneals = [functools.partial(anneal, *each) for each in enumerate(heats(budgets.anneals))]
    # The two kinds of task need different programs, which then compile side by side.
    tasks: list[Callable[[], Any]] = [lambda: _scanned(frame, workers), *anneals]
    scanned, *annealed = workers.run("annealing", tasks)
    staggered = structured.staggered(frame)[:: round(1 / budgets.staggered)]
    shaped = [linear(), *(member.candidate for member in scanned), *staggered]
    polished = workers.map("screening", lambda c: screening.polish(c, 10), [*shaped, *starts])
    promising = ranked(polished, 1e-4)[:SCREENED_STARTS]
    refined = workers.map("screening", lambda c: screening.refine(c, 1, 20), promising)
    population = ranked(annealed + refined)
    agreeing = {c.method for c in population if c.cost < population[0].cost + TWINS}
    plain = functools.partial(_plain, frame, fine, linear(), scanned[:1])
    with workers.beside(plain) as simple:
        if budgets.generations and len(agreeing) < (budgets.witnesses or math.inf):
            splicer = Splicer(frame, screening, annealer)
            elders = enumerate([population, *[refined] * (budgets.populations - 1)])
            bred = [splicer.evolve(own, budgets, workers, seed, k) for k, own in elders]
            population = ranked([c for own in bred for c in own])
        proven = [*starts, *simple()]
    annealed = ranked(annealed)
    if budgets.close_calls:
        proven += [c for c in annealed if c.cost < population[0].cost + TWINS]
    best, history = leaders(population, budgets.finalists), annealed[0].history
    close = annealed[0].cost < best[0].cost + CLOSE_CALL
    if close and not any(c is annealed[0] for c in [*best, *proven]):
        best.append(annealed[0])

    def traced(candidates: Sequence[Candidate]) -> list[Candidate]:
        return [dataclasses.replace(c, history=c.history or history) for c in candidates]

    return traced(best), traced(proven)


def leaders(candidates: Sequence[Candidate], count: int) -> list[Candidate]:
    """Return the best few distinct candidates, less those too far behind to catch up."""
    best = ranked(candidates, TWINS)[:count]
    return [c for c in best if c.cost < best[0].cost + HOPELESS]


def _plain(
    screening: Frame, fine: Frame, line: Candidate, members: Sequence[structured.Member]
) -> list[Candidate]:
    """Return the best simple code under the true noise, if the search's noise was stronger.

    A noisier grid misjudges how closely a map may fold.
    """
    if screening is fine:
        return []
    line = fine.refiner.measure(line)  # which also compiles its program, beside the search
    if screening.grid.noise_gain == 1:
        return []
    return ranked([line, *structured.retuned(fine, members)])[:1]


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
