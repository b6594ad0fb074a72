"""A code beside its rival on measured rows: the rival at equal power, and the gain's interval."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numpy as np
import scipy

from jda.codes.code import Code, OneReceiverCode
from jda.measuring.log import Log
from jda.measuring.report import Verdict
from jda.measuring.scoring import Score
from jda.problems.base import SILENCE, OneReceiver

P = TypeVar("P", bound=OneReceiver)

CONFIDENCE = 0.9
EQUAL_DB = 0.05
RESAMPLES, MOST_RESAMPLED_BLOCKS = 1000, 2000
MOST_CORRELATION = 0.8  # between one block and the next: a few blocks cannot tell more
AGREEMENT = 10 ** (0.01 / 10)  # powers within this ratio are equal
MOST_GAIN = 100.0  # on a line's input: rows that need more barely move, and no table would fit
MOST_REFITS, CLIPPED_STEPS = 12, 60


class Scored(NamedTuple):
    """A code's score on some rows, and the sum of its senders' |u|^2 in each of them."""

    score: Score
    energies: np.ndarray


def comparison(problem: OneReceiver, code: Scored, rival: Scored, block: int, seed: int) -> Verdict:
    """Return a code's figures beside those of a rival at its power."""
    ours, theirs = code.score, rival.score
    return Verdict(
        rows=ours.rows,
        snr_db=ours.snr_db,
        distortion=ours.distortion,
        csnr_db=ours.csnr_db,
        mean_csnr_db=ours.mean_csnr_db,
        slips=ours.slips,
        slip_rate=ours.slip_rate,
        linear_snr_db=theirs.snr_db,
        linear_csnr_db=theirs.csnr_db,
        gain_db=ours.snr_db - theirs.snr_db,
        gain_interval_db=[0.0, 0.0] if ours is theirs else gain_interval(code, rival, block, seed),
        error=ours.error,
        linear_error=theirs.error,
        excess_power_db=max(excess_powers(problem, ours.csnr_db), default=None),
    )


def at_equal_power(verdict: Verdict) -> bool:
    """Say whether each sender of the rival used the power of the code's."""
    return np.allclose(verdict.csnr_db, verdict.linear_csnr_db, rtol=0, atol=EQUAL_DB)


def excess_powers(problem: OneReceiver, csnr_db: list[float]) -> list[float]:
    """Return by how many dB these CSNRs are over each limit: one in all, or one for each sender."""
    if (powers := problem.power_limits()) is None:
        return []
    used = [problem.mean_csnr_db(csnr_db) or 0.0] if problem.shared_power else csnr_db
    return [power - limit for power, limit in zip(used, problem.csnr_db(powers), strict=False)]


def gain_interval(code: Scored, rival: Scored, block: int, seed: int) -> list[float]:
    """Return an interval for the gain in a long run at equal power, by resampling whole blocks.

    A plain bootstrap is too sure in three ways, and each is mended.

    - On other rows the rival needs another gain to match the code's power. Its error then changes
      by at most that factor, so the interval covers both no change and all of it.
    - Blocks are few, and each is like the next. So the spread is widened as for Student's t, and as
      for a first-order autoregression.
    - Rare, large errors may have been missed. So each end makes room for one more worst block.
    """
    rows, rng = code.score.rows, np.random.default_rng(seed)
    starts = np.arange(0, rows, max(min(block, rows // 2), rows // MOST_RESAMPLED_BLOCKS, 1))
    series = code.score.errors, rival.score.errors, code.energies, rival.energies
    shares = np.column_stack([np.add.reduceat(each + SILENCE, starts) for each in series])
    shares /= shares.sum(0)
    count, tail = len(starts), (1 - CONFIDENCE) / 2
    resampled = np.log(rng.multinomial(count, np.full(count, 1 / count), RESAMPLES) @ shares)
    missed, ends = rng.exponential(size=RESAMPLES), []
    for signs in ([-1, 1, 0, 0], [-1, 1, -1, 1]):
        influence, worst = shares @ signs, shares[:, 1] - shares[:, 0]
        changes = _widening(influence, tail) * (resampled @ signs)
        ends += [np.quantile(changes - np.log1p(-missed * worst.min()), tail)]
        ends += [np.quantile(changes + np.log1p(missed * worst.max()), 1 - tail)]
    gain = code.score.snr_db - rival.score.snr_db
    return [gain + float(10 / np.log(10) * end) for end in (min(ends), max(ends))]


def _widening(influence: np.ndarray, tail: float) -> float:
    """Return the factor on a bootstrap's spread, from each block's influence on the result."""
    count = len(influence)
    alike = influence[1:] @ influence[:-1] / (influence @ influence + SILENCE) + 1 / count
    alike = np.clip(alike, 0, MOST_CORRELATION)
    student = scipy.special.stdtrit(count - 1, tail) / scipy.special.ndtri(tail)
    return float(student * np.sqrt(count / (count - 1) * (1 + alike) / (1 - alike)))


def energies(code: Code[P], log: Log) -> np.ndarray:
    """Return each sender's |u|^2 in each sound row, (rows, senders). NaN is a missing reading."""
    problem, found = code.problem, []
    rows, sound = (log.rows, log.sound) if problem.sequential else (log.values, slice(None))
    for sender, terminal in enumerate(problem.terminals):
        x = rows[:, terminal.part]
        u = problem.link.clipped(cast(OneReceiverCode[P], code).encode(sender, x))
        found.append(np.where(np.isfinite(x).all(1), (u**2).sum(1), np.nan)[sound])
    return np.column_stack(found)


def powers(code: Code[P], log: Log) -> np.ndarray:
    """Return each sender's mean |u|^2 over its readings."""
    return np.maximum(np.nanmean(energies(code, log), axis=0), SILENCE)


def at_powers(rival: Callable[[np.ndarray], Code[P]], wanted: np.ndarray, log: Log) -> Code[P]:
    """Return the `rival`, a function of its senders' gains, that uses the `wanted` powers on `log`.

    One correction is exact unless a peak clips the inputs.
    """
    gains = np.ones(len(wanted))
    code = rival(gains)
    for _ in range(MOST_REFITS):
        new = np.minimum(gains * _correction(code, wanted, log), MOST_GAIN)
        if (np.maximum(new / gains, gains / new) ** 2 < AGREEMENT).all():
            break
        gains, code = new, rival(new)
    return code


def _correction(code: Code[P], wanted: np.ndarray, log: Log) -> np.ndarray:
    """Return the factors that take a code's inputs to the `wanted` powers, within any peak."""
    sent, peak, factors = energies(code, log), code.problem.channel.peak, np.ones(len(wanted))
    for _ in range(1 if peak is None else CLIPPED_STEPS):
        used = np.nanmean(np.minimum(factors * sent, np.inf if peak is None else peak**2), axis=0)
        factors = np.minimum(factors * wanted / np.maximum(used, SILENCE), MOST_GAIN**2)
    return np.sqrt(factors)
