"""Memoryless channels. Each acts on every channel use anew."""

import abc
from typing import Any, NamedTuple, TypedDict

import numpy as np

from jda.problems.distributions import Distribution, is_normal
from jda.problems.responses import Converter, Fading, Response
from jda.pytree import Array, namespace, pytree, static

SYMBOL_UNIT = 0.25  # a digital link's stand-in for a noise deviation, in symbols
FILL = 0.65  # a good code's rms input is at most about this share of a peak or a full scale
SURE = 4.0  # noise deviations past the full scale, at which a converter surely saturates
FADING_DETAIL = 1.5  # a strong gain sharpens the likelihood of u by about this much
FADING_STEP = 0.6  # in details: each gain's outputs need be no closer, as there are many gains


class LinkRecord(TypedDict, total=False):
    """How a link differs from the ideal one."""

    shared_channel: bool
    channel: str
    bits: int
    bit_error: float
    peak: float
    adc: str
    fading: str
    packet_loss: float
    burst: float
    side_loss: float
    drift: float


class Outputs(NamedTuple):
    """A quadrature over all that a receiver can see: `weight @ likelihood(y, gain, u)` is 1."""

    y: np.ndarray
    gain: np.ndarray
    weight: np.ndarray


class Channel(abc.ABC):
    """A law of what the receiver sees, y and any gain, given the input u.

    A new channel is a `pytree` with the abstract methods below. The rest have defaults.
    """

    def keywords(self) -> LinkRecord:
        """Return how this channel differs from the ideal one, as a report names it."""
        return {"channel": "custom"}

    def capacity(self, power: Array | float) -> Array | float | None:
        """Return the most nats that one use carries at this E u^2, or None if that is not known."""
        return None

    @property
    def noise(self) -> Distribution | None:
        """The law whose variance is the unit of the CSNR; None where there is no CSNR."""
        return None

    @property
    def peak(self) -> Array | None:
        """The largest |u|, if there is one."""
        return None

    @property
    def symbols(self) -> int | None:
        """For a digital link, how many inputs there are. They count from 0, and have no order."""
        return None

    @property
    def additive(self) -> bool:
        """Whether y = u + noise, for every allowed input."""
        return False

    @property
    def adds_noise(self) -> bool:
        """Whether `noise` is added at some stage, so that `sample` takes its draws."""
        return False

    @property
    def fades(self) -> bool:
        """Whether the receiver also sees a gain."""
        return False

    @property
    def saturates(self) -> bool:
        """Whether more power can do harm, so that a CSNR is only an upper limit."""
        return False

    @property
    @abc.abstractmethod
    def unit(self) -> Any:
        """The scale of a small change in u: the noise's deviation."""

    def steepness(self) -> float:
        """Return how many times steeper, in places, a good encoder is than on an ideal link."""
        return 1.0

    def useful_rms(self) -> Array | float:
        """Return the rms input past which more power gains nothing."""
        return np.inf

    def useful_peak(self) -> float:
        """Return the |u| past which inputs are not allowed, or not told apart."""
        return np.inf if self.peak is None else float(self.peak)

    @abc.abstractmethod
    def detail(self) -> float:
        """Return the shortest length in u over which the likelihood changes much."""

    @abc.abstractmethod
    def likelihood(self, y: Array, gain: Array, u: Array) -> Array:
        """Return the density of y given u, or its probability. The arguments broadcast."""

    @abc.abstractmethod
    def outputs(self, span: float, step: float, tail: float = 1e-9) -> Outputs:
        """Return a quadrature for inputs up to `span`, as fine as inputs `step` apart."""

    def adapted(self, outputs: Outputs, planned: "Channel | None") -> Outputs:
        """Return the `outputs` of a `planned` channel, moved to this one's numbers under JAX."""
        return outputs

    @abc.abstractmethod
    def sample(
        self, u: np.ndarray, rng: np.random.Generator, noise: Array | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw y and the gain for each input. `noise` replaces the draws of an additive noise.

        Written in the `namespace` of `u`, it serves `jda.transmit` too: see `jda.problems.random`.
        """

    def plausible(self, y: Array, gain: Array, span: Array | float) -> Array:
        """Return the nearest y that an input up to `span` could have caused."""
        return y


@pytree
class AnalogChannel(Channel):
    """y = converter(response(h u)), for |u| up to `limit`. None leaves a stage out."""

    response: Response
    limit: Array | None = None
    fading: Fading | None = None
    converter: Converter | None = None

    def keywords(self) -> LinkRecord:
        found: LinkRecord = {} if self.adds_noise else {"channel": "custom"}
        if self.converter:
            found["adc"] = f"{self.converter.bits}:{self.converter.full:g}"
        if self.fading:
            found["fading"] = f"rice:{self.fading.k:g}" if self.fading.k else "rayleigh"
        if self.peak is not None:
            found["peak"] = float(self.peak)
        return found

    def capacity(self, power: Array | float) -> Array | float | None:
        gaussian = self.additive and is_normal(self.noise)  # a peak can only lower it
        return np.log1p(power / self.unit**2) / 2 if gaussian else None

    @property
    def noise(self) -> Distribution:
        return self.response.noise

    @property
    def peak(self) -> Array | None:
        own = self.response.largest_input
        if own is None or self.limit is None:
            return self.limit if own is None else own
        return namespace(self).minimum(own, self.limit)

    @property
    def additive(self) -> bool:
        return self.response.additive and not (self.fading or self.converter)

    @property
    def adds_noise(self) -> bool:
        return self.response.additive

    @property
    def fades(self) -> bool:
        return self.fading is not None

    @property
    def saturates(self) -> bool:
        return self.peak is not None or self.converter is not None

    @property
    def unit(self) -> Any:
        return self.noise.moments()[1][0, 0] ** 0.5

    def steepness(self) -> float:
        if self.fading or not self.converter:
            return 1.0
        # Inputs deep inside a wide cell all give one output, so a good encoder leaps over them.
        return float(np.clip(self.converter.width / self.unit, 1, 3))

    def useful_rms(self) -> Array | float:
        rms = np.inf if self.peak is None else FILL * self.peak
        if self.converter and self.response.additive and not self.fading:
            return namespace(self).minimum(rms, FILL * self.converter.full + SURE * self.unit)
        return rms

    def useful_peak(self) -> float:
        peak = Channel.useful_peak(self)
        if self.converter and self.response.additive and not self.fading:
            return min(peak, float(self.converter.full))
        return peak

    def detail(self) -> float:
        return self.response.details()[0] / (FADING_DETAIL if self.fading else 1)

    def likelihood(self, y: Array, gain: Array, u: Array) -> Array:
        u = gain * u if self.fading else u
        if self.converter:
            return self.converter.probability(self.response, y, u)
        return self.response.density(y, u)

    def outputs(self, span: float, step: float, tail: float = 1e-9) -> Outputs:
        fineness, (in_u, in_y) = step / self.detail(), self.response.details()
        gains, chances = np.ones(1), np.ones(1)
        if self.fading:
            fineness = max(fineness, FADING_STEP)
            # A converter's cells make the cost ripple with the gain, so that it needs many gains.
            rule = self.fading.quadrature if self.converter else self.fading.gauss_rule
            gains, chances = rule(span / in_u, fineness)
        parts = []
        for gain, chance in zip(gains, chances, strict=True):
            low, high = self.response.extent(gain * span, tail)
            if self.converter:
                y, weight = self.converter.cells(low, high, fineness * in_y)
            else:
                count = int((high - low) / (fineness * in_y)) + 1
                weight = np.full(count, (high - low) / count)
                y = low + (np.arange(count) + 0.5) * weight
            parts.append([y, np.full(len(y), gain), chance * weight])
        return Outputs(*np.concatenate(parts, axis=1))

    def adapted(self, outputs: Outputs, planned: Channel | None) -> Outputs:
        y, gain, weight = outputs
        if isinstance(planned, AnalogChannel):
            if self.converter and planned.converter:
                y = y * (self.converter.full / planned.converter.full)
            if self.fading and planned.fading:
                odds = self.fading.log_density(gain) - planned.fading.log_density(gain)
                weight = weight * namespace(odds).exp(odds)
        return Outputs(y, gain, weight)

    def sample(
        self, u: np.ndarray, rng: np.random.Generator, noise: Array | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        gain = self.fading.sample(rng, u.shape) if self.fading else namespace(u).ones(u.shape)
        y = self.response.sample(gain * u, rng, noise)
        return self.converter.convert(y) if self.converter else y, gain

    def plausible(self, y: Array, gain: Array, span: Array | float) -> Array:
        low, high = self.response.extent(0.0, 1e-12)
        reach = gain * span if self.response.additive else 0.0
        margin = self.converter.width if self.converter else 0.0
        return namespace(y, gain).clip(y, low - reach - margin, high + reach + margin)


@pytree
class BinaryChannel(Channel):
    """`bits` bits, each of which flips with the probability `error`."""

    error: Array
    bits: int = static()

    @property
    def symbols(self) -> int:
        return 2**self.bits

    @property
    def unit(self) -> float:
        return SYMBOL_UNIT

    def detail(self) -> float:
        return 1.0

    def likelihood(self, y: Array, gain: Array, u: Array) -> Array:
        xp = namespace(self, y, u)
        flips = xp.bitwise_count(xp.round(y).astype("int32") ^ xp.round(u).astype("int32"))
        count = np.arange(self.bits + 1)
        return xp.asarray(self.error**count * (1 - self.error) ** count[::-1])[flips]

    def outputs(self, span: float, step: float, tail: float = 1e-9) -> Outputs:
        return Outputs(np.arange(float(self.symbols)), np.ones(self.symbols), np.ones(self.symbols))

    def sample(
        self, u: np.ndarray, rng: np.random.Generator, noise: Array | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        flips = (rng.random((*u.shape, self.bits)) < self.error) @ (1 << np.arange(self.bits))
        xp = namespace(u, flips)
        return (xp.round(u).astype(int) ^ flips).astype(float), xp.ones(u.shape)

    def plausible(self, y: Array, gain: Array, span: Array | float) -> Array:
        return namespace(y).clip(y, 0, self.symbols - 1)

    def keywords(self) -> LinkRecord:
        if self.error:
            return {"bits": self.bits, "bit_error": float(self.error)}
        return {"bits": self.bits}

    def capacity(self, power: Array | float) -> float:
        chances = np.array([self.error, 1 - self.error])
        return self.bits * float(np.log(2) + chances @ np.log(np.maximum(chances, 1e-300)))
