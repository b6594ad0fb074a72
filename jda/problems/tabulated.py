"""A user's density, held as a table so that it can be traced, sampled and stored."""

from collections.abc import Callable

import jax
import numpy as np
import scipy
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.distributions import Distribution, as_floats, uniform, unless_traced
from jda.pytree import Array, is_traced, namespace, pytree

POINTS_BY_DIM = {1: 4096, 2: 512, 3: 96, 4: 32}


@pytree
class Tabulated(Distribution):
    """A density on a box, given at the centres of equal cells and interpolated between them."""

    low: Array
    high: Array
    values: Array

    @property
    def dim(self) -> int:
        return self.low.shape[-1]

    def log_density(self, v: Array) -> Array:
        xp = namespace(self, v)
        index = (v - self.low) / (self.high - self.low) * np.array(self.values.shape) - 0.5
        images = scipy.ndimage if xp is np else jax.scipy.ndimage
        coordinates = list(xp.moveaxis(index, -1, 0))
        value = images.map_coordinates(self.values, coordinates, order=1, mode="nearest")
        return xp.log(xp.maximum(value, xp.finfo(value.dtype).tiny))

    @property
    def _step(self) -> np.ndarray:
        return unless_traced(self).asarray(self.high - self.low) / np.array(self.values.shape)

    @property
    def _mass(self) -> np.ndarray:
        values = unless_traced(self).asarray(self.values)
        return values / values.sum()

    def _corners(self, cells: np.ndarray) -> np.ndarray:
        xp = namespace(cells)
        index = xp.stack(xp.unravel_index(cells, self.values.shape), -1)
        return index * self._step + xp.asarray(self.low)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        # A uniform place in the cell, plus one more uniform draw, gives the interpolated density.
        cells = rng.choice(self.values.size, count, p=self._mass.ravel())
        offset = rng.random((2, count, self.dim)).sum(0) - 0.5
        v, (low, high) = self._corners(cells) + offset * self._step, (self.low, self.high)
        xp = namespace(v)
        return xp.where(v < low, 2 * low - v, xp.where(v > high, 2 * high - v, v))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        xp, shape = unless_traced(self), self.values.shape
        shares = (np.indices(shape).reshape(self.dim, -1).T + 0.5) / shape
        points = xp.asarray(self.low) + shares * xp.asarray(self.high - self.low)
        mass = xp.ravel(self.values) / xp.sum(self.values)
        mean = mass @ points
        return mean, (points - mean).T * mass @ (points - mean)

    def extent(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        if is_traced(self):
            return self.low, self.high  # type: ignore[return-value]
        first, last = np.zeros((2, self.dim))
        for axis in range(self.dim):
            marginal = np.moveaxis(self._mass, axis, 0).reshape(self.values.shape[axis], -1).sum(1)
            first[axis] = np.argmax(marginal.cumsum() > tail)
            last[axis] = np.argmax(marginal[::-1].cumsum() > tail)
        return np.asarray(self.low) + first * self._step, np.asarray(self.high) - last * self._step

    def detail(self) -> np.ndarray:
        # The Fisher information along an axis is 1 / variance for a Gaussian.
        root = np.sqrt(self._mass)
        fisher = np.array([4 * (np.diff(root, axis=a) ** 2).sum() for a in range(self.dim)])
        width = np.asarray(self.high - self.low)
        return np.clip(0.7 * self._step / np.sqrt(fisher + 1e-30), self._step, width / 16)


def from_density(
    density: Callable[..., ArrayLike], low: ArrayLike, high: ArrayLike, points: int | None = None
) -> Tabulated:
    """Return the law with this density on the box from `low` to `high`.

    `density` takes one array for each coordinate and need not be normalised. It is read once, at
    `points` places along each axis.

    >>> ramp = from_density(lambda x: x, 0, 1)
    >>> round(float(ramp.moments()[0][0]), 4)
    0.6667
    """
    box = uniform(low, high)
    if box.dim not in POINTS_BY_DIM:
        raise InputError(f"a density may have at most {max(POINTS_BY_DIM)} coordinates")
    count = points or POINTS_BY_DIM[box.dim]
    step = (box.high - box.low) / count
    axes = (box.low + (np.arange(count)[:, None] + 0.5) * step).T
    coordinates = np.meshgrid(*axes, indexing="ij")
    values = np.asarray(density(*coordinates), float)
    if values.shape != coordinates[0].shape or not np.isfinite(values).all():
        raise InputError("the density must return one finite number for each point")
    if values.min() < 0 or values.max() == 0:
        raise InputError("the density must not be negative, and must be positive somewhere")
    return Tabulated(box.low, box.high, as_floats("density", values / values.sum() / step.prod()))
