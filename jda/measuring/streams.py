"""What a simulation adds for a stream: its slips, and how soon it recovers."""

import dataclasses
from collections.abc import Iterator
from typing import Self

import numpy as np

from jda.codes.code import Batch, Code
from jda.codes.stream_decoder import CHUNK
from jda.measuring.draws import replays
from jda.measuring.montecarlo import Outcome, Simulation, Tally, measure
from jda.measuring.report import Recovery
from jda.problems.stream import Stream
from jda.runtime.workers import Workers, cores, generator

RUN_STEPS, RUN_READINGS = 100_000, 1 << 19  # a longer simulation is several runs, each from step 0
BLOCK = 500  # steps, or a few memories of the filter if that is more
LEAST_BLOCKS = 10
SLIP = 5.0  # an error of so many deviations of the prediction's error is a slip
CALM = 5  # so many normal errors in a row end a slip or a recovery
NORMAL = 0.995  # errors are normal up to this quantile of an undisturbed run
WINDOW = CHUNK // 3  # a trial joins, slips and jumps, and has so many steps to recover from each
SLOWER = 4  # DPCM gets a window so many times as long, and fewer trials
JUMP = 3.0  # deviations of a reading
UPSETS = ("join", "slip", "jump")
TRIALS, LEAST_TRIALS = 500, 20  # of each upset. Some hundreds show a 99th percentile.
STEPS_PER_TRIAL = 1000


@dataclasses.dataclass(frozen=True, kw_only=True)
class StreamSimulation(Simulation):
    """What a simulation of a stream measured.

    Attributes:
        slips: How often the estimate left the reading by over `slip_threshold`.
        slip_rate: Slips for each step.
        recovery_steps: After each of `UPSETS`, the steps until the error is normal again. A trial
            counts up to `CALM` less than its window.
    """

    slips: int
    slip_rate: float
    slip_threshold: float
    recovery_steps: dict[str, Recovery]


