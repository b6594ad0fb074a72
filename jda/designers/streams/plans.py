"""The codes that are made of maps: lines, pre-emphasis and folds, with the filter for them."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self, TypeVar, cast

import numpy as np

from jda.codes.encoders import Polyline
from jda.codes.filter import Filter
from jda.codes.kalman_filter import Demapper, KalmanFilter
from jda.codes.lookup import Lookup
from jda.codes.stream import StreamCode
from jda.codes.stream_decoder import StreamDecoder
from jda.codes.stream_encoder import EmphasisEncoder, Encoder, StreamEncoder
from jda.designers import waves
from jda.designers.finishing.candidate import Candidate as SideInfoCode
from jda.designers.streams.race import StreamCandidate
from jda.designers.streams.scenarios import LINE, Scenario
from jda.designers.successive import maps
from jda.errors import TooLargeError
from jda.grids.settings.planning import round_size
from jda.problems.channels import Channel
from jda.problems.distributions import Distribution
from jda.problems.markov import Autoregression, Markov
from jda.problems.stream import Stream

T = TypeVar("T")

HYPOTHESES = 16
PARTNERS = 0.8  # the correlation of two sensors' steps from which they slip together
COMPANDER_KNOTS = 33
TAIL = 5.0  # noise deviations that a line's lookup reaches past its inputs
ANNEALED_SPAN = 3.5  # deviations: past them annealing sees too little mass to place folds
ONE_FOLD = 0.3  # a price on the shift, so that two folds are not taken for one

# Of the filter on a grid.
CELL = 0.5  # in deviations of a step
MOST_CELL = 0.25  # in deviations of a reading
NODE_RISE = 1.4  # details of the channel from node to node: sums over a Gaussian then err by 1e-4
NODES_PER_SYMBOL = 8
MOST_NODES = 1 << 15
REACH = 7.0  # in deviations of a step's widest component
MOST_REACH = 64  # cells
# Restarts seed far folds, which now and then outlive the true one. Twenty times as many cost
# 0.1 dB, and shorten a recovery by one step.
RESTART = 5e-5  # times a step's share of the variance


class SensorPlan(NamedTuple):
    """One sensor's part of a plan.

    Attributes:
        emphasis: The share of the kept reading that it takes away.
        width: Of its line, in deviations of what that is given. It is level outside.
        bend: Its line is asinh(bend * z), for z in those deviations: a compander for heavy tails.
        periods: Of its cycle of maps, in deviations of its step.
        widening: The filter expects its innovations so many times wider than the law has them.
    """

    emphasis: float = 0.0
    width: float = np.inf
    bend: float = 0.0
    periods: tuple[float, ...] = (LINE,)
    widening: float = 1.0


class _Map(NamedTuple):
    """A map of standardised readings. A line has a period of 0, and is given values of this rms."""

    shape: Polyline
    emphasis: float
    period: float = 0.0
    rms: float = 1.0

    def demapper(self, channel: Channel) -> Demapper:
        if self.period:
            x = self.period * waves.ramp(channel.symbols).x
            lookups = maps.lookups(Polyline(x, self.shape.u[: len(x)]), channel, True)
        else:
            lookups = _line_lookups(self.shape, channel, self.rms)
        return Demapper(lookups, np.array(self.period), np.array(self.emphasis))


@dataclasses.dataclass(frozen=True, eq=False)
class AnnealedFolds:
    """A side-information code, and the width of the folds that it was made for, in deviations."""

    code: SideInfoCode
    fold: float

    def stretched(self, span: float, narrowest: float) -> Callable[[float], Polyline]:
        """Return the maker of copies with other periods, which reach out to `span` about 0."""
        shape, fold = cast(Polyline, self.code.encoders[0]), self.fold
        if 2 * fold < ANNEALED_SPAN:  # there are enough folds to measure and to repeat
            fold = fold_width(shape, fold, fold)
            shape = continued(shape, ANNEALED_SPAN, span * fold / narrowest, fold)
        return lambda period: shape.moved(period / fold, 0)


@dataclasses.dataclass(frozen=True)
class MapPlan:
    """A plan of maps that take turns. A code that folds or keeps a reading opens with a line.

    Attributes:
        on_grid: A filter on a grid decodes the one sensor. Otherwise a Kalman filter does.
        annealed: Gives the folds their shape. Without it they are sawtooths.
    """

    sensors: tuple[SensorPlan, ...]
    on_grid: bool = False
    annealed: AnnealedFolds | None = None

    def of(self, sensors: Iterable[SensorPlan]) -> Self:
        """Return the plan with other parts for its sensors."""
        return dataclasses.replace(self, sensors=tuple(sensors))

    def sized(self, size: float) -> Self:
        """Return the plan whose periods are `size` times as long."""
        return self.of(
            own._replace(periods=tuple(size * each for each in own.periods)) for own in self.sensors
        )

    @property
    def folds(self) -> bool:
        return any(min(each.periods) < LINE for each in self.sensors)

    @property
    def keeps(self) -> bool:
        return any(each.emphasis for each in self.sensors)

    @property
    def lead(self) -> int:
        return int(self.keeps or self.folds)

    @property
    def method(self) -> str:
        if self.annealed:
            return self.annealed.code.method
        bends = any(each.bend for each in self.sensors)
        parts = {"emphasis": self.keeps, "compander": bends, "sawtooth": self.folds}
        return "+".join(name for name, used in parts.items() if used) or "linear"

    def candidate(self, scenario: Scenario) -> StreamCandidate:
        markov = scenario.first_order if self.on_grid else None
        law = Autoregression.of(markov.source) if markov else scenario.law
        maps = [self._maps(scenario, law, sensor) for sensor in range(law.sensors)]
        encoders = tuple(map(self._encoder, maps, np.ravel(law.mean), np.ravel(law.deviation)))
        decoder: StreamDecoder
        if markov:
            decoder = filter_for(markov, encoders[0], self.sensors[0].widening)
        else:
            decoder = self._kalman_filter(scenario, maps)
        periods = tuple(
            tuple(float(step * period) for period in each.periods)
            for each, step in zip(self.sensors, np.ravel(law.step_deviation), strict=True)
        )
        code = StreamCode(scenario.problem, encoders, decoder)
        history = self.annealed.code.history if self.annealed else None
        return StreamCandidate(code, self.method, periods, history)

    def _maps(self, scenario: Scenario, law: Autoregression, sensor: int) -> list[_Map]:
        """Return a sensor's opening line, if there is one, and then its cycle."""
        problem, channel, own = scenario.problem, scenario.problem.channel, self.sensors[sensor]
        scales = law.mean, law.deviation, law.span, law.step_deviation
        mean, deviation, span, step = (float(np.ravel(each)[sensor]) for each in scales)
        reach, step = span / deviation, step / deviation
        narrowest = step * min(own.periods)
        stretched = self.annealed.stretched(reach, narrowest) if self.annealed else None

        def samples(emphasis: float) -> list[np.ndarray]:
            whole = [scenario.readings(sensor, emphasis)]
            parts = scenario.stretches(sensor, emphasis) if narrowest < LINE else whole
            return [(each - mean) / deviation for each in parts]

        def line(emphasis: float, bend: float) -> _Map:
            given = samples(emphasis)
            rms = float(np.sqrt(np.mean(np.concatenate(given) ** 2)))
            end = min(own.width / 2 * rms, reach)
            shape = at_full_power(problem, _ramp(channel, end, bend / rms), given)
            return _Map(scenario.at_gain(shape, sensor), emphasis, rms=rms)

        def folded(period: float, share: float) -> _Map:
            if stretched:
                shape = stretched(period)
            else:
                shape = waves.repeated(waves.ramp(channel.symbols), period, max(reach, period))
            shape = at_full_power(problem, shape, samples(own.emphasis), share)
            return _Map(shape, own.emphasis, period)

        found = [line(0.0, 0.0)] if self.lead else []
        for period, share in zip(own.periods, power_shares(own.periods), strict=True):
            plain = period == LINE
            found.append(line(own.emphasis, own.bend) if plain else folded(period * step, share))
        return found

    def _in_turn(self, parts: list[T]) -> tuple[T, ...]:
        """Repeat a sensor's cycle, so that all sensors' have one length."""
        opening, cycle = parts[: self.lead], parts[self.lead :]
        turns = math.lcm(*(len(each.periods) for each in self.sensors))
        return tuple(opening + cycle * (turns // len(cycle)))

    def _encoder(self, maps: list[_Map], mean: float, deviation: float) -> Encoder:
        lines = self._in_turn([each.shape.moved(deviation, mean) for each in maps])
        emphasis = np.array(self._in_turn([each.emphasis for each in maps]))
        if emphasis.any():
            return EmphasisEncoder(lines, emphasis, np.array(mean), self.lead)
        return StreamEncoder(lines, self.lead)

    def _kalman_filter(self, scenario: Scenario, sensors: list[list[_Map]]) -> KalmanFilter:
        law, channel = scenario.law, scenario.problem.channel
        widenings = np.array([[each.widening] for each in self.sensors])
        state = np.r_[: law.sensors * law.order, : law.sensors if self.keeps else 0]
        steps = law.step_covariance
        return KalmanFilter(
            source=dataclasses.replace(law, spreads=law.spreads * widenings),
            channel=channel,
            demappers=tuple(
                self._in_turn([each.demapper(channel) for each in own]) for own in sensors
            ),
            gains=maps.FADING_GAINS if channel.fades else None,
            covariance=law.stationary_covariance()[np.ix_(state, state)],
            lost_share=scenario.lost_share if self.keeps else None,
            partners=1.0 * (steps**2 > PARTNERS**2 * np.outer(steps.diagonal(), steps.diagonal())),
            lead=self.lead,
            hypotheses=HYPOTHESES if self.folds else 1,
        )


def _ramp(channel: Channel, end: float, bend: float) -> Polyline:
    """Return a line from -`end` to `end`, of any size. On a digital link it is a quantizer."""
    if channel.symbols or not bend:
        return waves.ramp(channel.symbols).moved(2 * end, 0)
    u = np.linspace(-1, 1, COMPANDER_KNOTS) * np.arcsinh(bend * end)
    return Polyline(np.sinh(u) / bend, u[:, None])


def _line_lookups(line: Polyline, channel: Channel, rms: float) -> tuple[Lookup, ...]:
    """Return the lookups of a map that does not fold, and is given values of this rms."""
    bounded = channel.saturates or bool(channel.symbols)
    if len(line.x) == 2 and channel.adds_noise and not bounded:
        gains = maps.FADING_GAINS if channel.fades else [1.0]
        return tuple(_inverse(line.scaled(gain), channel) for gain in gains)
    # What a saturated output says depends on the prior. Elsewhere a wide one biases least.
    unit = rms if bounded else max(rms, 1.0)
    reach = max(maps.REACH, 1.01 * float(line.x[-1]) / unit)
    found: Sequence[Lookup] = maps.lookups(
        line.moved(1 / unit, 0).within(-reach, reach), channel, False
    )
    return tuple(Lookup(each.y, unit * each.place, unit**2 * each.variance) for each in found)


def _inverse(line: Polyline, channel: Channel) -> Lookup:
    """Return the exact lookup of a straight line under additive noise."""
    slope, bias = line.u[-1, 0] / line.x[-1], cast(Distribution, channel.noise).moments()[0][0]
    y = np.array([-1.0, 1.0]) * (line.u[-1, 0] + TAIL * channel.unit)
    return Lookup(bias + y, y / slope, np.full(2, (channel.unit / slope) ** 2))


def fold_width(shape: Polyline, end: float, guess: float) -> float:
    """Return the shift, near `guess`, under which the fold that ends at `end` best repeats."""
    x, shifts = end - guess * np.linspace(0, 1, 200), guess * np.geomspace(0.6, 2.0, 600)
    misfit = np.abs(shape(x - shifts[:, None]) - shape(x)).mean(1)
    return float(shifts[np.argmin(misfit + ONE_FOLD * misfit.mean() * shifts / guess)])


def continued(shape: Polyline, reach: float, end: float, fold: float) -> Polyline:
    """Return `shape` up to `reach` on each side of 0, with its last folds repeated up to `end`."""
    for _ in range(2):
        width = fold_width(shape, reach, fold)
        last, count = shape.within(reach - width, reach), math.ceil((end - reach) / width)
        parts = [
            shape.within(float(shape.x[0]), reach),
            *(last.moved(1, k * width + width) for k in range(count)),
        ]
        shape = Polyline.of_pieces([(np.asarray(each.x), np.asarray(each.u)) for each in parts])
        shape = shape.moved(-1, 0)
    return shape


def at_full_power(
    problem: Stream, shape: Polyline, samples: Sequence[np.ndarray], share: float = 1.0
) -> Polyline:
    """Return `shape` as large as the peak and this share of the power allow, on each sample."""
    if problem.bits is not None:
        return shape
    power = max(np.mean(shape(x) ** 2) for x in samples)
    peak = problem.channel.useful_peak()
    gain = min(np.sqrt(share * problem.power / max(power, 1e-300)), peak / np.abs(shape.u).max())
    return Polyline(shape.x, np.clip(shape.u * gain, -peak, peak))


def _cell(source: Markov) -> float:
    return min(CELL * source.step_deviation, MOST_CELL * float(source.deviation))


def _split(problem: Stream, maps: Sequence[Polyline]) -> int:
    """Return how many nodes in each cell resolve the steepest of `maps`."""
    source, density, usual = cast(Markov, problem.source), 0.0, NODE_RISE * problem.channel.detail()
    for each in maps:
        width, rise = np.diff(each.x), np.abs(np.diff(each.u[:, 0]))
        x = (each.x[:-1] + width / 2)[width > 0]
        width, rise = width[width > 0], rise[width > 0]
        own = NODES_PER_SYMBOL / width if problem.bits else rise / width / usual
        mass = width * np.exp(-0.5 * ((x - source.mean) / source.deviation) ** 2) + 1e-300
        density = max(density, np.quantile(own, 0.9, weights=mass, method="inverted_cdf"))
    return round_size(density * _cell(source), least=1)


def filter_for(problem: Stream, encoder: Encoder, widening: float = 1.0) -> Filter:
    """Return the filter for `encoder`, on a grid that follows from the steps and the slopes.

    It expects steps that are `widening` times the source's.

    Raises:
        TooLargeError: The maps are too fine for a filter of a useful speed.
    """
    source = cast(Markov, problem.source)
    cell = _cell(source)
    cells = 2 * math.ceil(source.span / cell)
    split = _split(problem, encoder.maps)
    if cells * split > MOST_NODES:
        raise TooLargeError(
            f"this stream's filter would need {cells * split:,} nodes, and the limit is "
            f"{MOST_NODES:,}: lower the CSNR or the bits"
        )
    start = -cell * (cells - 1 / split) / 2
    nodes = source.mean + start + np.arange(cells * split) * (cell / split)
    inputs = np.stack([each(nodes) for each in encoder.maps]).reshape(-1, cells, split)
    reach = min(math.ceil(REACH * source.spreads.max() / cell), MOST_REACH, cells - 1)
    restart = RESTART * (1 - source.rho**2)
    first, width, chance = (np.array(value) for value in (start, cell, restart))
    believed = dataclasses.replace(source, spreads=widening * source.spreads)
    return Filter(believed, problem.channel, first, width, inputs, chance, encoder.lead, reach)


def power_shares(periods: Sequence[float]) -> list[float]:
    """Return each map's power in a cycle, as a share of the limit. A line's period is infinite.

    A folded map's error goes as period^2 / power, so the sum is least with powers as the periods.

    >>> power_shares([math.inf, 3, 1])
    [1.0, 1.5, 0.5]
    """
    folded = [each for each in periods if each < math.inf]
    return [each * len(folded) / sum(folded) if each < math.inf else 1.0 for each in periods]
