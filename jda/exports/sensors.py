"""What an export must know of each sender: its readings, and their whole counts."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from jda.codes.encoders import Polyline
from jda.errors import InputError
from jda.measuring.solution import Solution
from jda.problems.base import OneReceiver

MOST = 2**31 - 1
REACH = 6  # deviations of the readings that the counts must cover
RAW_DEVIATION = 20  # readings that spread so widely are taken for raw counts
HARMLESS, HARMFUL = 0.01, 0.1  # the rounding's square error, as a share of the code's
SAME_STEP = 1.1  # sixteenths of a degree, logged with two decimals, seem 0.06 apart


class ReadingScales(NamedTuple):
    """For each coordinate of the source: its centre, its spread, and the error that matters."""

    mean: np.ndarray
    deviation: np.ndarray
    error: np.ndarray


def readings(design: Solution) -> ReadingScales:
    problem, share = design.problem, 10 ** (-design.snr_db / 20)
    if problem.sequential:
        mean, deviation = np.atleast_1d(problem.source.mean, problem.source.deviation)
        return ReadingScales(mean, deviation, deviation * share)
    mean, covariance = problem.source.moments()
    deviation = np.sqrt(np.diag(covariance))
    return ReadingScales(mean, deviation, np.minimum(deviation * share, problem.source.detail()))


def takes_counts(design: Solution) -> bool:
    """Say whether a header's encoders map whole counts to words, in integers alone."""
    return isinstance(design.problem, OneReceiver) and bool(design.problem.channel.symbols)


class Sensor(NamedTuple):
    """A sender: its `number` from 1, its `part` of the source, and its channel uses."""

    number: int
    part: slice
    uses: int


def numbered(name: str, number: int, count: int) -> str:
    """Return the name of a sender's or a receiver's function, with its number if it has peers."""
    return f"{name}{number}" if count > 1 else name


def sensors(design: Solution, sender: int | None = None) -> list[Sensor]:
    """Return every sender, or only the one with this number."""
    problem = design.problem
    parts = [slice(0)] * problem.senders  # a network's senders see variables by their names
    if isinstance(problem, OneReceiver):
        parts = [each.part for each in problem.terminals]
    found = list(map(Sensor, range(1, problem.senders + 1), parts, problem.channel_dims))
    if sender is None:
        return found
    if isinstance(sender, bool) or sender not in range(1, len(found) + 1):
        raise InputError(f"the sender must be a number from 1 to {len(found)}, not {sender!r}")
    return [found[int(sender) - 1]]


class Counts(NamedTuple):
    """A count stands for the reading `offset + scale * count`."""

    scale: float
    offset: float

    def __str__(self) -> str:
        return f"reading = {self.scale!r} * count" + (f" + {self.offset!r}" if self.offset else "")

    def steps(self, line: Polyline) -> tuple[np.ndarray, np.ndarray]:
        """Return the first count of each run of one word, and that word."""
        edges = line.crossings(np.arange(np.max(line.u)) + 0.5)
        near = np.floor((edges - self.offset) / self.scale)[:, None] + np.arange(-1, 3)
        counts = np.unique(np.r_[-MOST, near.ravel()].clip(-MOST, MOST))
        words = np.round(line(self.offset + self.scale * counts))
        new = np.r_[True, np.diff(words) != 0]
        return counts[new], words[new]


def counts_of(
    design: Solution, sensor: Sensor, scale: float | None, offset: float | None
) -> Counts:
    """Return a sensor's counts, with defaults. Coarse ones get a warning, or an error."""
    mean, deviation, error = (float(each[sensor.part.start]) for each in readings(design))
    if scale is None:
        fine = 10.0 ** math.floor(math.log10(error * math.sqrt(12 * HARMLESS)))
        whole_will_do = 12 * HARMFUL * error**2 >= 1 and deviation > 1
        scale = 1.0 if whole_will_do or deviation >= RAW_DEVIATION else fine
    counts = Counts(float(scale), float(offset or 0))
    if not np.isfinite(counts).all() or not scale:
        raise InputError("the count scale and offset must be finite, and the scale not zero")
    logged = design.report.get("data", {}).get("resolution")
    as_logged = logged and abs(scale) <= SAME_STEP * logged[sensor.part.start]
    if abs(scale) > deviation and not as_logged:
        raise InputError(
            f"counts of {scale:g} are too coarse for readings of deviation {deviation:.3g}: "
            "--count-scale (count_scale) is the size of one count, in the readings' units"
        )
    if abs(mean - counts.offset) + REACH * deviation > MOST * abs(scale):
        raise InputError(
            f"with {counts}, readings near {mean:.6g} overflow a 32-bit count: give a nearer "
            "--count-offset (count_offset), or a larger --count-scale (count_scale)"
        )
    if scale**2 / 12 > HARMFUL * error**2 and not as_logged:
        warnings.warn(
            f"counts of {scale:g} are coarse beside this code's error of about {error:.3g}: "
            "unless the design's readings were rounded likewise, expect a lower SNR",
            stacklevel=2,
        )
    return counts
