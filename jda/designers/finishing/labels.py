"""Which word stands for which step of a digital encoder: it matters where bits can flip."""

import itertools

import numpy as np

from jda.codes.encoders import Polyline
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.forms import StairForm
from jda.designers.finishing.refiner import Refiner

MOST_SWAPS = 360  # tried for each sender: three passes over the pairs of 4-bit words
LEAST_GAIN = 1e-5


def relabelled(refiner: Refiner, candidate: Candidate) -> Candidate:
    """Swap two words whenever that lowers D. No move of a jump can do this.

    The result is not yet measured, unless the link leaves nothing to choose.
    """
    encoders = list(candidate.encoders)
    senders = [
        i
        for i, form in enumerate(refiner.forms)
        if isinstance(form, StairForm) and form.sender.word_error > 0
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


def with_words(encoder: object, words: np.ndarray) -> Polyline:
    """Return the digital encoder that sends `words[k]` in place of each word k."""
    assert isinstance(encoder, Polyline)
    return Polyline(encoder.x, words[encoder.u.astype(int)].astype(float))
