"""The law of a stream's readings."""

import dataclasses

import jax
import numpy as np
import scipy
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.pytree import Array, namespace, pytree

SPAN = 6.5  # deviations: room for a jump of three from nearly any reading


@pytree
class Markov:
    """Readings that follow x' = mean + rho (x - mean) + step, with independent steps.

    A step is a mixture of Gaussians of mean zero. With one component this is the Gauss-Markov
    source, and with more it has heavy tails.

    Attributes:
        mean, deviation: Of the readings.
        span: Codes serve readings this far from the mean, and take the rest as on that edge.
        weights, spreads: The share and the deviation of each component of a step.
        interval: The usual seconds from one reading to the next, or None if they have no times.
        growth: A gap of g intervals moves the reading as g ** growth steps would. It is 1 for a
            random walk, and near 2 for a smooth curve.
    """

    mean: Array
    deviation: Array
    span: Array
    rho: Array
    weights: Array
    spreads: Array
    interval: Array | None
    growth: Array

    @staticmethod
    def gaussian(rho: float) -> "Markov":
        """Return the Gauss-Markov source of unit variance."""
        zero, one, spread = np.array(0.0), np.array(1.0), np.sqrt([1 - rho**2])
        return Markov(zero, one, np.array(SPAN), np.array(rho), np.ones(1), spread, None, one)

    @property
    def step_deviation(self) -> float:
        return float(np.sqrt(self.weights @ self.spreads**2))

    def with_rho(self, rho: float) -> "Markov":
        """Return readings of the same variance, whose steps go with this correlation."""
        spreads = self.spreads * np.sqrt((1 - rho**2) / (1 - self.rho**2))
        return dataclasses.replace(self, rho=np.array(rho), spreads=spreads)

    def over(self, gap: Array | float) -> tuple[Array, Array]:
        """Return what stands for rho and for the spreads over a gap of so many intervals."""
        xp = namespace(self, gap)
        size = xp.abs(self.rho) ** (gap**self.growth)
        sign = xp.where(self.rho < 0, xp.cos(np.pi * gap), 1)
        return sign * size, self.spreads * xp.sqrt((1 - size**2) / (1 - self.rho**2))

    def gaps(self, times: ArrayLike) -> np.ndarray:
        """Return the intervals from each time, in seconds, back to the one before."""
        if self.interval is None:
            raise InputError("this design knows no interval between readings: give gaps, not times")
        return np.r_[1.0, np.diff(as_times(times)) / self.interval][: np.size(times)]

    def steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw independent steps."""
        return rng.choice(self.spreads, count, p=self.weights) * rng.standard_normal(count)

    def walk(self, before: Array | float, steps: np.ndarray) -> np.ndarray:
        """Return the readings that follow the reading `before` by these steps."""
        if namespace(steps) is not np:
            first = jax.numpy.asarray(before - self.mean, steps.dtype)
            _, x = jax.lax.scan(lambda x, step: (self.rho * x + step,) * 2, first, steps)
            return self.mean + x
        rho, mean = float(self.rho), float(self.mean)
        # scipy.signal has this recursion too, but takes a second to import.
        bands = np.broadcast_to([[1.0], [-rho]], (2, len(steps) + 1))
        return mean + scipy.linalg.solve_banded((1, 0), bands, np.r_[before - mean, steps])[1:]

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw `count` readings in a row, one interval apart."""
        return self.walk(rng.normal(self.mean, self.deviation), self.steps(rng, count))

    def check(self) -> None:
        """Raise a ValueError unless this is a law."""
        interval = 1.0 if self.interval is None else self.interval
        sizes = np.r_[self.deviation, self.span, self.weights, self.spreads, self.growth, interval]
        fit = np.shape(self.weights) == np.shape(self.spreads) and np.isclose(self.weights.sum(), 1)
        if not (fit and abs(float(self.rho)) < 1 and (sizes > 0).all()):
            raise ValueError("its readings have no law")


def as_times(times: ArrayLike) -> np.ndarray:
    """Return `times` as seconds that never go back. NumPy's dates count too."""
    try:
        seconds = np.asarray(times)
        if seconds.dtype.kind == "M":
            seconds = (seconds - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        seconds = seconds.astype(float)
    except (TypeError, ValueError):
        raise InputError("times must be numbers of seconds") from None
    if seconds.ndim != 1 or not np.isfinite(seconds).all():
        raise InputError("times must be one sequence of finite numbers, with none missing")
    if (back := np.flatnonzero(np.diff(seconds) < 0)).size:
        raise InputError(f"times must be in order, but row {back[0] + 2} goes back")
    return seconds
