"""Training scenarios: short runs by which candidate codes are compared.

Slips are rare and costly, so a plain short run favours a code that is too bold. A stressed scenario
meets large steps more often than life does. All candidates meet the same readings and noise.
"""

import abc
import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
import scipy

from jda.codes.encoders import Polyline
from jda.codes.stream import StreamCode
from jda.codes.stream_decoder import Track
from jda.designers.streams.fitting import fit_markov
from jda.measuring.draws import weights_since, widened_walk
from jda.measuring.log import Log
from jda.problems.links import Link
from jda.problems.markov import Autoregression, Markov
from jda.problems.stream import Stream

LINE = math.inf  # as a period
QUANTILES = 10_001
SCRIPT_ROWS = 2048  # for one sensor, and half as many for several
WARM_UP = 32  # steps at the start of a script, which do not count
WIDENING = 1.25  # of one sensor's steps: one of four deviations comes twenty times as often
MORE_LOSS, MOST_EXTRA_LOSS = 4.0, 0.05
MEMORY = 10  # steps over which an error is weighted back
UNAWARE = 25.0  # a square error of so many variances is one that the filter does not suspect
STRESS = 1.9  # the steps of a replay are up to so many times the whole log's
MOST_ENLARGED = 2.5
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread the stresses evenly over the stretches
SHIFT = 0.25  # replays move by up to so many deviations, which puts the folds elsewhere
STRETCHES = 3
MOST_PASSES = 16  # over a short log: more replays of the same rows tell nothing new
UNSEEN_JUMPS = 1.25  # on the distortion of a cycle without a line, which recovers slowly
EXCESS_POWER = 1.5  # on that of a line in enlarged replays, where it passes the limit on power
RARE = 1e-3  # how often a loss, or a missing reading, is expected where none was asked for or seen


class Script(NamedTuple):
    """Rows of readings, their gaps, and the log odds of each step in life against the scenario."""

    rows: np.ndarray
    gaps: np.ndarray | None = None
    odds: np.ndarray | float = 0.0


