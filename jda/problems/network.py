"""A small network: senders, channels and receivers that refer to variables by name.

A *variable* is a coordinate of the source, a sender's channel input, or a channel's output.
"""

import dataclasses
import functools
import graphlib
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, ClassVar, Self, TypeVar, Unpack, cast

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.base import SILENCE, BaseProblem, decibels
from jda.problems.channels import AnalogChannel, LinkRecord
from jda.problems.distributions import Distribution, GaussianMixture, as_floats, gaussian
from jda.problems.links import Link, LinkKeywords
from jda.problems.problem import CSNR_LIMITS
from jda.problems.responses import AdditiveNoise, Converter
from jda.pytree import Array, is_traced, namespace, pytree, static

T = TypeVar("T")

WORD_SPREAD = 0.2  # a word's deviation, as a share of the count of words


@pytree
class SenderNode:
    """A sender. It has a limit on E u^2 as a mean over its uses, or else `bits` in each."""

    name: str = static()
    sees: tuple[str, ...] = static()
    sends: tuple[str, ...] = static()
    power: Array | None = None
    peak: Array | None = None
    bits: int | None = static(default=None)

    @property
    def rms(self) -> Any:
        """The deviation of each input at full power."""
        return WORD_SPREAD * 2 ** (self.bits or 0) if self.power is None else self.power**0.5

    @property
    def centre(self) -> float:
        """The middle of each input's range."""
        return (2**self.bits - 1) / 2 if self.bits else 0.0


@pytree
class ChannelNode:
    """A link whose input is the sum of what it `hears`, each times its gain."""

    name: str = static()
    hears: tuple[str, ...] = static()
    gains: Array
    link: Link

    @property
    def converter(self) -> Converter | None:
        return self.link.channel.converter if isinstance(self.link.channel, AnalogChannel) else None

    def in_noise_units(self) -> Link:
        """Return the link that gives y / noise_std for the input over noise_std."""
        channel = self.link.channel
        if not isinstance(channel, AnalogChannel):
            return self.link
        adc = channel.converter
        adc = adc and dataclasses.replace(adc, full=np.asarray(adc.full / channel.unit))
        plain = AnalogChannel(AdditiveNoise(gaussian()), None, channel.fading, adc)
        return Link(plain, self.link.loss)


@pytree
class ReceiverNode:
    """A decoder, and the weight of its square errors.

    Attributes:
        wants: The source variables of which its targets are made.
        sums: Each target's weight on each of those. None makes each variable a target by itself.
    """

    name: str = static()
    sees: tuple[str, ...] = static()
    wants: tuple[str, ...] = static()
    weight: Array
    sums: Float[Array, "targets wants"] | None = None

    @property
    def dim(self) -> int:
        """The number of its targets."""
        return len(self.wants if self.sums is None else self.sums)


