"""What every problem tells those who measure and report on its codes."""

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from jda.errors import InputError
from jda.problems.channels import Channel, LinkRecord
from jda.problems.distributions import Distribution
from jda.problems.links import Link, SideLink
from jda.pytree import Array, is_traced

SILENCE = 1e-30  # stands for no power at all, which has no value in dB


def decibels(ratio: Array | float) -> float:
    return float(10 * np.log10(ratio))


class BaseProblem(abc.ABC):
    """Who sees what, over which links, and what is to be estimated.

    A *row* holds all of the source's variables at one step.

    Attributes:
        sequential: Rows depend on those before them, so that their order matters.
        conditions: The keywords of `changed`.
    """

    sequential: ClassVar[bool] = False
    conditions: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:  # each of these is a field of some problems, and a property of others

        @property
        def setting(self) -> str:
            """The name of this kind of problem."""

        @property
        def weights(self) -> Array:
            """The weight of each estimate's square error in the distortion D."""

        @property
        def signal(self) -> Array:
            """The numerator of the SNR."""

        @property
        def channel_dims(self) -> tuple[int, ...]:
            """Each sender's channel uses for one row."""

    @property
    @abc.abstractmethod
    def columns(self) -> int:
        """How many numbers a row has."""

    @property
    @abc.abstractmethod
    def law(self) -> Distribution:
        """The law of one row, with any side information as it reaches a decoder."""

    @abc.abstractmethod
    def wanted(self, rows: Array, sent: Sequence[Array]) -> Array:
        """Return what the decoders should say, (n, m), for these rows and channel inputs."""

    @abc.abstractmethod
    def additive_noise(self) -> tuple[Distribution, int] | None:
        """Return the law of the noise and its draws for one row, if a simulation may supply it."""

    @abc.abstractmethod
    def csnr_db(self, powers: np.ndarray) -> list[float]:
        """Return each sender's E|U|^2 as a CSNR. A digital link has none."""

    @abc.abstractmethod
    def keywords(self) -> LinkRecord:
        """Return how the links differ from ideal ones, under the names of their keywords."""

    @abc.abstractmethod
    def changed(self, **conditions: Any) -> Self:
        """Return the problem under other test conditions."""

    @abc.abstractmethod
    def check_conditions(self, other: Self) -> None:
        """Refuse a problem of this class in which this one's codes cannot run."""

    @property
    def senders(self) -> int:
        return len(self.channel_dims)

    def target_names(self, columns: Sequence[str]) -> list[str]:
        """Return what to call each estimate, for rows with these `columns`."""
        count = len(self.weights)
        return ["the target"] if count == 1 else [f"target {k + 1}" for k in range(count)]

    def signal_of(self, variances: np.ndarray) -> float:
        """Return the numerator of the SNR for targets that have these variances."""
        return float(variances.sum())

    def snr_db(self, distortion: float) -> float:
        """Return a distortion as an SNR in dB."""
        return decibels(self.signal / max(distortion, SILENCE * float(self.signal)))

    def mean_csnr_db(self, csnr_db: Sequence[float]) -> float | None:
        """Return the CSNR of the mean power over all channel uses."""
        if not len(csnr_db):
            return None
        return decibels(np.average(10 ** (np.array(csnr_db) / 10), weights=self.channel_dims))


class Terminal(NamedTuple):
    """One sender: its `part` of the source's coordinates, their number, and its channel uses."""

    part: slice
    dim: int
    uses: int


class OneReceiver(BaseProblem):
    """Senders whose links are all alike, and lead to one decoder."""

    if TYPE_CHECKING:

        @property
        def link(self) -> Link:
            """What happens to the input of each port."""

        @property
        def channel(self) -> Channel:
            """What happens to each channel use that is not lost."""

        @property
        def side(self) -> SideLink:
            """What happens to the side information."""

    @property
    @abc.abstractmethod
    def terminals(self) -> tuple[Terminal, ...]:
        """The senders."""

    @property
    @abc.abstractmethod
    def ports(self) -> list[Sequence[int]]:
        """For each channel output that the decoder takes, the senders that it carries."""

    @property
    @abc.abstractmethod
    def shared_power(self) -> bool:
        """Whether one limit covers all senders together."""

    @abc.abstractmethod
    def power_limits(self) -> Any:
        """Return each sender's E|U|^2 at the CSNR, or None. A shared limit is split evenly."""

    @property
    def estimates_readings(self) -> bool:
        """Whether the decoder estimates the senders' readings, and not a function of them."""
        return True

    @property
    def port_dims(self) -> tuple[int, ...]:
        """The channel uses of each port."""
        return tuple(self.channel_dims[port[0]] for port in self.ports)

    @property
    def side_part(self) -> slice:
        """Where the side information lies in a row. It is empty where there is none."""
        return slice(self.terminals[-1].part.stop, self.columns)

    @property
    def side_dim(self) -> int:
        return self.side_part.stop - self.side_part.start

    @property
    def noise(self) -> Any:
        """The scalar law of the noise in each channel use; None on a digital link."""
        return self.channel.noise

    @property
    def noise_variance(self) -> Any:
        variance = self.channel.unit**2
        return variance if is_traced(variance) else float(variance)

    def target_names(self, columns: Sequence[str]) -> list[str]:
        own = list(columns[: len(self.weights)])
        return own if self.estimates_readings else super().target_names(columns)

    def additive_noise(self) -> tuple[Distribution, int] | None:
        return (self.noise, sum(self.port_dims)) if self.channel.adds_noise else None

    def csnr_db(self, powers: np.ndarray) -> list[float]:
        per_use = powers / np.array(self.channel_dims) / self.noise_variance
        return [] if self.channel.symbols else [decibels(max(each, SILENCE)) for each in per_use]

    def check_conditions(self, other: Self) -> None:
        if (other.terminals, other.columns) != (self.terminals, self.columns):
            raise InputError("the problem's dimensions differ from the design's")
        if other.channel.symbols != (symbols := self.channel.symbols):
            kind = f"sends {symbols.bit_length() - 1} bits" if symbols else "is analog"
            raise InputError(f"this design {kind}, and a simulation cannot change its bits")
        if other.port_dims != self.port_dims:
            raise InputError("the problem's link is of another kind than the design's")

    def keywords(self) -> LinkRecord:
        """
        >>> import jda
        >>> jda.side_info(0.9, csnr=10, adc=(4, 25), fading="rayleigh").keywords()
        {'adc': '4:25', 'fading': 'rayleigh'}
        """
        shared: LinkRecord = {"shared_channel": True} if len(self.ports) < self.senders else {}
        return shared | self.link.keywords() | self.side.keywords()
