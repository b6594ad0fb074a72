"""Sensors whose own past, and each other's, is the decoder's side information."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems import links, settings
from jda.problems.base import OneReceiver, Terminal
from jda.problems.channels import AnalogChannel, Channel
from jda.problems.distributions import Distribution, as_floats, checked_rho, gaussian
from jda.problems.links import SideLink
from jda.problems.markov import MOST_SENSORS, Autoregression, Markov
from jda.problems.problem import Problem
from jda.problems.responses import AdditiveNoise
from jda.pytree import Array, is_traced, pytree, static


@pytree
class Stream(OneReceiver):
    """Sensors' readings, their links, and the limit on each one's power in dB. See `stream`."""

    source: Markov | Autoregression
    link: links.Link
    csnr: float | None = static()
    memory: int = static(default=0)
    setting: ClassVar[str] = "stream"
    side: ClassVar[SideLink] = SideLink()
    sequential: ClassVar[bool] = True
    conditions: ClassVar[tuple[str, ...]] = (
        *("rho", "peak", "adc", "fading", "channel"),
        *("bits", "bit_error", "packet_loss", "burst"),
    )

    @property
    def columns(self) -> int:
        return np.size(self.source.mean)

    @property
    def law(self) -> Distribution:
        law, count = Autoregression.of(self.source), self.columns
        units = np.outer(law.deviation, law.deviation)
        return gaussian(law.mean, units * law.stationary_covariance()[:count, :count])

    @property
    def terminals(self) -> tuple[Terminal, ...]:
        return tuple(Terminal(slice(i, i + 1), 1, 1) for i in range(self.columns))

    @property
    def channel_dims(self) -> tuple[int, ...]:
        return (1,) * self.columns

    @property
    def ports(self) -> list[Sequence[int]]:
        return [[i] for i in range(self.columns)]

    @property
    def weights(self) -> Array:
        return np.ones(self.columns)

    @property
    def signal(self) -> Array:
        return np.sum(self.source.deviation**2)

    @property
    def shared_power(self) -> bool:
        return self.csnr is not None and self.columns == 1

    @property
    def channel(self) -> Channel:
        return self.link.channel

    @property
    def power(self) -> float:
        """The limit on the mean square input."""
        return np.inf if self.csnr is None else 10 ** (self.csnr / 10) * self.noise_variance

    @property
    def peak(self) -> float | None:
        return self.keywords().get("peak")

    @property
    def bits(self) -> int | None:
        return self.keywords().get("bits")

    @property
    def bit_error(self) -> float:
        return self.keywords().get("bit_error", 0.0)

    @property
    def packet_loss(self) -> float:
        return float(self.link.loss_rate)

    @property
    def one_step(self) -> Problem:
        """A side-information problem over the same channel, with a stand-in for its source."""
        return settings.side_info(0.0, csnr=self.csnr, channel=self.channel)

    def power_limits(self) -> np.ndarray | None:
        return None if self.csnr is None else np.full(self.senders, self.power)

    def wanted(self, rows: Array, sent: Sequence[Array]) -> Array:
        return rows

    def with_power(self, *, csnr: ArrayLike | None = None) -> "Stream":
        """Return the same stream under another power limit."""
        if csnr is None and not self.channel.symbols:
            raise InputError("give a stream's link as a CSNR, or as bits")
        problem = dataclasses.replace(self, csnr=None if csnr is None else _one("CSNR", csnr))
        _ = problem.one_step  # which checks the limit
        return problem

    def with_link(self, **link: Unpack[links.LinkKeywords]) -> "Stream":
        """Return the same stream with these properties of its link changed."""
        changes = links.given(link, self.setting, ["burst"])
        for name in {"peak", "bit_error", "packet_loss"} & set(changes):
            changes[name] = _one(name.replace("_", " "), changes[name])
        if changes.get("bit_error") == 0 and not self.channel.symbols:
            del changes["bit_error"]
        new = self.link.changed(changes)
        return dataclasses.replace(self, link=new if new.loss_rate else links.Link(new.channel))

    def changed(self, rho: float | None = None, **link: Any) -> "Stream":
        problem = self.with_link(**link)
        if rho is None:
            return problem
        return dataclasses.replace(problem, source=self.source.with_rho(_rho(rho)))

    def transmit(self, u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return what is received for the inputs `u`: NaN where nothing is sent, or it is lost."""
        return self.link.transmit(u, rng)[0]


def stream(
    rho: float,
    *,
    csnr: float | None = None,
    peak: float | None = None,
    bits: int | None = None,
    bit_error: float = 0.0,
    packet_loss: float = 0.0,
    memory: int = 0,
    senders: int = 1,
    rho_space: float | None = None,
    noise: settings.Law = "gaussian",
    **link: Any,
) -> Stream:
    """Gauss-Markov readings of unit variance, with correlation `rho` from one to the next.

    Args:
        csnr: The limit on mean power in dB, over the variance of the `noise`.
        peak: No input exceeds this in magnitude.
        bits: A digital link of so many bits for each reading, in place of `csnr`.
        bit_error: The probability that a bit flips.
        packet_loss: The probability that nothing arrives of a reading.
        memory: How many readings a sensor may keep, 0 or 1.
        senders: How many sensors there are. Each has its own link, and its own limit on power.
        rho_space: The correlation between any two of them at one step. By default 0.
        link: The link's other keywords: `adc`, `fading`, `channel` and `burst`.

    >>> stream(0.99, csnr=20).power
    100.0
    """
    ideal = links.Link(AnalogChannel(AdditiveNoise(settings.noise_law(noise))))
    link |= {"peak": peak, "bits": bits, "bit_error": bit_error, "packet_loss": packet_loss}
    law = _law(_rho(rho), links.whole("senders", senders, MOST_SENSORS), rho_space)
    problem = Stream(law, ideal, None, links.whole("memory", memory, 1, least=0))
    return problem.with_link(**link).with_power(csnr=csnr)


def _law(rho: float, senders: int, rho_space: float | None) -> Markov | Autoregression:
    if senders == 1:
        if rho_space is not None:
            raise InputError("rho_space (--rho-space) is between sensors: give two or more senders")
        return Markov.gaussian(rho)
    try:
        between = float(checked_rho(_one("rho", rho_space or 0), senders))
    except InputError as error:
        raise InputError(f"between sensors (rho_space), {error}") from None
    return Autoregression.gaussian(rho, senders, between)


def _rho(rho: float) -> float:
    return float(checked_rho(_one("rho", rho), 2))


def _one(name: str, value: ArrayLike) -> float:
    """Return `value`, or its only item, as a finite float."""
    if is_traced(value):
        raise InputError(f"a stream's {name} cannot be traced by jit, grad or vmap")
    values = as_floats(name, value)
    if values.size != 1:
        raise InputError(f"a stream takes one value of {name}, not {values.size}")
    return float(values.item())
