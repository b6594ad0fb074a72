"""Probability laws for sources and channel noise, and the correlations that tie readings."""

import abc
import dataclasses
import functools
import statistics
from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.pytree import Array, is_traced, namespace, pytree

RHO_LIMIT = 0.9999
RHO_NODES = 5  # Gauss points that stand for a range of correlations, for each decade of 1 - |rho|


class Distribution(abc.ABC):
    """A law on R^dim.

    `log_density` and `moments`, and a noise's `extent`, also run under JAX, and so does `sample`
    with the generator of `jda.problems.random`. The other methods plan grids in NumPy.
    """

    @property
    @abc.abstractmethod
    def dim(self) -> int:
        """The number of coordinates."""

    @property
    def smooth(self) -> bool:
        """Whether the density has no edge or kink, so that a coarse grid integrates it well."""
        return False

    @abc.abstractmethod
    def log_density(self, v: Array) -> Array:
        """Return the log density at points of shape (..., dim) that lie within `extent`."""

    @abc.abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw an array of shape (count, dim)."""

    @abc.abstractmethod
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the covariance matrix."""

    @abc.abstractmethod
    def extent(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of a box that leaves about `tail` of the mass past each face."""

    @abc.abstractmethod
    def detail(self) -> np.ndarray:
        """Return, for each axis, the shortest length over which the density changes much."""


@pytree
class GaussianMixture(Distribution):
    """Gaussian components: weights (n,), means (n, dim) and covariances (n, dim, dim)."""

    weights: Array
    means: Array
    covariances: Array

    @property
    def dim(self) -> int:
        return self.means.shape[-1]

    @property
    def smooth(self) -> bool:
        return True

    def log_density(self, v: Array) -> Array:
        xp = namespace(self, v)
        if self.dim == 1:  # a filter asks at every step, and should not call LAPACK for it
            whiten = 1 / xp.sqrt(self.covariances)
        else:
            whiten = xp.linalg.inv(xp.linalg.cholesky(self.covariances))
        determinants = xp.diagonal(whiten, axis1=1, axis2=2).prod(1)
        heights = xp.log(self.weights * determinants) - self.dim * np.log(2 * np.pi) / 2
        terms = (
            height - 0.5 * sum(((v - mean) @ row) ** 2 for row in rows)
            for height, mean, rows in zip(heights, self.means, whiten, strict=True)
        )
        return functools.reduce(xp.logaddexp, terms)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.coloured(self.components(rng, count), rng.standard_normal((count, self.dim)))

    def components(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw the indices of components."""
        weights = unless_traced(self).asarray(self.weights, float)
        return rng.choice(len(weights), count, p=weights / weights.sum())

    def coloured(self, which: np.ndarray, white: np.ndarray) -> np.ndarray:
        """Turn standard normal rows into draws of these components."""
        own, xp, v = unless_traced(self), namespace(white), white
        factors = own.linalg.cholesky(own.asarray(self.covariances))
        for k, (mean, factor) in enumerate(zip(own.asarray(self.means), factors, strict=True)):
            drawn = white @ factor.T + mean
            v = xp.where(which[:, None] == k, drawn, v) if k else drawn
        return v

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        xp = unless_traced(self)
        weights, means = xp.asarray(self.weights), xp.asarray(self.means)
        mean = weights @ means
        between = (means - mean).T * weights @ (means - mean)
        return mean, between + xp.tensordot(weights, xp.asarray(self.covariances), 1)

    def extent(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        xp = unless_traced(self)
        deviations = xp.sqrt(xp.diagonal(self.covariances, axis1=1, axis2=2))
        reach = normal_reach(xp.minimum(tail / xp.asarray(self.weights), 0.5))[:, None] * deviations
        return xp.min(self.means - reach, 0), xp.max(self.means + reach, 0)

    def detail(self) -> np.ndarray:
        precisions = np.diagonal(np.linalg.inv(self.covariances), axis1=1, axis2=2)
        return precisions.max(0) ** -0.5


@pytree
class Laplace(Distribution):
    """Independent Laplace coordinates, each with a mean and a standard deviation."""

    mean: Array
    deviation: Array
    DECAY: ClassVar[float] = 2**0.5

    @property
    def dim(self) -> int:
        return self.mean.shape[-1]

    def log_density(self, v: Array) -> Array:
        xp, rate = namespace(self, v), self.DECAY / self.deviation
        return (xp.log(rate / 2) - rate * xp.abs(v - self.mean)).sum(-1)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.laplace(self.mean, self.deviation / self.DECAY, (count, self.dim))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        xp = unless_traced(self)
        return xp.asarray(self.mean), xp.diag(xp.square(self.deviation))

    def extent(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        mean, covariance = self.moments()
        reach = -np.log(2 * tail) * covariance.diagonal() ** 0.5 / self.DECAY
        return mean - reach, mean + reach

    def detail(self) -> np.ndarray:
        return np.asarray(self.deviation) / 3


@pytree
class Uniform(Distribution):
    """The uniform law on a box."""

    low: Array
    high: Array

    @property
    def dim(self) -> int:
        return self.low.shape[-1]

    def log_density(self, v: Array) -> Array:
        return 0 * v[..., 0] - namespace(self).log(self.high - self.low).sum()

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.uniform(self.low, self.high, (count, self.dim))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        xp = unless_traced(self)
        low, high = xp.asarray(self.low), xp.asarray(self.high)
        return (low + high) / 2, xp.diag((high - low) ** 2 / 12)

    def extent(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        return unless_traced(self).asarray(self.low), unless_traced(self).asarray(self.high)

    def detail(self) -> np.ndarray:
        return np.asarray(self.high - self.low) / 16


@pytree
class NoisyCopy(Distribution):
    """The pair (X, rho X + sqrt(1 - rho^2) W): any X, and a standard Gaussian W.

    `extra` is the variance of any further Gaussian error on the copy.
    """

    original: Distribution
    rho: Array
    extra: Array | None = None

    @property
    def dim(self) -> int:
        return 2 * self.original.dim

    def log_density(self, v: Array) -> Array:
        xp, variance = namespace(self, v), self._spread**2
        x, z = xp.split(v, 2, axis=-1)
        link = -0.5 * ((z - self.rho * x) ** 2 / variance + xp.log(2 * np.pi * variance))
        return self.original.log_density(x) + link.sum(-1)

    @property
    def _spread(self) -> Array:
        return (1 - self.rho**2 + (0 if self.extra is None else self.extra)) ** 0.5

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        x = self.original.sample(rng, count)
        copy = self.rho * x + self._spread * rng.standard_normal(x.shape)
        return namespace(x).hstack([x, copy])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean, covariance = self.original.moments()
        xp = unless_traced(self)
        gains = xp.array([1.0, self.rho])
        added = xp.kron(xp.diag(xp.array([0, self._spread**2])), np.eye(len(mean)))
        return xp.kron(gains, mean), xp.kron(xp.outer(gains, gains), covariance) + added

    def extent(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.original.extent(tail)
        ends, reach = float(self.rho) * np.stack([low, high]), normal_reach(tail) * self._spread
        return np.r_[low, ends.min(0) - reach], np.r_[high, ends.max(0) + reach]

    def detail(self) -> np.ndarray:
        own = self.original.detail()
        return np.r_[np.minimum(own, self._spread), np.full_like(own, self._spread)]


def is_normal(law: Distribution) -> bool:
    """Say whether `law` is one Gaussian."""
    return isinstance(law, GaussianMixture) and len(law.weights) == 1


def normal_reach(tail: Array | float) -> Any:
    """Return how many deviations out a Gaussian has this probability left, without SciPy."""
    if is_traced(tail):
        return -jax.scipy.special.ndtri(tail)
    return -np.vectorize(statistics.NormalDist().inv_cdf)(tail)


def unless_traced(law: Distribution) -> ModuleType:
    """Return NumPy, unless the law's numbers are traced."""
    return jnp if is_traced(law) else np


def as_floats(name: str, value: ArrayLike | None, ndmin: int = 1) -> Any:
    """Return `value` as an array of finite floats, or name it in an error."""
    try:
        array = (jnp if is_traced(value) else np).array(value, dtype=float, ndmin=ndmin)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be made of numbers, not {value!r}") from None
    except OverflowError:
        raise InputError(f"{name} holds a whole number that is too large") from None
    if not is_traced(array) and not (array.size and np.isfinite(array).all()):
        raise InputError(f"{name} must be finite, not {value!r}")
    return array


def gaussian_mixture(
    weights: ArrayLike, means: ArrayLike, covariances: ArrayLike
) -> GaussianMixture:
    """Return a mixture of Gaussians. Scalar components take a list of means and of variances.

    >>> gaussian_mixture([1, 1], [-3, 3], [1, 1]).moments()[1]
    array([[10.]])
    """
    w, m = as_floats("weights", weights), as_floats("means", means)
    c = as_floats("covariances", covariances)
    m = m[:, None] if m.ndim == 1 else m
    c = c[:, None, None] if c.ndim == 1 else c
    if w.ndim != 1 or m.shape[:-1] != w.shape or c.shape != (*m.shape, m.shape[-1]):
        raise InputError(
            f"weights {w.shape}, means {m.shape} and covariances {c.shape} do not fit together: "
            "their shapes must be (n,), (n, dim) and (n, dim, dim)"
        )
    if not is_traced(w) and (w <= 0).any():
        raise InputError("mixture weights must be positive")
    if not is_traced(c) and not (np.allclose(c, c.mT) and (np.linalg.eigvalsh(c) > 0).all()):
        raise InputError("a covariance must be symmetric and positive definite")
    return GaussianMixture(w / w.sum(), m, c)


def gaussian(mean: ArrayLike = 0.0, covariance: ArrayLike = 1.0) -> GaussianMixture:
    """Return a Gaussian law. A single number as `covariance` is each coordinate's variance."""
    m, c = as_floats("mean", mean), as_floats("covariance", covariance, 0)
    xp = namespace(m, c)
    c = c if c.ndim == 2 else xp.diag(c * xp.ones_like(m))
    m = m * xp.ones(len(c)) if len(m) == 1 else m
    return gaussian_mixture([1.0], m[None], c[None])


def laplace(mean: ArrayLike = 0.0, deviation: ArrayLike = 1.0) -> Laplace:
    """Return a Laplace law with independent coordinates; by default one, of unit variance."""
    m, d = np.broadcast_arrays(as_floats("mean", mean), as_floats("deviation", deviation))
    if (d <= 0).any():
        raise InputError("a standard deviation must be positive")
    return Laplace(m.copy(), d.copy())


def uniform(low: ArrayLike = -(3**0.5), high: ArrayLike = 3**0.5) -> Uniform:
    """Return a uniform law on a box; by default an interval, of unit variance."""
    a, b = np.broadcast_arrays(as_floats("low", low), as_floats("high", high))
    if (a >= b).any():
        raise InputError("a uniform law needs low < high")
    return Uniform(a.copy(), b.copy())


def correlation_matrix(rho: Array | float, dim: int, parts: int) -> Array:
    """Return unit variances, with `rho` between any two parts. The first has `dim` coordinates."""
    xp = namespace(rho)
    if parts > 2:
        return rho + (1 - rho) * xp.eye(dim + parts - 1)
    loading = xp.append(rho * xp.ones(dim), 1.0)
    return xp.outer(loading, loading) + xp.diag(1 - loading**2)


def checked_rho(rho: ArrayLike | None, parts: int) -> Array:
    """Return `rho` as a number, if that many readings can all have it as their correlation."""
    r = as_floats("rho", rho, 0)
    if r.ndim or (not is_traced(r) and abs(r) > RHO_LIMIT):
        raise InputError(f"rho must be one number with |rho| <= {RHO_LIMIT}, not {rho!r}")
    if not is_traced(r) and r < -RHO_LIMIT / (parts - 1):
        raise InputError(f"{parts} senders need rho above {-1 / (parts - 1):.4g}, not {rho!r}")
    return r


def correlations_of(
    rho: ArrayLike | None, rho_range: Sequence[float] | None, parts: int
) -> tuple[list[Array], np.ndarray]:
    """Return the correlations that the source may have, and their probabilities."""
    if rho_range is None:
        return [checked_rho(rho, parts)], np.ones(1)
    ends = as_floats("the range of rho", rho_range)
    if rho is not None or ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(
            "a range of rho stands in place of rho, and is two numbers, the lower first"
        )
    low, high = (np.arctanh(checked_rho(float(end), parts)) for end in ends)
    count = max(RHO_NODES, round(RHO_NODES * (high - low) * 2 / np.log(10)))
    t, weight = np.polynomial.legendre.leggauss(count)
    correlations = np.tanh(low + (high - low) * (t + 1) / 2)
    return list(map(np.array, correlations)), weight * (1 - correlations**2)


def with_correlation(
    law: Distribution, dims: Sequence[int], rho: float | None, rho_range: Sequence[float] | None
) -> Distribution:
    """Return a law whose parts have these dimensions, with another correlation between them."""
    values, chances = correlations_of(rho, rho_range, len(dims))
    if isinstance(law, NoisyCopy):
        if len(values) > 1:
            raise InputError("a range of rho needs a Gaussian source")
        return dataclasses.replace(law, rho=values[0])
    if isinstance(law, GaussianMixture) and dims[1] == 1:
        deviations = np.sqrt(np.diagonal(law.covariances, axis1=1, axis2=2))
        if np.allclose(deviations, deviations[0]):  # a mixture fitted to readings has no one rho
            scale = np.outer(deviations[0], deviations[0])
            matrices = [correlation_matrix(r, dims[0], len(dims)) * scale for r in values]
            return GaussianMixture(
                np.kron(law.weights, chances / chances.sum()),
                law.means.repeat(len(values), 0),
                np.stack(matrices * len(law.weights)),
            )
    raise InputError("this design's source has no one correlation to change")
