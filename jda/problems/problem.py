"""The one problem behind every setting whose rows are independent."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import jax
import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems import links
from jda.problems.base import OneReceiver, Terminal
from jda.problems.channels import AnalogChannel, Channel
from jda.problems.distributions import Distribution, as_floats, with_correlation
from jda.problems.links import Access, PacketLoss, SeparateChannels, SideLink
from jda.problems.objective import (
    ControlEffort,
    Cost,
    Free,
    InputTarget,
    LinearTarget,
    Power,
    Target,
)
from jda.problems.responses import AdditiveNoise
from jda.pytree import Array, is_traced, namespace, pytree, static

CSNR_LIMITS = (-30.0, 50.0)


@pytree
class Problem(OneReceiver):
    """Senders, a channel, one decoder, and a limit or a price on what the senders pay.

    Sender 1 reads the first `source_dim` coordinates of `source`. The other senders share the
    rest evenly; where there are none, the rest is the decoder's side information, and may be
    empty. Build one with `jda.side_info` or the like. It is a pytree.

    Attributes:
        channel: What happens to each channel use.
        loss: Whether a channel's output may be absent.
        access: Whether the senders have a channel each.
        side: What happens to the side information.
        cost: What a sender pays for its input.
        weights: The weight of each estimated value's squared error in the distortion D.
        signal: The numerator of the SNR.
        csnr: The power limit in dB: one value for the mean over all channels, or one for each
            sender. None if `lam` is given, and on a digital link.
        lam: The price of each sender's payment. None if `csnr` is given, and on a digital link.
        channel_dims: Channel uses for each sender.
    """

    source: Distribution
    channel: Channel
    loss: PacketLoss | None
    access: Access
    side: SideLink
    cost: Cost
    target: Target
    weights: Array
    signal: Array
    csnr: Array | None
    lam: Array | None
    source_dim: int = static()
    channel_dims: tuple[int, ...] = static()
    setting: str = static()
    conditions: ClassVar[tuple[str, ...]] = (
        *("rho", "rho_range", "peak", "adc", "fading", "channel"),
        *("bits", "bit_error", "packet_loss", "side_loss", "drift"),
    )

    def __init__(
        self,
        source: Distribution,
        noise: Distribution | None = None,
        target: Target | None = None,
        weights: Array | None = None,
        signal: Array | None = None,
        csnr: Array | None = None,
        lam: Array | None = None,
        source_dim: int = 1,
        channel_dims: tuple[int, ...] = (1,),
        setting: str = "",
        control: bool = False,
        *,
        channel: Channel | None = None,
        loss: PacketLoss | None = None,
        access: Access | None = None,
        side: SideLink | None = None,
        cost: Cost | None = None,
    ) -> None:
        """`noise` stands for an additive channel, and `control` for Witsenhausen's problem."""
        if noise is not None:
            response = AdditiveNoise(noise)
            analog = channel if isinstance(channel, AnalogChannel) else AnalogChannel(response)
            channel = dataclasses.replace(analog, response=response)
        if control:
            cost, target = ControlEffort(), InputTarget()
        vars(self).update(  # as the class is frozen
            source=source,
            channel=channel,
            loss=loss,
            access=access or SeparateChannels(),
            side=side or SideLink(),
            cost=cost or Power(),
            target=target,
            weights=weights,
            signal=signal,
            csnr=csnr,
            lam=lam,
            source_dim=source_dim,
            channel_dims=channel_dims,
            setting=setting,
        )

    @property
    def link(self) -> links.Link:
        return links.Link(self.channel, self.loss)

    @property
    def columns(self) -> int:
        return self.source.dim

    @property
    def parts(self) -> tuple[slice, ...]:
        """Where each sender's reading, and then a lone sender's side information, lies."""
        ends = np.cumsum([0, *self.dims]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimensions of the parts."""
        others = max(self.senders - 1, 1)
        return self.source_dim, *[(self.source.dim - self.source_dim) // others] * others

    @property
    def terminals(self) -> tuple[Terminal, ...]:
        return tuple(map(Terminal, self.parts, self.dims, self.channel_dims))

    @property
    def ports(self) -> list[Sequence[int]]:
        return self.access.ports(self.senders)

    @property
    def law(self) -> Distribution:
        return self.side.seen(self.source, self.side_part)

    @property
    def scalar(self) -> bool:
        """Whether every encoder maps one number to one number."""
        return all(each.dim == each.uses == 1 for each in self.terminals)

    @property
    def estimates_readings(self) -> bool:
        read = self.side_part.start
        return isinstance(self.target, LinearTarget) and len(self.weights) == read

    @property
    def control(self) -> bool:
        """Whether this is Witsenhausen's problem."""
        return isinstance(self.cost, ControlEffort)

    def targets(self, v: Array) -> Array:
        """Return the values to estimate, (..., m), at source points of shape (..., dim)."""
        return self.target(v, self.parts)

    def wanted(self, rows: Array, sent: Sequence[Array]) -> Array:
        with jax.enable_x64():
            return np.asarray(self.targets(rows)) + self.target.input_share * sent[0][:, :1]

    def power_limits(self) -> Any:
        if self.csnr is None:
            return None
        xp = namespace(self.csnr) if is_traced(self.csnr) else np
        return (
            10 ** (xp.asarray(self.csnr) / 10) * self.noise_variance * np.array(self.channel_dims)
        )

    @property
    def shared_power(self) -> bool:
        return self.csnr is not None and self.csnr.shape[-1] == 1

    @property
    def may_spare_power(self) -> bool:
        """Whether the CSNR is only an upper limit, since more power can do harm."""
        return self.channel.saturates or self.access.interfere

    def power_gains(self, powers: np.ndarray) -> np.ndarray:
        """Return the factor on each encoder that takes these powers to the limit exactly."""
        limits = self.power_limits()
        if limits is None:
            return np.ones(len(powers))
        if self.shared_power:
            limits, powers = (np.full(len(powers), each.sum()) for each in (limits, powers))
        return np.sqrt(limits / np.where(powers > 0, powers, limits))

    def with_power(
        self, *, csnr: ArrayLike | None = None, lam: ArrayLike | None = None
    ) -> "Problem":
        """Return the same problem under another power limit or price."""
        if self.channel.symbols:
            if csnr is not None or lam is not None:
                raise InputError("a digital link has bits in place of a CSNR or lambda, not both")
            return self
        if (csnr is None) == (lam is None):
            raise InputError("give the power either as a CSNR or as lambda, and not as both")
        if csnr is not None:
            if not self.cost.homogeneous:
                raise InputError(f"{self.setting} prices its input, and takes no CSNR")
            limit = self._for_senders("CSNR", csnr)
            low, high = CSNR_LIMITS
            if not is_traced(limit) and not ((low <= limit) & (limit <= high)).all():
                raise InputError(f"CSNR must lie between {low:g} and {high:g} dB, not {csnr!r}")
            return dataclasses.replace(self, csnr=limit, lam=None)
        price = self._for_senders("lambda", lam)
        if not is_traced(price) and (price <= 0).any():
            raise InputError(f"lambda must be positive, not {lam!r}")
        price = price * namespace(price).ones(self.senders)
        return dataclasses.replace(self, csnr=None, lam=price)

    def with_link(self, **link: Unpack[links.LinkKeywords]) -> "Problem":
        """Return the same problem with these properties of its link changed."""
        changes = links.given(link, self.setting, ("side_loss", "drift") if self.side_dim else ())
        if not changes:
            return self
        if self.target.input_share:
            raise InputError(f"{self.setting} is defined on an ideal link, without {[*changes][0]}")
        new = self.link.changed(changes)
        if self.access.interfere and (new.channel.symbols or new.channel.fades):
            name = "fading" if new.channel.fades else "bits"
            raise InputError(f"a shared channel adds amplitudes as they are, and takes no {name}")
        problem = dataclasses.replace(
            self, channel=new.channel, loss=new.loss, side=links.changed_side(self.side, changes)
        )
        if not new.channel.symbols:
            return problem
        if not self.scalar:
            raise InputError("a digital link serves scalar sources, with one word for each reading")
        return dataclasses.replace(problem, cost=Free(), csnr=None, lam=None)

    def changed(
        self,
        rho: float | None = None,
        rho_range: Sequence[float] | None = None,
        **link: Any,
    ) -> "Problem":
        problem = self.with_link(**link)
        if rho is None and rho_range is None:
            return problem
        if not self.dims[1]:
            raise InputError(f"{self.setting} has one reading, and no correlation to change")
        source = with_correlation(self.source, self.dims, rho, rho_range)
        return dataclasses.replace(problem, source=source)

    def _for_senders(self, name: str, value: ArrayLike | None) -> Array:
        values = as_floats(name, value)
        if values.ndim != 1 or len(values) not in (1, self.senders):
            wanted = "one value" if self.senders == 1 else "one value, or one for each sender,"
            raise InputError(f"{self.setting} takes {wanted} of {name}, not {values.size}")
        return values