@dataclasses.dataclass(frozen=True)
class Scenario(abc.ABC):
    """About `steps` steps of a stream, drawn from `seed`, in scripts of one length.

    Attributes:
        gains: Factors on the inputs of each sensor's lines, for a rival at another power.
        measured: The readings are real ones: sensors differ, and the law is only a fit.
    """

    problem: Stream
    steps: int
    seed: int
    stressed: bool = dataclasses.field(default=True, kw_only=True)
    gains: tuple[float, ...] | None = dataclasses.field(default=None, kw_only=True)
    measured: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def scripts(self) -> list[Script]:
        """The runs."""

    @abc.abstractmethod
    def costs(self, script: Script, y: np.ndarray, track: Track) -> tuple[np.ndarray, np.ndarray]:
        """Return a square error for each reading of a script, and its weight."""

    @abc.abstractmethod
    def readings(self, sensor: int = 0, emphasis: float = 0.0) -> np.ndarray:
        """Return a sample of what a sensor's maps are given, on which to measure power."""

    @abc.abstractmethod
    def for_lines(self) -> Self:
        """Return the scenario for codes that do not fold, and so have no slips to find."""

    @property
    def first_order(self) -> Stream | None:
        """The problem with a Markov law, if a filter on a grid can serve it."""
        return self.problem if isinstance(self.problem.source, Markov) else None

    @functools.cached_property
    def law(self) -> Autoregression:
        return Autoregression.of(self.problem.source)

    @property
    def link(self) -> Link:
        return self.problem.link

    @property
    def lost_share(self) -> np.ndarray:
        """For each sensor, the share of its absent outputs that are lost, and not missing."""
        lost = self.problem.packet_loss + RARE
        return lost / (lost + self._missing + RARE)

    def amplified(self, gains: np.ndarray) -> Self:
        """Return the scenario with other `gains`. It keeps what this one has worked out."""
        other = copy.copy(self)
        object.__setattr__(other, "gains", tuple(gains.tolist()))
        return other

    def at_gain(self, line: Polyline, sensor: int = 0) -> Polyline:
        """Return a sensor's line times its gain, within any peak."""
        if self.gains is None:
            return line
        peak = self.problem.channel.peak
        return line.scaled(self.gains[sensor]).clipped(np.inf if peak is None else float(peak))

    def handicap(self, periods: Sequence[float]) -> float:
        """Return a factor on a sensor's distortion, for what the runs do not show of its cycle."""
        return 1.0

    def stretches(self, sensor: int = 0, emphasis: float = 0.0) -> list[np.ndarray]:
        """Return samples of readings, on each of which a folded code must keep to its power."""
        return [self.readings(sensor, emphasis)]

    def received(self, code: StreamCode, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs and gains of one script."""
        columns = zip(code.encoders, self.scripts[index].rows.T, strict=True)
        u = np.column_stack([encoder(x) for encoder, x in columns])
        return self.link.transmit(u, np.random.default_rng([self.seed, index]))

    @property
    def _missing(self) -> np.ndarray:
        return np.zeros(self.law.sensors)

    @property
    def _rows(self) -> int:
        return SCRIPT_ROWS // min(self.law.sensors, 2)


@dataclasses.dataclass(frozen=True)
class ModelScenario(Scenario):
    """A stream's own law. Stress is importance sampling.

    Steps are drawn wider and losses more often, and each error is weighted back over the last few
    steps. A slip that outlasts them counts many times over, which keeps a search off the cliff.
    The error is then the filter's own variance, which also sees the near misses, and the wrong
    folds that linger.
    """

    @functools.cached_property
    def scripts(self) -> list[Script]:
        rng, count = np.random.default_rng(self.seed), max(self.steps // self._rows, 2)
        wide = np.ones(count * self._rows, bool)
        rows, odds = widened_walk(self.law, wide, WIDENING**self._stress, rng)
        pairs = zip(np.split(rows, count), np.split(odds, count), strict=True)
        return [Script(x, None, own) for x, own in pairs]

    @functools.cached_property
    def link(self) -> Link:
        link, loss = self.problem.link, self.problem.packet_loss
        if link.loss is None or link.loss.burst is not None:  # only independent losses are weighed
            return link
        extra = self._stress * min(MORE_LOSS * loss, MOST_EXTRA_LOSS * (1 - loss))
        return link.changed({"packet_loss": loss + extra})

    def costs(self, script: Script, y: np.ndarray, track: Track) -> tuple[np.ndarray, np.ndarray]:
        errors, odds = (script.rows - track.estimate) ** 2, np.asarray(script.odds)
        if not self.stressed:
            return errors, np.ones_like(errors)
        if (loss := self.problem.link.loss) and self.link.loss:
            odds = odds + loss.log_chances(np.isnan(y)) - self.link.loss.log_chances(np.isnan(y))
        weights = weights_since(odds, np.arange(len(odds)) - MEMORY)
        errors = np.where(errors > UNAWARE * track.variance, errors, track.variance)
        return errors, np.broadcast_to(weights[:, None], errors.shape)

    def readings(self, sensor: int = 0, emphasis: float = 0.0) -> np.ndarray:
        law = self.law
        mean, deviation, rho = (v.ravel()[sensor] for v in (law.mean, law.deviation, law.rho))
        spread = deviation * np.sqrt(1 - 2 * emphasis * rho + emphasis**2)
        return float(mean) + float(spread) * _normal()

    def for_lines(self) -> Self:
        rare_errors = self.problem.packet_loss or self.problem.channel.symbols
        steps = self.steps if rare_errors else self.steps // 3
        return dataclasses.replace(self, steps=steps, stressed=False)

    @property
    def _stress(self) -> float:
        """Many sensors get less of it each, so that the weights scatter no more than for one."""
        return self.stressed / np.sqrt(self.law.sensors)


@dataclasses.dataclass(frozen=True)
class LogScenario(Scenario):
    """Replays of stretches of measured readings. Stress enlarges them, as a rough season would.

    A stretch that is rough already stays as it is.
    """

    log: Log
    measured: ClassVar[bool] = True

    @functools.cached_property
    def scripts(self) -> list[Script]:
        rng, law, log = np.random.default_rng(self.seed), self.law, self.log
        present = np.flatnonzero(np.isfinite(log.rows).any(1))
        rows = min(len(present), max(min(len(present) // STRETCHES, self._rows), 3 * WARM_UP))
        count = max(min(self.steps, MOST_PASSES * len(present)) // rows, STRETCHES)
        usual, scripts = _roughness(log, law), []
        starts = np.linspace(0, len(present) - rows, count).astype(int)
        for index, start in enumerate(present[starts]):
            part = log[start : start + rows]
            x, wanted = part.rows - law.mean, usual * STRESS ** (index * GOLDEN % 1)
            if self.stressed:
                x *= np.clip(wanted / (_roughness(part, law) or usual), 1, MOST_ENLARGED)
                x += rng.uniform(-SHIFT, SHIFT) * law.deviation
            scripts.append(Script(law.mean + x.clip(-law.span, law.span), part.gaps))
        return scripts

    @functools.cached_property
    def first_order(self) -> Stream | None:
        if self.law.sensors > 1:
            return None
        return dataclasses.replace(self.problem, source=fit_markov(self.log))

    def costs(self, script: Script, y: np.ndarray, track: Track) -> tuple[np.ndarray, np.ndarray]:
        present = np.isfinite(script.rows)
        return np.where(present, script.rows - track.estimate, 0) ** 2, 1.0 * present

    def readings(self, sensor: int = 0, emphasis: float = 0.0) -> np.ndarray:
        x = self._columns[sensor]
        given = x - emphasis * (np.r_[x[0], x[:-1]] - self.law.mean.ravel()[sensor])
        return given[:: -(-len(x) // (4 * QUANTILES))]

    def stretches(self, sensor: int = 0, emphasis: float = 0.0) -> list[np.ndarray]:
        return np.array_split(self.readings(sensor, emphasis), STRETCHES)

    def for_lines(self) -> Self:
        """Only a link that bounds its inputs makes a rough season harder for a line."""
        channel = self.problem.channel
        return dataclasses.replace(self, stressed=bool(channel.symbols) or channel.saturates)

    def handicap(self, periods: Sequence[float]) -> float:
        if LINE not in periods:
            return UNSEEN_JUMPS
        overruns = min(periods) == LINE and self.stressed and not self.for_lines().stressed
        return EXCESS_POWER if overruns else 1.0

    @functools.cached_property
    def _columns(self) -> list[np.ndarray]:
        return [x[np.isfinite(x)] for x in self.log.rows.T]

    @property
    def _missing(self) -> np.ndarray:
        return 1 - np.array([len(x) for x in self._columns]) / len(self.log)


@functools.cache
def _normal() -> np.ndarray:
    quantiles = scipy.special.ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES)
    return quantiles / quantiles.std()


def _roughness(log: Log, law: Autoregression) -> float:
    """Return the root mean square step from one reading to the next, in deviations of a step."""
    steps = np.concatenate([np.diff(x[np.isfinite(x)]) for x in (log.rows / law.step_deviation).T])
    return float(np.sqrt(steps @ steps / max(len(steps), 1)))
