"""How far the conditions may differ before a code's gain over the plain one is gone."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from jda.codes.code import Batch, Code
from jda.measuring.draws import draws
from jda.measuring.montecarlo import Tally, measure
from jda.measuring.report import Fragility
from jda.measuring.streams import runs
from jda.problems.base import BaseProblem
from jda.problems.distributions import gaussian
from jda.problems.problem import Problem
from jda.problems.stream import Stream

P = TypeVar("P", bound=BaseProblem)
Distortion = Callable[[Code, float], float]  # of a code, under a change of this size

SAMPLES, READINGS, LEAST_SAMPLES = 1 << 13, 60_000, 500
STEPS = 1 << 14  # of a stream
LEAST_GAIN = 1.02  # as a ratio of distortions (0.1 dB): a smaller gain is not worth a warning
HALVINGS = 5
LEAST_LOSS, MOST_LOSS = 0.02, 0.9  # the range that is simulated
REACH = (0.1, 20.0)  # of the search, in deviations of one reading given the others


def fragility(code: Code[P], plain: Code[P], ours: float, theirs: float) -> Fragility | None:
    """Return where two codes with these distortions tie, to about 5 %. Both keep their decoders.

    A value is None if no such change erases the gain, and the whole result is None if there is no
    gain, or only one reading.
    """
    if theirs < LEAST_GAIN * ours:
        return None
    return _margins(code.problem, _Rivalry(code, plain, theirs - ours))


class _Rivalry(NamedTuple):
    """A code and the plain one, whose distortion is larger by `lead` where nothing has changed."""

    code: Code
    plain: Code
    lead: float

    def behind(self, distortion: Distortion) -> Callable[[float], float]:
        """Return by how much the code's distortion is the larger, for a change of each size."""
        return functools.cache(
            lambda size: distortion(self.code, size) - distortion(self.plain, size)
        )

    def tie(self, distortion: Distortion, rho: float, most: float) -> float | None:
        """Return the size of the error, in deviations of a reading, that takes the lead away."""
        behind = self.behind(distortion)
        low, high = np.minimum(np.sqrt(1 - rho**2) * np.array(REACH), most)
        return _crossing(lambda size: behind(size) - behind(0.0) - self.lead, low, high, HALVINGS)


def _crossing(
    behind: Callable[[float], float], low: float, high: float, halvings: int
) -> float | None:
    """Return where a rising function passes zero, or None if it stays below."""
    for _ in range(halvings):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if behind(middle) < 0 else (low, middle)
    before, after = behind(low), behind(high)
    if after <= 0:
        return None
    return float(low + (high - low) * max(-before, 0) / (after - min(before, 0)))


@functools.singledispatch
def _margins(problem: BaseProblem, rivalry: _Rivalry) -> Fragility | None:
    return None


@_margins.register
def _of_stream(problem: Stream, rivalry: _Rivalry) -> Fragility:
    rho, steps = float(np.mean(problem.source.rho)), STEPS // min(problem.columns, 8)

    def at_size(code: Code, size: float) -> float:
        conditions = problem.changed(rho=rho * np.sqrt(1 - size**2))
        return Tally.of(runs(code, conditions, steps, 0)).distortion

    def at_loss(code: Code, share: float) -> float:
        return Tally.of(runs(code, problem.changed(packet_loss=share), steps, 0)).distortion

    # Pre-emphasis answers larger steps with more power, so it has no margin for them.
    emphasised = any(each.emphasis.any() for each in rivalry.code.encoders) and not problem.bits
    size = None if emphasised else rivalry.tie(at_size, rho, 1.0)
    loss = _loss_margin(problem, rivalry.behind(at_loss), rivalry.lead)
    return Fragility(rho, size and rho * np.sqrt(1 - size**2), packet_loss=loss)


def _loss_margin(problem: Stream, behind: Callable[[float], float], lead: float) -> float | None:
    """A short run meets too few losses where they are rare, but there their harm adds up."""
    own, burst = problem.packet_loss, problem.keywords().get("burst")
    most = min(MOST_LOSS, 0.999 * burst / (1 + burst) if burst else 1)
    if own >= most:
        return None
    least = min(own + LEAST_LOSS * np.sqrt(burst or 1), (own + most) / 2)
    if behind(least) > 0:
        return float(own + (least - own) * lead / (lead + behind(least)))
    return _crossing(behind, least, most, HALVINGS - 1)


@_margins.register
def _of_rows(problem: Problem, rivalry: _Rivalry) -> Fragility | None:
    """Of two parts the second gets the error. Of more, each gets one of its own."""
    law, rng, pair = problem.law, np.random.default_rng(0), len(problem.dims) == 2
    if law.dim == problem.source_dim:
        return None
    mean, covariance = law.moments()
    deviation, moved = np.sqrt(np.diag(covariance)), np.arange(law.dim) >= problem.source_dim * pair
    correlations = covariance / np.outer(deviation, deviation)
    pairs = np.abs(correlations[np.triu_indices(law.dim, 1)])
    rho = float(correlations[0, problem.source_dim] if pair else pairs.mean())
    count = int(np.clip(READINGS // law.dim, LEAST_SAMPLES, SAMPLES))
    (batch,), (errors,) = (
        draws(problem, each, count, rng) for each in (law, gaussian(np.zeros(moved.sum())))
    )
    v, error = batch.rows, np.zeros((count, law.dim))
    error[:, moved] = errors.rows * deviation[moved]

    def distortion(shrinks: bool, code: Code, size: float) -> float:
        rows = mean + (v - mean) * np.sqrt(1 - size**2 * moved * shrinks) + size * error
        batches = [Batch(rows, batch.weights * errors.weights, batch.noise)]
        return Tally.of(measure(code, batches, problem, np.random.default_rng(0))).distortion

    size = rivalry.tie(functools.partial(distortion, True), rho, 1.0)
    found = Fragility(rho, size and rho * (1 - size**2) ** (0.5 if pair else 1))
    if problem.side_dim:
        size = rivalry.tie(functools.partial(distortion, False), rho, np.inf)
        found.drift = size and size * float(deviation[problem.source_dim])
    return found


def with_linear_decoder(code: Code[Problem]) -> Code[Problem]:
    """Return the code with its least-squares linear decoder: the best, if all is Gaussian."""

    def features(*received: np.ndarray) -> np.ndarray:
        return np.column_stack([*received, np.ones(len(received[0]))])

    problem, rng = code.problem, np.random.default_rng(1)
    batch = Batch(problem.law.sample(rng, SAMPLES))
    seen, sent = dataclasses.replace(code, decoder=features).run(batch, problem, rng)
    weights = np.linalg.lstsq(seen, problem.wanted(batch.rows, sent))[0]
    return dataclasses.replace(code, decoder=lambda *received: features(*received) @ weights)
