"""What a simulation adds for a stream: its slips, and how soon it recovers."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from jda.codes.code import Code
from jda.codes.stream import StreamCode
from jda.codes.stream_decoder import CHUNK
from jda.measuring.draws import LONG_SILENCE, Stress, replays, stressed_run
from jda.measuring.montecarlo import Outcome, Simulation, Tally, measure
from jda.measuring.report import Recovery
from jda.problems.links import PacketLoss
from jda.problems.stream import Stream
from jda.runtime.workers import Workers, cores, generator

RUN_STEPS, RUN_READINGS = 50_000, 1 << 19  # a longer simulation is several runs, each from step 0
PILOT = 4096  # plain steps that show a filter's usual errors, and so its memory
FORGETTING = 6  # time constants in a filter's memory
WIDE_STEPS = 1.8  # within that memory: more would scatter the weights
COMMON = 1 / 500  # slips for each step, of which a plain run meets enough
# Noise alone can make several sensors slip, and wide steps do not make that likelier. At most this
# share of those slips costs as much as a forced one.
LASTING = 0.1
BLOCK, LEAST_BLOCKS = 500, 4  # steps, or several memories or bursts if that is more
SLIP = 5.0  # an error of so many deviations of the prediction's error is a slip
CALM = 5  # so many normal errors in a row end a slip or a recovery
NORMAL = 0.995  # errors are normal up to this quantile of an undisturbed run
WINDOW = CHUNK // 3  # a trial joins, slips and jumps, and has at least so many steps for each
PATIENCE = (1, 4, 16)  # the windows that are tried until all have recovered, in two memories
JUMP = 3.0  # deviations of a reading
UPSETS = ("join", "slip", "jump")
TRIALS, LEAST_TRIALS = 500, 20  # of each upset. Some hundreds show a 99th percentile.
STEPS_PER_TRIAL = 1000


@dataclasses.dataclass(frozen=True, kw_only=True)
class StreamSimulation(Simulation):
    """What a simulation of a stream measured.

    Attributes:
        slip_rate: How often, for each step, the estimate leaves the reading by `slip_threshold`.
        slips: How many that makes in as many plain steps as were simulated.
        recovery_steps: After each of `UPSETS`, the steps until the error is normal again.
    """

    slips: int
    slip_rate: float
    slip_threshold: float
    recovery_steps: dict[str, Recovery]


def runs(
    code: Code[Stream],
    conditions: Stream,
    steps: int,
    seed: int,
    noise_gain: float = 1.0,
    stress: Stress | None = None,
    task: int = 0,
) -> Iterator[Outcome]:
    """Send fresh readings. Without `stress`, all codes meet the same draws for a seed and task."""
    count, threads = -(-steps // min(RUN_STEPS, RUN_READINGS // conditions.columns)), cores()

    def run(index: int) -> Outcome:
        rng, length = generator(seed, task, index), (steps + index) // count
        if stress:
            batch = stressed_run(conditions, length, stress, rng, noise_gain)
        else:
            x = _rows(conditions, length, rng)
            (batch,) = replays(conditions, x, 1, rng, noise_gain=noise_gain)
        return next(measure(code, [batch], conditions, rng))

    for start in range(0, count, threads):  # a few at a time, which bounds the memory
        yield from Workers(threads).map("", run, range(count)[start : start + threads])


class StreamMeter:
    """Measures a code in rounds of so many `steps`, of which the first is run at once.

    Attributes:
        slip: The error from which an estimate has slipped. By default the first errors set it.
        normal: Errors up to this one are normal.
        slips, slips_met: The slips as they are weighted back, and as they were drawn.
        burst: The mean length of a run of lost packets: 1 if they are independent, 0 without any.
        slip_cost: The square errors that a forced slip adds.
    """

    def __init__(
        self,
        code: Code[Stream],
        conditions: Stream,
        steps: int,
        seed: int,
        noise_gain: float = 1.0,
        slip: float = 0.0,
    ) -> None:
        self.code, self.conditions, self.steps = cast(StreamCode, code), conditions, steps
        self.seed, self.noise_gain, self.slip = seed, noise_gain, slip
        self.tally, self.tasks, self.recovery = Tally(), itertools.count(), dict[str, Recovery]()
        self.normal = self.slips = self.slips_met = self.slip_cost = 0.0
        loss = conditions.link.loss
        self.burst = float(loss.burst or 1) if loss else 0.0
        # A long burst says nothing of the filter, so the pilot and the trials do without.
        self.steady = conditions.changed(packet_loss=0) if self.burst > LONG_SILENCE else conditions
        self.stress = self._stress()
        self.run()

    def run(self) -> None:
        """Add a round."""
        block = max(BLOCK, 8 * self.stress.memory, int(10 * self.burst))
        given = self.code, self.conditions, self.steps, self.seed, self.noise_gain
        for outcome in runs(*given, self.stress, next(self.tasks)):
            errors, weights = np.linalg.norm(outcome.miss, axis=1), outcome.masses
            if not self.tally.count:
                self.slip = self.slip or slip_threshold(self.conditions, errors, weights)
                self.normal = _quantile(errors, NORMAL, weights)
            self.tally.add(outcome, min(block, len(errors) // LEAST_BLOCKS))
            onsets = slip_onsets(errors, self.slip)
            self.slips += float(weights[onsets].sum())
            self.slips_met += len(onsets)

    def upset(self, trials: int) -> None:
        """Upset the code. Where it is slow to recover, there are fewer trials and longer ones."""
        for patience in PATIENCE:
            times = patience * math.ceil(2 * self.stress.memory / WINDOW)
            trial = functools.partial(self._trial, next(self.tasks), times * WINDOW)
            errors = np.sqrt(Workers(cores()).map("", trial, range(math.ceil(trials / times**0.5))))
            after = dict(zip(UPSETS, np.split(errors, len(UPSETS), 1), strict=True))
            self.recovery = {name: _recovery(own, self.normal) for name, own in after.items()}
            if not any(each["unrecovered"] for each in self.recovery.values()):
                break
        self.slip_cost = float(np.maximum(after["slip"] ** 2 - self.normal**2, 0).sum(1).mean())

    def result(self) -> StreamSimulation:
        """Return the figures. The interval has room for one more slip or burst, weighted back."""
        problem, rate = self.conditions, self.slips / self.tally.mass
        weight = (self.slips + 1) / (self.slips_met + 1)
        if not (self.code.folds or problem.bit_error):  # nothing can throw the filter that far
            weight = 0.0
        elif problem.columns > 1:
            weight = max(weight, LASTING)
        error = min(problem.signal, self.burst * _step(problem) ** 2)
        missed_burst = (self.burst + self.stress.memory) * error
        if self.stress.loss:
            missed_burst *= problem.packet_loss / self.stress.loss.probability
        rare = max(weight * self.slip_cost, float(missed_burst) / problem.columns)
        return StreamSimulation(
            **vars(Simulation.of(self.tally, problem, self.noise_gain, rare)),
            slips=round(rate * self.tally.count),
            slip_rate=rate,
            slip_threshold=self.slip,
            recovery_steps=self.recovery,
        )

    def _stress(self) -> Stress:
        """Make common what is rare, as far as the filter's memory allows."""
        problem, task = self.conditions, next(self.tasks)
        pilot = next(runs(self.code, self.steady, PILOT, self.seed, self.noise_gain, task=task))
        errors = np.sqrt(pilot.errors[PILOT // 8 :])  # past the start
        usual, large = np.quantile(errors, [0.683, 0.99])
        # A filter averages over as many steps as its error is larger than one of them, and forgets
        # a kept reading as its emphasis dies away.
        emphasis = max(np.abs(each.emphasis).max() for each in self.code.encoders)
        time_constant = max((usual / _step(problem)) ** 2, 1 / (1 - emphasis**2))
        memory = max(self.code.decoder.doubt, math.ceil(FORGETTING * time_constant))
        # From one burst on a link to the next, the filter must have time to lock and to forget.
        cycle = self.burst + problem.columns * (2 * memory + self.burst / 2)
        loss, likelier = problem.link.loss, None
        if loss and problem.packet_loss < self.burst / cycle and 10 * cycle < self.steps:
            likelier = PacketLoss(np.array(self.burst / cycle), loss.burst)
        slips = len(slip_onsets(errors, slip_threshold(problem, errors)))
        share = WIDE_STEPS / memory if self.code.folds and slips < COMMON * len(errors) else 0.0
        return Stress(memory, max(4 * usual, large) ** 2, share, likelier)

    def _trial(self, task: int, window: int, index: int) -> np.ndarray:
        """Return the square errors of a receiver that joins late, and then meets a slip and a jump.

        A slip is forced by moving the readings a fold or so from where the filter has them.
        """
        problem, rng = self.steady, generator(self.seed, task, index)
        source, first = problem.source, int(rng.integers(1000, 2000))
        x = _rows(problem, len(UPSETS) * window, rng)
        fold = self.slip * rng.uniform(1, 3) / float(problem.signal) ** 0.5
        for step, size in ((window, min(fold, JUMP)), (2 * window, JUMP)):
            size *= rng.choice([-1, 1])
            inside = np.abs(x[step] + size * source.deviation - source.mean) < 0.8 * source.span
            x = upset(problem, x, step, size if inside.all() else -size)
        (batch,) = replays(problem, x, 1, rng, noise_gain=self.noise_gain)
        return next(measure(self.code, [batch._replace(first=first)], problem, rng)).errors


def simulate_stream(
    code: Code[Stream],
    conditions: Stream,
    steps: int,
    seed: int,
    noise_gain: float = 1.0,
    slip: float = 0.0,
) -> StreamSimulation:
    """Run a code, and then upset it. By default its errors set the size of a `slip`."""
    meter = StreamMeter(code, conditions, steps, seed, noise_gain, slip)
    meter.upset(min(max(steps // STEPS_PER_TRIAL, LEAST_TRIALS), TRIALS))
    return meter.result()


def slip_threshold(problem: Stream, errors: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return the error from which an estimate has slipped, given a run's absolute errors."""
    return float(SLIP * np.hypot(_step(problem), _quantile(errors, 0.683, weights)))


def slip_onsets(errors: np.ndarray, threshold: float) -> np.ndarray:
    """Return the steps at which spells of large errors begin.

    >>> slip_onsets(np.array([0, 9, 0, 9, 0, 0, 0, 0, 0, 9]), 1)
    array([1, 9])
    """
    large = np.flatnonzero(errors > threshold)
    return large[np.diff(large, prepend=-np.inf) > CALM]


def upset(problem: Stream, rows: np.ndarray, step: int, size: float) -> np.ndarray:
    """Return rows (n, sensors) that all jump at `step`, by `size` deviations, and drift back."""
    source, since = problem.source, np.arange(len(rows))[:, None] - step
    return rows + (since >= 0) * size * source.deviation * source.rho ** since.clip(0)


def _rows(problem: Stream, steps: int, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(problem.source.sample(rng, steps)).reshape(steps, problem.columns)


def _step(problem: Stream) -> float:
    """Return the deviation of a step, over all sensors."""
    return float(np.linalg.norm(problem.source.step_deviation))


def _quantile(errors: np.ndarray, share: float, weights: np.ndarray | None) -> float:
    return float(np.quantile(errors, share, weights=weights, method="inverted_cdf"))


def _recovery(errors: np.ndarray, normal: float) -> Recovery:
    calm = np.lib.stride_tricks.sliding_window_view(errors <= normal, CALM, axis=1).min(2)
    steps = np.where(calm.any(1), calm.argmax(1), errors.shape[1] - CALM)
    median, p99, most = np.quantile(steps, [0.5, 0.99, 1], method="higher").tolist()
    return Recovery(median=median, p99=p99, most=most, unrecovered=float(np.mean(~calm.any(1))))
