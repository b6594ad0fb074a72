"""The last refinement of a search's finalists, and the choice of their words on a digital link."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from jda.codes.encoders import Encoder, Polyline
from jda.designers.finishing.candidate import TWINS, Candidate, preferred, ranked
from jda.designers.finishing.forms import StairForm, as_polyline
from jda.designers.finishing.refiner import Refiner
from jda.runtime.workers import Workers

OUT_OF_REACH = 0.7  # in log cost (3 dB): no polish makes up so much
TIDINESS = 5e-4  # in log cost (0.002 dB): what a map with no specks is worth
MOST_SWAPS = 360  # tried for each sender: three passes over the pairs of 4-bit words
LEAST_GAIN = 1e-5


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


def relabelled(refiner: Refiner, candidate: Candidate) -> Candidate:
    """Swap two words whenever that lowers D. Where bits can flip, no move of a jump does this.

    The result is not yet measured, unless the link leaves nothing to choose.
    """
    encoders = list(candidate.encoders)
    senders = [
        i
        for i, form in enumerate(refiner.forms)
        if isinstance(form, StairForm) and form.sender.word_error > 0
        if not refiner.system.limit.holds(i)
    ]
    if not senders:
        return candidate
    emissions = list(refiner.linearise(candidate).emissions)
    best = refiner.system.distortion(emissions)
    for i in senders:
        emission = emissions[i]
        order, failures = np.arange(emission.shape[1]), 0  # the old word in each new place
        pairs = np.random.default_rng(0).permutation(list(itertools.combinations(order, 2)))
        for pair in itertools.islice(itertools.cycle(pairs), MOST_SWAPS):
            order[pair] = order[pair[::-1]]
            trial = [*emissions[:i], emission[:, order], *emissions[i + 1 :]]
            if (distortion := refiner.system.distortion(trial)) < best * (1 - LEAST_GAIN):
                best, emissions, failures = distortion, trial, 0
                continue
            order[pair], failures = order[pair[::-1]], failures + 1
            if failures == len(pairs):
                break
        encoders[i] = with_words(encoders[i], np.argsort(order))
    return candidate.changed(encoders)


def with_words(encoder: Encoder, words: np.ndarray) -> Polyline:
    """Return the digital encoder that sends `words[k]` in place of each word k."""
    return Polyline(as_polyline(encoder).x, words[encoder.u.astype(int)].astype(float))
