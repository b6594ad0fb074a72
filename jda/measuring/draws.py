"""Batches for a Monte Carlo: draws of a problem's own law, or measured rows again and again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jda.codes.code import Batch
from jda.problems.base import BaseProblem
from jda.problems.distributions import Distribution, GaussianMixture
from jda.problems.links import PacketLoss
from jda.problems.markov import Autoregression
from jda.problems.stream import Stream

CHUNK, CHUNK_VALUES = 1 << 15, 1 << 20  # the most rows, and the most readings, in one batch
WIDE_SHARE = 1 / 3  # of the rows
WIDENED = 8  # coordinates of the source, and as many noises: more would scatter the weights
WIDENING = 4.5  # over the root of their count: what their variance grows by, in wide rows
SPELL = 2  # wide steps in a row: a filter mostly survives a single one
STEP_WIDENING = 5.25  # over the root of the sensors: what an innovation's variance grows by
LONG_SILENCE = 8  # lost packets in a row, after which a filter loses its fold without any help


class Stress(NamedTuple):
    """How a run of a stream meets its rare events more often than life does.

    Attributes:
        memory: The steps in which a filter that stays in lock forgets what has happened.
        locked: The square error up to which it is in lock.
        share: Of the steps, which are drawn wider so that the filter slips.
        loss: The law of lost packets that is drawn in place of the link's.
    """

    memory: int
    locked: float
    share: float
    loss: PacketLoss | None


def draws(
    problem: BaseProblem,
    law: Distribution,
    count: int,
    rng: np.random.Generator,
    order: Sequence[int] | None = None,
    noise_gain: float = 1.0,
) -> Iterator[Batch]:
    """Yield `count` independent rows of `law`, by importance sampling.

    A wrong fold is rare and costly, and plain draws can miss it altogether. So in some rows the
    Gaussian laws are drawn wider, and each row is weighted back. Of many senders the first in the
    `order` of decoding are widened, since all others lean on them.
    """
    noise_law, uses = problem.additive_noise() or (None, 0)
    variance = 1 + WIDENING / np.sqrt(min(law.dim, WIDENED) + min(uses, WIDENED))
    for index in _chunks(problem, count):
        wide, noise = rng.random(len(index)) < WIDE_SHARE, None
        rows, odds = _widened(law, 1, wide, variance, order, rng)
        if noise_law:
            noise, more = _widened(noise_law, uses, wide, variance, order, rng)
            noise, odds = noise_gain * noise, odds + more
        yield Batch(rows, 1 / (1 - WIDE_SHARE + WIDE_SHARE * np.exp(odds)), noise)


def stressed_run(
    problem: Stream, steps: int, stress: Stress, rng: np.random.Generator, noise_gain: float = 1.0
) -> Batch:
    """Return a run of a stream, by importance sampling.

    An error has its causes since the filter was last in lock for as long as its memory. So its
    weight is the likelihood ratio of all that was drawn since then, however long a slip lasts.
    """
    law, loss, index = Autoregression.of(problem.source), problem.link.loss, np.arange(steps)
    lost, odds = np.zeros((steps, law.sensors), bool), np.zeros(steps)
    if loss:
        lost = (stress.loss or loss).sample(rng, lost.shape)
    if loss and stress.loss:
        odds = loss.log_chances(lost) - stress.loss.log_chances(lost)
    in_burst = lost.any(1) & bool(stress.loss and stress.loss.burst)
    if stress.share:
        starts, silence = index[::SPELL], index - _latest(~lost).min(1)
        shares = np.where(silence[starts] > LONG_SILENCE, 0, stress.share)
        wide = (rng.random(len(starts)) < shares).repeat(SPELL)[:steps]
        widening = np.sqrt(1 + STEP_WIDENING / np.sqrt(law.sensors))
        rows, each = widened_walk(law, wide, widening, rng, stationary=True)
        likelier = np.exp(np.minimum(-np.add.reduceat(each, starts), 700))
        odds[starts] -= np.log(1 - shares + shares * likelier)
    else:
        rows = np.reshape(problem.source.sample(rng, steps), lost.shape)

    def weighing(errors: np.ndarray) -> np.ndarray:
        calm_for = index - _latest((errors > stress.locked) | in_burst)
        return weights_since(odds, _latest(calm_for >= stress.memory) - stress.memory)

    (batch,) = replays(problem, rows, 1, rng, noise_gain=noise_gain)
    return batch._replace(lost=lost, weighing=weighing)


def widened_walk(
    law: Autoregression,
    wide: np.ndarray,
    widening: float,
    rng: np.random.Generator,
    stationary: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows whose `wide` steps are wider, and each one's log odds in life against a wide one.

    To keep the readings `stationary`, a wide step also draws them towards their mean, as a long gap
    would. The weights of a few steps could not undo a spread that has built up over many.
    """
    new, shrunk = law.step_covariance.diagonal().clip(max=1 - 1e-9), np.ones(law.sensors)
    if stationary:
        widening = float(np.clip(np.sqrt(0.9 / new.max()), 1, widening))
        shrunk = np.sqrt((1 - widening**2 * new) / (1 - new))
    drawn = np.where(wide, widening, 1)[:, None] * law.innovations(rng, len(wide))
    kept = np.where(wide[:, None], shrunk, 1)
    rows = np.reshape(law.walk(rng, drawn, kept), drawn.shape)
    predicted = ((rows - law.mean) / law.deviation - drawn @ law.noise_gain.T) / kept
    pull = (shrunk - 1) * predicted @ np.linalg.inv(law.noise_gain).T
    innovations = drawn + np.where(wide[:, None], pull, 0)
    if_wide = law.log_density((innovations - pull) / widening) - law.sensors * np.log(widening)
    return rows, law.log_density(innovations) - if_wide


