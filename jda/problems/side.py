"""What can go wrong with side information."""

import dataclasses
import functools

import numpy as np
import scipy

from jda.errors import InputError
from jda.problems.channels import LinkRecord
from jda.problems.distributions import Distribution, GaussianMixture, NoisyCopy
from jda.problems.tabulated import Tabulated
from jda.pytree import Array, pytree

REACH = 6.0  # deviations of the drift by which a tabulated law is widened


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