@pytree
class Network(BaseProblem):
    """A source with named coordinates, and nodes in the order of their description.

    Build one with `jda.network`.
    """

    source: Distribution
    names: tuple[str, ...] = static()
    transmitters: tuple[SenderNode, ...]
    channels: tuple[ChannelNode, ...]
    receivers: tuple[ReceiverNode, ...]

    conditions: ClassVar[tuple[str, ...]] = ("packet_loss", "bit_error", "adc", "fading")
    shared_power: ClassVar[bool] = False

    @property
    def setting(self) -> str:
        return "network"

    @property
    def law(self) -> Distribution:
        return self.source

    @property
    def columns(self) -> int:
        return len(self.names)

    @property
    def channel_dims(self) -> tuple[int, ...]:
        return tuple(len(sender.sends) for sender in self.transmitters)

    @property
    def nodes(self) -> tuple[SenderNode | ReceiverNode, ...]:
        """All who see something: the senders, and then the receivers."""
        return (*self.transmitters, *self.receivers)

    @property
    def weights(self) -> Array:
        return namespace(self).stack([r.weight for r in self.receivers for _ in range(r.dim)])

    @property
    def variances(self) -> Array:
        """The variance of each target of each receiver."""
        return (self._all_targets @ self.source.moments()[1] * self._all_targets).sum(1)

    @property
    def signal(self) -> Array:
        return self.weights @ self.variances

    @property
    def csnr(self) -> Array | None:
        """Each analog sender's limit on its power, in dB."""
        powers = [sender.power for sender in self.transmitters if sender.power is not None]
        return 10 * namespace(self).log10(namespace(self).stack(powers)) if powers else None

    @property
    def _all_targets(self) -> Array:
        return namespace(self.receivers).concatenate([self.targets(r) for r in self.receivers])

    @functools.cached_property
    def parents(self) -> dict[str, tuple[str, ...]]:
        """The variables of which each one is made."""
        sent = {name: sender.sees for sender in self.transmitters for name in sender.sends}
        return dict.fromkeys(self.names, ()) | sent | {c.name: c.hears for c in self.channels}

    def targets(self, receiver: ReceiverNode) -> Float[Array, "targets names"]:
        """Return what a receiver estimates, as weights on the source's variables."""
        variables = np.eye(self.columns)[self.indices(receiver.wants)]
        return variables if receiver.sums is None else receiver.sums @ variables

    def written_targets(self, receiver: ReceiverNode, columns: Sequence[str] = ()) -> list[str]:
        """Return a receiver's targets as formulas, such as "a - 2 b", in `names` or `columns`."""
        return [_written_sum(row, columns or self.names) for row in self.targets(receiver)]

    def by_receiver(self, values: Array) -> np.ndarray:
        """Sum one value for each target into one for each receiver."""
        return np.add.reduceat(values, np.cumsum([0, *(r.dim for r in self.receivers[:-1])]))

    def channel(self, name: str) -> ChannelNode:
        return next(channel for channel in self.channels if channel.name == name)

    def indices(self, names: Iterable[str]) -> np.ndarray:
        """Return the places of these source variables in a row."""
        return np.array([self.names.index(name) for name in names], int)

    def ancestors(self, names: Iterable[str], up_to: Collection[str] = ()) -> set[str]:
        """Return these variables and all on which they depend, with no look past `up_to`."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += () if name in up_to else self.parents[name]
        return found

    def marginal(self, names: Iterable[str]) -> tuple[Distribution, tuple[str, ...]]:
        """Return a law that holds these source variables and as few others as it can, by name."""
        law, wanted = self.source, set(names)
        if not isinstance(law, GaussianMixture):
            return law, self.names
        kept = tuple(name for name in self.names if name in wanted)
        at = self.indices(kept)
        return GaussianMixture(law.weights, law.means[:, at], law.covariances[:, at][..., at]), kept

    def propagate(
        self,
        sources: Iterable[T],
        send: Callable[[int, list[T]], Iterable[T]],
        carry: Callable[[int, list[T]], T],
    ) -> dict[str, T]:
        """Return a value for every variable, from the source's on and in the order of the signals.

        `send` gets a sender's number and the values that it sees, and returns one for each use.
        `carry` gets a channel's number and the values that it hears.
        """
        values = dict(zip(self.names, sources, strict=True))
        senders = {name: i for i, sender in enumerate(self.transmitters) for name in sender.sends}
        channels = {channel.name: k for k, channel in enumerate(self.channels)}
        for name in graphlib.TopologicalSorter(self.parents).static_order():
            given = [values[parent] for parent in self.parents[name]]
            if name in channels:
                values[name] = carry(channels[name], given)
            elif name not in values:
                uses = self.transmitters[senders[name]].sends
                values.update(zip(uses, send(senders[name], given), strict=True))
        return values

    def means(self) -> dict[str, Array | float]:
        """Return each variable's mean where it is present, under encoders that are centred."""
        return self.propagate(
            self.source.moments()[0],
            lambda i, _: [self.transmitters[i].centre] * self.channel_dims[i],
            lambda k, heard: sum(g * v for g, v in zip(self.channels[k].gains, heard, strict=True)),
        )

    def lossy(self, names: Sequence[str]) -> tuple[int, ...]:
        """Return the places among these variables of those that can be absent."""
        lost = {channel.name for channel in self.channels if channel.link.loss is not None}
        return tuple(a for a, name in enumerate(names) if name in lost)

    def fading(self, names: Sequence[str]) -> list[str]:
        """Return those of these variables that come with a gain."""
        fades = {channel.name for channel in self.channels if channel.link.channel.fades}
        return [name for name in names if name in fades]

    def gains_over_noise(self, name: str) -> list[float]:
        """Return, for each analog channel that hears a variable, its |gain| over its noise."""
        return [
            abs(channel.gains[channel.hears.index(name)]) / channel.link.channel.unit
            for channel in self.channels
            if name in channel.hears and not channel.link.channel.symbols
        ]

    def wanted(self, rows: Array, sent: Sequence[Array]) -> Array:
        return rows @ self._all_targets.T

    def target_names(self, columns: Sequence[str]) -> list[str]:
        return [
            f"{t} at {r.name}" for r in self.receivers for t in self.written_targets(r, columns)
        ]

    def signal_of(self, variances: np.ndarray) -> float:
        return float(self.weights @ variances)

    def additive_noise(self) -> tuple[Distribution, int]:
        return gaussian(), len(self.channels)

    def power_limits(self) -> Array:
        """Return each sender's limit on E|U|^2 over all its uses. A word has 1 in its place."""
        limits = [1.0 if s.power is None else s.power * len(s.sends) for s in self.transmitters]
        return namespace(self).asarray(limits)

    def csnr_db(self, powers: np.ndarray) -> list[float]:
        """Return each analog sender's mean E u^2 in dB: its CSNR at unit gain and unit noise."""
        return [
            decibels(max(power / len(sender.sends), SILENCE))
            for sender, power in zip(self.transmitters, powers, strict=True)
            if not sender.bits
        ]

    def mean_csnr_db(self, csnr_db: Sequence[float]) -> float | None:
        uses = [len(sender.sends) for sender in self.transmitters if not sender.bits]
        return decibels(np.average(10 ** (np.array(csnr_db) / 10), weights=uses)) if uses else None

    def keywords(self) -> LinkRecord:
        """Return what all channels have in common."""
        first, *rest = (channel.link.keywords() for channel in self.channels)
        common = {key: v for key, v in first.items() if all(own.get(key) == v for own in rest)}
        return cast(LinkRecord, common)

    def changed(self, **conditions: Any) -> Self:
        """Apply each link keyword to all channels for which it has a meaning."""
        channels = list(self.channels)
        for keyword, value in conditions.items():
            if value is None:
                continue
            if keyword not in self.conditions:
                known = ", ".join(self.conditions)
                raise InputError(f"a network's links can change in {known}, but not in {keyword}")
            digital = keyword == "bit_error"
            fitting = [
                k
                for k, channel in enumerate(channels)
                if keyword == "packet_loss" or bool(channel.link.channel.symbols) == digital
            ]
            if not fitting:
                raise InputError(f"{keyword} has no meaning for any channel of this network")
            for k in fitting:
                link = channels[k].link.changed({keyword: value})
                channels[k] = dataclasses.replace(channels[k], link=link)
        return dataclasses.replace(self, channels=tuple(channels))

    def with_link(self, **link: Unpack[LinkKeywords]) -> Self:
        """Return the network with its channels changed as `jda.simulate` would change them."""
        return self.changed(**link)

    def check_conditions(self, other: Self) -> None:
        mine, theirs = (
            (
                list(each.parents.items()),
                [(receiver.sees, receiver.wants, receiver.dim) for receiver in each.receivers],
                [sender.bits for sender in each.transmitters],
            )
            for each in (self, other)
        )
        if mine != theirs:
            raise InputError("the network's names or wiring differ from the design's")

    def with_power(self, *, csnr: ArrayLike | None = None, lam: None = None) -> Self:
        """Return the network with the analog senders' limits at `csnr`, which is 10 log10(power).

        One value is their mean over all channel uses, and keeps the ratios between them.
        """
        analog = [sender for sender in self.transmitters if sender.power is not None]
        if lam is not None or csnr is None or not analog:
            raise InputError(
                "a network's power is the CSNR of its analog senders, and has no price"
            )
        decibel, (low, high) = as_floats("CSNR", csnr), CSNR_LIMITS
        if decibel.ndim != 1 or len(decibel) not in (1, len(analog)):
            raise InputError(f"give one CSNR, or one for each of the {len(analog)} analog senders")
        if not is_traced(decibel) and not ((low <= decibel) & (decibel <= high)).all():
            raise InputError(f"CSNR must lie between {low:g} and {high:g} dB, not {csnr!r}")
        xp, powers = namespace(self, decibel), 10 ** (decibel / 10)
        if len(powers) == 1:
            old, uses = xp.stack([s.power for s in analog]), [len(s.sends) for s in analog]
            powers = powers * old / xp.average(old, weights=np.array(uses))
        new = {s.name: xp.asarray(powers[i]) for i, s in enumerate(analog)}
        senders = (dataclasses.replace(s, power=new.get(s.name)) for s in self.transmitters)
        return dataclasses.replace(self, transmitters=tuple(senders))


def _written_sum(weights: Array, names: Sequence[str]) -> str:
    terms = []
    for weight, name in zip(weights, names, strict=True):
        if weight:
            size = "" if abs(weight) == 1 else f"{abs(weight):g} "
            terms.append(f"{'-' if weight < 0 else '+'} {size}{name}")
    return " ".join(terms).removeprefix("+ ")
