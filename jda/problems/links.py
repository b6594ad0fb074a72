"""The links of senders and of side information, and the keywords that describe them."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypedDict

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.channels import AnalogChannel, BinaryChannel, Channel, LinkRecord
from jda.problems.distributions import Distribution, GaussianMixture, NoisyCopy, as_floats
from jda.problems.responses import Converter, Fading, Response
from jda.problems.tabulated import Tabulated
from jda.pytree import Array, is_traced, namespace, pytree

MOST_BITS, MOST_ADC_BITS = 8, 24
MOST_RICE_FACTOR, LONGEST_BURST = 1e4, 1e3
AMPLITUDES = (1e-2, 1e12)  # of a peak or a full scale, in noise deviations
REACH = 6.0  # deviations of the drift by which a tabulated law is widened
ANALOG = ("peak", "adc", "fading", "channel")


class LinkKeywords(TypedDict, total=False):
    """What `docs/links.md` describes. None is as good as leaving a keyword out."""

    peak: ArrayLike | None
    adc: tuple[int, float] | str | None
    fading: str | None
    channel: Response | Channel | None
    bits: int | None
    bit_error: ArrayLike | None
    packet_loss: ArrayLike | None
    burst: ArrayLike | None
    side_loss: ArrayLike | None
    drift: ArrayLike | None


# The keywords that only some settings take, and what each needs.
NEEDS = {
    "burst": "a stream",
    "side_loss": "side information",
    "drift": "side information",
    "rho_range": "two readings at one step",
    "shared_channel": "several senders at one step",
}


@pytree
class PacketLoss:
    """Each packet is absent with this `probability`.

    Losses are independent, or with `burst` come in runs of that mean length (Gilbert's model).
    """

    probability: Array
    burst: Array | None = None

    @property
    def transitions(self) -> tuple[Array, Array]:
        """The chance of a loss after an arrival, and after a loss."""
        if self.burst is None:
            return self.probability, self.probability
        return self.probability / (1 - self.probability) / self.burst, 1 - 1 / self.burst

    def log_chances(self, lost: np.ndarray) -> np.ndarray:
        """Return the log probability of each step's losses, (steps, links), given the last's."""
        after_arrival, after_loss = self.transitions
        chances = np.where(np.roll(lost, 1, 0), after_loss, after_arrival)
        chances[0] = self.probability
        return np.log(np.where(lost, chances, 1 - chances)).sum(1)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Mark the lost packets. The first axis runs over the steps, and the others over links."""
        draws = rng.random(shape)
        if self.burst is None:
            return draws < self.probability
        after_arrival, after_loss = self.transitions
        # A draw between the two thresholds repeats the last state, or turns it over. Any other
        # draw decides alone, so each state follows from the latest such draw.
        xp = namespace(draws)
        low, high = xp.minimum(after_arrival, after_loss), xp.maximum(after_arrival, after_loss)
        step = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
        states = xp.where(step == 0, draws < self.probability, draws < low)
        latest = xp.maximum.accumulate(xp.where((draws < low) | (draws >= high), step, 0))
        turned = (after_loss < after_arrival) & ((step - latest) % 2 == 1)
        return xp.take_along_axis(states, latest, 0) ^ turned


@pytree
class Link:
    """A channel whose packets may be lost. A packet holds one row's uses of that channel."""

    channel: Channel
    loss: PacketLoss | None = None

    @property
    def loss_rate(self) -> Array | float:
        return 0.0 if self.loss is None else self.loss.probability

    def keywords(self) -> LinkRecord:
        """Return how this link differs from the ideal one."""
        found = self.channel.keywords()
        if self.loss is not None:
            found["packet_loss"] = float(self.loss.probability)
            if self.loss.burst is not None:
                found["burst"] = float(self.loss.burst)
        return found

    def changed(self, keywords: Mapping[str, Any]) -> "Link":
        """Return the link with the parts that these keywords name replaced."""
        return Link(_channel(self.channel, keywords), _loss(self.loss, keywords))

    def capacity(self, power: Array | float) -> Any:
        """Return the most nats that one use carries at this E u^2, or None if that is not known."""
        nats = self.channel.capacity(power)
        return None if nats is None else nats * (1 - self.loss_rate)

    def clipped(self, u: np.ndarray) -> np.ndarray:
        """Return inputs within the peak."""
        peak = self.channel.peak
        return u if peak is None else u.clip(-peak, peak)

    def transmit(
        self,
        u: np.ndarray,
        rng: np.random.Generator,
        noise: np.ndarray | None = None,
        packets: Sequence[int] | None = None,
        lost: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the outputs and the gains for inputs (steps, ...). What is absent is NaN.

        Args:
            noise: Replaces the draws of an additive noise.
            packets: How many columns of `u` go into each packet. By default, one.
            lost: Replaces the draws of the lost packets.
        """
        xp = namespace(u)
        absent = xp.isnan(u)
        y, gain = self.channel.sample(xp.where(absent, 0, u), rng, noise)
        if self.loss is not None and lost is None:
            lost = self.loss.sample(rng, (len(u), len(packets)) if packets else u.shape)
        if lost is not None:
            absent = absent | (
                lost[:, np.arange(len(packets)).repeat(packets)] if packets else lost
            )
        return xp.where(absent, np.nan, y), gain


@pytree
class SideLink:
    """The way from z to the decoder. None stands for a fault that never happens.

    Attributes:
        lost: The probability that z is absent.
        drift: The deviation of a Gaussian error on each coordinate of z.
    """

    lost: Array | None = None
    drift: Array | None = None

    @property
    def loss(self) -> Array | float:
        return 0.0 if self.lost is None else self.lost

    def keywords(self) -> LinkRecord:
        """Return the faults that can happen, as a report names them."""
        faults: LinkRecord = {} if self.lost is None else {"side_loss": float(self.lost)}
        return faults if self.drift is None else faults | {"drift": float(self.drift)}

    def seen(self, source: Distribution, part: slice) -> Distribution:
        """Return the law of `source` with the drift added to the coordinates in `part`."""
        if self.drift is None:
            return source
        drifting = np.zeros(source.dim)
        drifting[part] = 1
        return _blurred(source, self.drift * drifting)


@functools.singledispatch
def _blurred(law: Distribution, deviations: Array) -> Distribution:
    raise InputError(
        "drift needs a source that is a Gaussian mixture, a law paired by rho, or a density"
    )


@_blurred.register
def _(law: GaussianMixture, deviations: Array) -> Distribution:
    return dataclasses.replace(law, covariances=law.covariances + np.eye(law.dim) * deviations**2)


@_blurred.register
def _(law: NoisyCopy, deviations: Array) -> Distribution:
    return dataclasses.replace(law, extra=deviations[-1] ** 2)


@_blurred.register
def _(law: Tabulated, deviations: Array) -> Distribution:
    step = (law.high - law.low) / np.array(law.values.shape)
    margin = np.ceil(REACH * deviations / step).astype(int)
    values = np.pad(law.values, np.c_[margin, margin])
    values = scipy.ndimage.gaussian_filter(
        values, deviations / step, mode="constant", truncate=REACH
    )
    return Tabulated(law.low - margin * step, law.high + margin * step, values)


class Access:
    """A way to share the medium. Where senders `interfere`, more power need not be better."""

    interfere: ClassVar[bool] = False

    def ports(self, senders: int) -> list[Sequence[int]]:
        """Return, for each port, the senders whose inputs add up there."""
        raise NotImplementedError


@pytree
class SeparateChannels(Access):
    """Each sender has a channel of its own."""

    def ports(self, senders: int) -> list[Sequence[int]]:
        return [[i] for i in range(senders)]


@pytree
class SharedChannel(Access):
    """The multiple-access channel, whose input is u1 + u2 + ..."""

    interfere: ClassVar[bool] = True

    def ports(self, senders: int) -> list[Sequence[int]]:
        return [range(senders)]


def given(keywords: Mapping[str, Any], setting: str, takes: Sequence[str] = ()) -> dict[str, Any]:
    """Return the keywords that have a value. Of those in `NEEDS`, the setting `takes` some."""
    for name, value in keywords.items():
        if name not in LinkKeywords.__annotations__ and name not in NEEDS:
            raise TypeError(f"unexpected keyword argument {name!r}")
        if name in NEEDS and name not in takes and value is not None and value is not False:
            raise InputError(f"{name} has no meaning for {setting}: it needs {NEEDS[name]}")
    return {k: v for k, v in keywords.items() if v is not None and (k in takes or k not in NEEDS)}


def _channel(channel: Channel, link: Mapping[str, Any]) -> Channel:
    analog = [name for name in ANALOG if name in link]
    if "bits" in link or isinstance(channel, BinaryChannel):
        if analog:
            raise InputError(f"{analog[0]} has no meaning on a digital link")
        before = channel if isinstance(channel, BinaryChannel) else BinaryChannel(np.array(0.0), 1)
        error = _within("the bit error rate", link.get("bit_error", before.error), 0, 0.5, True)
        return BinaryChannel(error, whole("bits", link.get("bits", before.bits), MOST_BITS))
    if "bit_error" in link:
        raise InputError("a bit error rate needs a digital link: give bits")
    if isinstance(link.get("channel"), Channel):
        channel, link = link["channel"], {name: link[name] for name in analog[:-1]}
        analog = list(link)
    if not analog:
        return channel
    if not isinstance(channel, AnalogChannel):
        raise InputError(f"{analog[0]} cannot go with a Channel of your own, which is complete")
    return _analog(channel, link)


def _loss(loss: PacketLoss | None, link: Mapping[str, Any]) -> PacketLoss | None:
    burst = link.get("burst", loss.burst if loss else None)
    if "packet_loss" in link:
        loss = PacketLoss(_within("the packet loss", link["packet_loss"], 0, 1, True))
    if burst is None:
        return loss
    if loss is None or ("burst" in link and not loss.probability):
        raise InputError("a burst is a run of lost packets: give the packet loss too")
    shortest = max(1, loss.probability / (1 - loss.probability))  # one packet parts two runs
    return PacketLoss(loss.probability, _within("the burst", burst, shortest, LONGEST_BURST))


def changed_side(side: SideLink, link: Mapping[str, Any]) -> SideLink:
    """Return `side` with the faults that `link` names replaced."""
    faults = {"side_loss": ("lost", "the side loss", 1), "drift": ("drift", "the drift", 1e12)}
    for keyword, (field, name, most) in faults.items():
        if keyword in link:
            value = _within(name, link[keyword], 0, most, True)
            # A loss of 0 keeps its column, so that the decoder still takes NaN for z.
            none = field == "drift" and not is_traced(value) and value == 0
            side = dataclasses.replace(side, **{field: None if none else value})
    return side


def _analog(channel: AnalogChannel, link: Mapping[str, Any]) -> AnalogChannel:
    response = link.get("channel", channel.response)
    if not isinstance(response, Response):
        raise InputError("a channel must come from jda.channel_from_density")
    channel = dataclasses.replace(channel, response=response)
    low, high = (bound * channel.unit for bound in AMPLITUDES)
    if "peak" in link:
        channel = dataclasses.replace(channel, limit=_within("the peak", link["peak"], low, high))
    if "adc" in link:
        channel = dataclasses.replace(channel, converter=_converter(link["adc"], low, high))
    if "fading" in link:
        channel = dataclasses.replace(channel, fading=_fading(link["fading"]))
    if channel.fading and not response.additive:
        raise InputError("fading cannot go with a channel of your own, which is the whole link")
    return channel


def _converter(adc: tuple[int, float] | str, low: float, high: float) -> Converter:
    try:
        bits, full = map(float, adc.split(":")) if isinstance(adc, str) else adc
    except (TypeError, ValueError):
        raise InputError(f"an ADC is BITS:FULL or (bits, full), as in 4:25, not {adc!r}") from None
    scale = _within("the ADC's full scale", full, low, high)
    return Converter(scale, whole("the ADC's bits", bits, MOST_ADC_BITS))


def _fading(name: str) -> Fading:
    kind, _, factor = ("rice:0" if name == "rayleigh" else str(name)).partition(":")
    if kind != "rice" or not factor:
        raise InputError(f"unknown fading {name!r}: choose rayleigh, or rice:K as in rice:4")
    return Fading(_within("the Rice factor K", factor, 0, MOST_RICE_FACTOR))


def _within(
    name: str, value: ArrayLike, low: Array | float, high: Array | float, open_above: bool = False
) -> Array:
    number = as_floats(name, value, 0)
    if is_traced(number, low) and not number.ndim:
        return number
    if number.ndim or not low <= number <= high or (open_above and number == high):
        end = "under " if open_above else ""
        raise InputError(f"{name} must be one number from {low:g} to {end}{high:g}, not {value!s}")
    return number


def whole(name: str, value: ArrayLike, most: int, least: int = 1) -> int:
    """Return `value` as a whole number in its range."""
    if isinstance(value, bool) or not np.isscalar(value) or value not in range(least, most + 1):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!s}")
    return int(value)  # type: ignore[arg-type]
