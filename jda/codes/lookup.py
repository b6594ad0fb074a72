"""What a channel's output says of a reading, as a Gaussian measurement, on any link."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jda.codes.code import fits, positive, require_fit
from jda.codes.decoder import check_gain
from jda.errors import InputError
from jda.pytree import Array, namespace, pytree

LARGEST = 1e15  # of an output or a gain


@pytree
class Lookup:
    """What one output `y` says of a standardised reading: a `place`, with a `variance`.

    Both are straight between the knots, and level past them.
    """

    y: Float[Array, " knots"]
    place: Float[Array, " knots"]
    variance: Float[Array, " knots"]

    def __call__(self, y: Array) -> tuple[Array, Array]:
        xp = namespace(self, y)
        return xp.interp(y, self.y, self.place), xp.interp(y, self.y, self.variance)


def looked_up(
    lookups: Sequence[Lookup],
    gains: Float[Array, " gains"] | None,
    y: Float[Array, " rows"],
    gain: Float[Array, " rows"],
    margin: Array | float | None = None,
) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """Return the place that each output points to, and its precision: 0 where it is absent.

    On a fading link there is a lookup for each of the `gains`, and the nearest one serves. An
    output that lies over `margin` past the knots counts as absent.
    """
    xp = namespace(lookups, y, gain)
    heard = ~xp.isnan(y) & (gain > 0)
    y = xp.where(heard, y, 0).clip(-LARGEST, LARGEST)
    gain, nearest = xp.where(heard, gain, 1).clip(1 / LARGEST, LARGEST), 0
    if gains is None:
        place, variance = lookups[0](y)
    else:
        nearest = xp.abs(xp.log(gain[:, None] / gains)).argmin(1)
        y = y * xp.asarray(gains)[nearest] / gain
        every = xp.asarray([each(y) for each in lookups])
        place, variance = every[nearest, :, np.arange(len(y))].T
    if margin is not None:
        low, high = xp.asarray([(each.y[0], each.y[-1]) for each in lookups])[nearest].T
        heard &= (y >= low - margin) & (y <= high + margin)
    return place, heard / variance


def check_lookups(lookups: Sequence[Lookup], gains: Array | None) -> None:
    """Raise a ValueError unless `looked_up` can use these tables."""
    levels = 1 if gains is None else np.size(gains)
    require_fit(gains is None or (positive(gains, levels) and _rises(gains)), "gains")
    require_fit(len(lookups) == levels > 0, "lookups")
    for each in lookups:
        knots = np.size(each.y)
        require_fit(knots > 1 and fits(each.y, knots) and _rises(each.y), "knots")
        require_fit(fits(each.place, knots) and positive(each.variance, knots), "lookups")


def stacked(xp: ModuleType, values: Sequence[ArrayLike], count: int) -> Float[Array, "*rows count"]:
    """Return a value from each of `count` senders, side by side."""
    if len(values) != count:
        raise InputError(f"this decoder takes {count} input(s), not {len(values)}")
    arrays = [xp.asarray(v, dtype=float) for v in values]
    try:
        return xp.stack(xp.broadcast_arrays(*arrays), -1)
    except ValueError:
        shapes = sorted({v.shape for v in arrays})
        raise InputError(f"the decoder's inputs differ in shape: {shapes}") from None


def as_gains(xp: ModuleType, gain: ArrayLike | None, fades: bool, shape: tuple[int, ...]) -> Array:
    """Return the gains for outputs of this shape, whose last axis runs over the senders."""
    check_gain(fades, gain)
    if isinstance(gain, tuple | list) and len(gain) == shape[-1]:
        gain = stacked(xp, gain, shape[-1])
    try:
        return xp.broadcast_to(xp.asarray(1.0 if gain is None else gain, dtype=float), shape)
    except ValueError:
        raise InputError(f"gain must have shape {shape}, or be one array for each sender") from None


def _rises(table: Array) -> bool:
    return bool((np.diff(table) > 0).all())
