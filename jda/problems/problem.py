"""The one problem behind every setting."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.distributions import Distribution, as_floats
from jda.problems.targets import Target
from jda.pytree import Array, is_traced, namespace, pytree, static

CSNR_LIMITS = (-30.0, 50.0)


@pytree
class Problem:
    """One or two senders, one decoder, and a limit or a price on power.

    `source` is the joint law of two parts, split after `source_dim` coordinates. The first part
    goes to sender 1. The second goes to sender 2 if there is one, and otherwise to the decoder as
    side information; it may be empty. Build problems with the functions of `jda.problems.settings`.

    Attributes:
        noise: The scalar law of the noise, independent in each channel use.
        weights: The weight of each estimated value's squared error in the distortion D.
        signal: The numerator of the SNR.
        csnr: The power limit in dB: one value for the mean over all channels, or one for each
            sender. None if `lam` is given.
        lam: The price of each sender's power. None if `csnr` is given.
        channel_dims: Channel uses for each sender.
        control: Witsenhausen's form: the sender pays for U - X, and the decoder estimates U.
    """

    source: Distribution
    noise: Distribution
    target: Target
    weights: Array
    signal: Array
    csnr: Array | None
    lam: Array | None
    source_dim: int = static()
    channel_dims: tuple[int, ...] = static()
    setting: str = static()
    control: bool = static(default=False)

    @property
    def senders(self) -> int:
        return len(self.channel_dims)

    @property
    def parts(self) -> tuple[slice, slice]:
        """Where the two parts lie among the source's coordinates."""
        return slice(0, self.source_dim), slice(self.source_dim, self.source.dim)

    @property
    def dims(self) -> tuple[int, int]:
        """The dimensions of the two parts."""
        return self.source_dim, self.source.dim - self.source_dim

    @property
    def scalar(self) -> bool:
        """Whether every encoder maps one number to one number."""
        return {*self.dims[: self.senders], *self.channel_dims} == {1}

    @property
    def noise_variance(self) -> float:
        return float(self.noise.moments()[1][0, 0])

    def targets(self, v: Array) -> Array:
        """Return the values to estimate, (..., m), at source points of shape (..., dim)."""
        return self.target(v, self.source_dim)

    def power_limits(self) -> np.ndarray | None:
        """Return each sender's E|U|^2 at the CSNR. A shared limit is split evenly."""
        if self.csnr is None:
            return None
        return 10 ** (np.asarray(self.csnr) / 10) * self.noise_variance * self.channel_dims

    @property
    def shared_power(self) -> bool:
        """Whether one limit covers all senders together."""
        return self.csnr is not None and self.csnr.shape[-1] == 1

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
        if (csnr is None) == (lam is None):
            raise InputError("give the power either as a CSNR or as lambda, and not as both")
        if csnr is not None:
            if self.control:
                raise InputError("Witsenhausen's problem prices its input by k, not by a CSNR")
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

    def _for_senders(self, name: str, value: Any) -> Array:
        values = as_floats(name, value)
        if values.ndim != 1 or len(values) not in (1, self.senders):
            wanted = "one value" if self.senders == 1 else "one value, or one for each sender,"
            raise InputError(f"{self.setting} takes {wanted} of {name}, not {values.size}")
        return values