def runs(
    code: Code[Stream], conditions: Stream, steps: int, seed: int, noise_gain: float = 1.0
) -> Iterator[Outcome]:
    """Send fresh readings. Under one seed, all codes meet the same readings and noise."""
    count, threads = -(-steps // min(RUN_STEPS, RUN_READINGS // conditions.columns)), cores()

    def run(index: int) -> Outcome:
        rng = generator(seed, 0, index)
        x = _rows(conditions, (steps + index) // count, rng)
        batches = replays(conditions, x, 1, rng, noise_gain=noise_gain)
        return next(measure(code, batches, conditions, rng))

    for start in range(0, count, threads):  # a few at a time, which bounds the memory
        yield from Workers(threads).map("", run, range(count)[start : start + threads])


@dataclasses.dataclass
class Undisturbed:
    """What a run without upsets has shown.

    Attributes:
        slip: The error from which an estimate has slipped.
        normal: Errors up to this one are normal.
    """

    code: Code[Stream]
    conditions: Stream
    seed: int
    noise_gain: float = 1.0
    slip: float = 0.0
    normal: float = 0.0
    slips: int = 0
    tally: Tally = dataclasses.field(default_factory=Tally)

    def run(self, steps: int) -> Self:
        """Run the code. Unless `slip` was given, the first errors set it."""
        conditions, block = self.conditions, BLOCK
        for outcome in runs(self.code, conditions, steps, self.seed, self.noise_gain):
            errors = np.sqrt(outcome.errors)
            if not self.tally.count:
                self.slip = self.slip or slip_threshold(conditions, errors)
                self.normal = float(np.quantile(errors, NORMAL))
                memory = (np.median(errors) / _step(conditions)) ** 2
                block = min(max(BLOCK, int(40 * memory)), len(errors) // LEAST_BLOCKS)
            self.tally.add(outcome, block)
            self.slips += count_slips(errors, self.slip)
        return self

    def with_upsets(self, trials: int) -> StreamSimulation:
        """Upset the code `trials` times, and return all the figures."""
        conditions = self.conditions
        slower = SLOWER if conditions.bits and conditions.memory else 1
        trials, window = -(-trials // slower), slower * WINDOW

        def trial(index: int) -> np.ndarray:
            rng = generator(self.seed, 1, index)
            batch = _trial(conditions, window, self.slip, self.noise_gain, rng)
            return next(measure(self.code, [batch], conditions, rng)).errors

        errors = np.sqrt(Workers(cores()).map("", trial, range(trials)))
        after = dict(zip(UPSETS, errors.reshape(trials, -1, window).swapaxes(0, 1), strict=True))
        rare = float(np.mean(after["slip"] ** 2) * window)
        return StreamSimulation(
            **vars(Simulation.of(self.tally, conditions, self.noise_gain, rare)),
            slips=self.slips,
            slip_rate=self.slips / self.tally.count,
            slip_threshold=self.slip,
            recovery_steps={name: _recovery(own, self.normal) for name, own in after.items()},
        )


def simulate_stream(
    code: Code[Stream],
    conditions: Stream,
    steps: int,
    seed: int,
    noise_gain: float = 1.0,
    slip: float = 0.0,
) -> StreamSimulation:
    """Run a code, and then upset it. By default its errors set the size of a `slip`."""
    trials = min(max(steps // STEPS_PER_TRIAL, LEAST_TRIALS), TRIALS)
    return Undisturbed(code, conditions, seed, noise_gain, slip).run(steps).with_upsets(trials)


def slip_threshold(problem: Stream, errors: np.ndarray) -> float:
    """Return the error from which an estimate has slipped, given a run's absolute errors."""
    return float(SLIP * np.hypot(_step(problem), np.quantile(errors, 0.683)))


def count_slips(errors: np.ndarray, threshold: float) -> int:
    """Count the spells of large errors.

    >>> count_slips(np.array([0, 9, 0, 9, 0, 0, 0, 0, 0, 9]), 1)
    2
    """
    return int((np.diff(np.flatnonzero(errors > threshold), prepend=-np.inf) > CALM).sum())


def upset(problem: Stream, rows: np.ndarray, step: int, size: float) -> np.ndarray:
    """Return rows (n, sensors) that all jump at `step`, by `size` deviations, and drift back."""
    source, since = problem.source, np.arange(len(rows))[:, None] - step
    return rows + (since >= 0) * size * source.deviation * source.rho ** since.clip(0)


def _rows(problem: Stream, steps: int, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(problem.source.sample(rng, steps)).reshape(steps, problem.columns)


def _step(problem: Stream) -> float:
    """Return the deviation of a step, over all sensors."""
    return float(np.linalg.norm(problem.source.step_deviation))


def _trial(
    problem: Stream, window: int, slip: float, noise_gain: float, rng: np.random.Generator
) -> Batch:
    """Return readings that a receiver joins late, and that then slip and jump.

    A slip is forced by moving the readings a fold or so from where the filter has them.
    """
    source, first = problem.source, int(rng.integers(1000, 2000))
    x = _rows(problem, len(UPSETS) * window, rng)
    for index, size in enumerate(
        [slip * rng.uniform(1, 3) / float(problem.signal) ** 0.5, JUMP], 1
    ):
        size, step = min(size, JUMP) * rng.choice([-1, 1]), index * window
        inside = np.abs(x[step] + size * source.deviation - source.mean) < 0.8 * source.span
        x = upset(problem, x, step, size if inside.all() else -size)
    (batch,) = replays(problem, x, 1, rng, noise_gain=noise_gain)
    return batch._replace(first=first)


def _recovery(errors: np.ndarray, normal: float) -> Recovery:
    calm = np.lib.stride_tricks.sliding_window_view(errors <= normal, CALM, axis=1).min(2)
    steps = np.where(calm.any(1), calm.argmax(1), errors.shape[1] - CALM)
    median, p99, most = np.quantile(steps, [0.5, 0.99, 1], method="higher").tolist()
    return Recovery(median=median, p99=p99, most=most)
