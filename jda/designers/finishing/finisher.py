"""The last refinement."""

import dataclasses
from collections.abc import Sequence

from jda.designers.finishing.candidate import TWINS, Candidate, preferred, ranked
from jda.designers.finishing.labels import relabelled
from jda.designers.finishing.refiner import Refiner
from jda.runtime.workers import Workers

OUT_OF_REACH = 0.7  # in log cost (3 dB): no polish makes up so much
TIDINESS = 5e-4  # in log cost (0.002 dB): what a map with no specks is worth


@dataclasses.dataclass(frozen=True)
class Precision:
    """How far finishing goes.

    Attributes:
        rounds: The most alternations of best inputs with L-BFGS.
        steps, tolerance: The most steps of each L-BFGS, and the gain in log cost that ends it.
        only_one: Finishing is so costly that a short polish picks the one finalist to get it.
        effort: The factor on the usual amount of work that the user asked for.
        tie: The accuracy of the reported figure, in log cost. Within it an anneal wins.
    """

    rounds: int
    steps: int
    tolerance: float
    only_one: bool = False
    effort: float = 1.0
    tie: float = TWINS


def finished(fine: Refiner, precision: Precision, candidate: Candidate) -> Candidate:
    """Refine a candidate to convergence."""
    limits = precision.steps, precision.tolerance
    best = fine.polish(relabelled(fine, candidate), *limits)
    best = fine.refine(best, precision.rounds, *limits)
    tidy = fine.polish(fine.tidy(best), *limits)
    return tidy if tidy.cost < best.cost + TIDINESS else best


def best_finished(
    fine: Refiner, precision: Precision, workers: Workers, finalists: Sequence[Candidate]
) -> Candidate:
    """Finish the finalists, and return the best."""
    if precision.only_one and len(finalists) > 1:
        finalists = ranked(workers.map("refining", fine.measure, finalists))
        finalists = [c for c in finalists if c.cost < finalists[0].cost + OUT_OF_REACH]
    if precision.only_one and len(finalists) > 1:
        finalists = [preferred(workers.map("refining", lambda c: fine.polish(c, 10), finalists))]
    finalists = workers.map("refining", lambda c: finished(fine, precision, c), finalists)
    return preferred(finalists, precision.tie)