def weights_since(odds: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return for each step the likelihood ratio of the steps after its start, up to itself.

    >>> weights_since(np.log([2, 3, 4]), np.array([-1, -1, 1])).round()
    array([2., 6., 4.])
    """
    sums = np.r_[0, np.cumsum(odds)]
    return np.exp(sums[1:] - sums[np.maximum(starts + 1, 0)])


def replays(
    problem: BaseProblem,
    rows: np.ndarray,
    passes: int,
    rng: np.random.Generator,
    gaps: np.ndarray | None = None,
    noise_gain: float = 1.0,
) -> Iterator[Batch]:
    """Yield all rows in their order, `passes` times over. A sequence is one batch in each pass."""
    noise_law, uses = problem.additive_noise() or (None, 0)
    whole = [np.arange(len(rows))] * passes
    for index in whole if problem.sequential else _chunks(problem, passes * len(rows)):
        noise = None
        if noise_law:
            noise = noise_gain * noise_law.sample(rng, len(index) * uses).reshape(-1, uses)
        yield Batch(rows[index % len(rows)], noise=noise, gaps=gaps)


def _latest(marks: np.ndarray) -> np.ndarray:
    """Return for each step the latest marked one up to it, or -1."""
    return np.maximum.accumulate(np.where(marks.T, np.arange(len(marks)), -1).T)


def _chunks(problem: BaseProblem, count: int) -> Iterator[np.ndarray]:
    size = min(CHUNK, CHUNK_VALUES // problem.columns)
    return (np.arange(start, min(start + size, count)) for start in range(0, count, size))


def _widened(
    law: Distribution,
    copies: int,
    wide: np.ndarray,
    variance: float,
    order: Sequence[int] | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of independent `copies` of a law, and the log odds of each being a wide one."""
    count, size = len(wide), copies * law.dim
    if not isinstance(law, GaussianMixture):
        return law.sample(rng, count * copies).reshape(count, size), np.zeros(count)
    white = rng.standard_normal((count, size))
    first = white[:, :WIDENED]
    first[wide] *= np.sqrt(variance)
    odds = ((1 - 1 / variance) * first**2 - np.log(variance)).sum(1) / 2
    places = np.arange(size) if order is None else np.array(order)
    own = places if copies == 1 else np.arange(law.dim)
    ordered = GaussianMixture(law.weights, law.means[:, own], law.covariances[:, own][:, :, own])
    values = ordered.coloured(ordered.components(rng, count * copies), white.reshape(-1, law.dim))
    return values.reshape(count, size)[:, np.argsort(places)], odds
