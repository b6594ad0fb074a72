"""The codes that a Kalman filter decodes: lines, pre-emphasis and sawtooths, for any sensors."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from jda.codes.encoders import Polyline
from jda.codes.kalman_filter import Demapper, KalmanFilter
from jda.codes.lookup import Lookup
from jda.codes.stream import StreamCode
from jda.codes.stream_encoder import EmphasisEncoder, Encoder, StreamEncoder
from jda.designers import waves
from jda.designers.streams.maps import at_full_power, power_shares
from jda.designers.streams.race import StreamCandidate
from jda.designers.streams.scenarios import LINE, Scenario
from jda.designers.successive import maps
from jda.problems.channels import Channel

HYPOTHESES = 16
PARTNERS = 0.8  # the correlation of two sensors' steps from which they slip together
COMPANDER_KNOTS = 33
TAIL = 5.0  # noise deviations that a line's lookup reaches past its inputs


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


@dataclasses.dataclass(frozen=True)
class MapPlan:
    """A plan with a setting for each sensor."""

    sensors: tuple[SensorPlan, ...]

    def each(self, change: Callable[[SensorPlan], SensorPlan]) -> Self:
        return dataclasses.replace(self, sensors=tuple(map(change, self.sensors)))

    def having(self, **fields: float) -> Self:
        return self.each(lambda setting: setting._replace(**fields))  # type: ignore[arg-type]

    @property
    def folds(self) -> bool:
        return any(min(each.periods) < LINE for each in self.sensors)

    def candidate(self, scenario: Scenario) -> StreamCandidate:
        law, channel = scenario.law, scenario.problem.channel
        keeps = any(each.emphasis for each in self.sensors)
        folds = self.folds
        lead, turns = int(keeps or folds), math.lcm(*(len(each.periods) for each in self.sensors))
        sensors = [_sensor(scenario, k, each, lead, turns) for k, each in enumerate(self.sensors)]
        encoders, demappers = zip(*sensors, strict=True)
        widenings = np.array([[each.widening] for each in self.sensors])
        state = np.r_[: law.sensors * law.order, : law.sensors * keeps]
        steps = law.step_covariance
        decoder = KalmanFilter(
            source=dataclasses.replace(law, spreads=law.spreads * widenings),
            channel=channel,
            demappers=demappers,
            gains=maps.FADING_GAINS if channel.fades else None,
            covariance=law.stationary_covariance()[np.ix_(state, state)],
            lost_share=scenario.lost_share if keeps else None,
            partners=1.0 * (steps**2 > PARTNERS**2 * np.outer(steps.diagonal(), steps.diagonal())),
            lead=lead,
            hypotheses=HYPOTHESES if folds else 1,
        )
        parts = {"emphasis": keeps, "compander": any(each.bend for each in self.sensors)}
        method = "+".join(name for name, used in (parts | {"sawtooth": folds}).items() if used)
        periods = tuple(
            tuple(float(step * period) for period in each.periods)
            for each, step in zip(self.sensors, np.ravel(law.step_deviation), strict=True)
        )
        code = StreamCode(scenario.problem, encoders, decoder)
        return StreamCandidate(code, method or "linear", periods)


def _sensor(
    scenario: Scenario, sensor: int, setting: SensorPlan, lead: int, turns: int
) -> tuple[Encoder, tuple[Demapper, ...]]:
    """Return a sensor's encoder and demappers: `lead` plain lines, and a cycle of `turns`."""
    problem, law, channel = scenario.problem, scenario.law, scenario.problem.channel
    own = law.mean, law.deviation, law.span / law.deviation, law.step_deviation / law.deviation
    mean, deviation, reach, step = (float(np.ravel(each)[sensor]) for each in own)
    stretched = min(setting.periods) < LINE

    def samples(emphasis: float) -> list[np.ndarray]:
        whole = [scenario.readings(sensor, emphasis)]
        parts = scenario.stretches(sensor, emphasis) if stretched else whole
        return [(each - mean) / deviation for each in parts]

    def line(emphasis: float, bend: float) -> tuple[Polyline, Demapper]:
        given = samples(emphasis)
        rms = float(np.sqrt(np.mean(np.concatenate(given) ** 2)))
        end = min(setting.width / 2 * rms, reach)
        shape = at_full_power(problem, _ramp(channel, end, bend / rms), given)
        shape = scenario.at_gain(shape, sensor)
        lookups = _line_lookups(shape, channel, rms)
        return shape, Demapper(lookups, np.array(0.0), np.array(emphasis))

    def sawtooth(period: float, share: float) -> tuple[Polyline, Demapper]:
        tooth = waves.ramp(channel.symbols)
        shape = waves.repeated(tooth, period, max(reach, period))
        shape = at_full_power(problem, shape, samples(setting.emphasis), share)
        tooth = Polyline(period * tooth.x, shape.u[: len(tooth.x)])
        lookups = maps.lookups(tooth, channel, True)
        return shape, Demapper(lookups, np.array(period), np.array(setting.emphasis))

    found = [line(0.0, 0.0) for _ in range(lead)]
    for period, share in zip(setting.periods, power_shares(setting.periods), strict=True):
        plain = period == LINE
        found.append(
            line(setting.emphasis, setting.bend) if plain else sawtooth(period * step, share)
        )
    found += found[lead:] * (turns // len(setting.periods) - 1)
    shapes, demappers = zip(*found, strict=True)
    shapes = tuple(each.moved(deviation, mean) for each in shapes)
    if not setting.emphasis:
        return StreamEncoder(shapes, lead), demappers
    emphases = np.array([each.emphasis for each in demappers])
    return EmphasisEncoder(shapes, emphases, np.array(mean), lead), demappers


def _ramp(channel: Channel, end: float, bend: float) -> Polyline:
    """Return a line from -`end` to `end`, of any size. On a digital link it is a quantizer."""
    if channel.symbols:
        return waves.ramp(channel.symbols).moved(2 * end, 0)
    if not bend:
        return waves.ramp().moved(2 * end, 0)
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
    slope, bias = line.u[-1, 0] / line.x[-1], channel.noise.moments()[0][0]  # type: ignore[union-attr]
    y = np.array([-1.0, 1.0]) * (line.u[-1, 0] + TAIL * channel.unit)
    return Lookup(bias + y, y / slope, np.full(2, (channel.unit / slope) ** 2))
