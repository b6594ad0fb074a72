"""The laws of a stream's readings: of one sensor's last reading, or of several sensors' past."""

import contextlib
import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.pytree import Array, namespace, pytree

SPAN = 6.5  # deviations: room for a jump of three from nearly any reading
MOST_SENSORS = 64
DOUBLINGS = 24  # of the past that the stationary covariance sums over
LEAST_RHO = 1e-3  # in magnitude, as a gap sees it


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


class _Timed:
    interval: Array | None

    def gaps(self, times: ArrayLike) -> np.ndarray:
        """Return the intervals from each time, in seconds, back to the one before."""
        if self.interval is None:
            raise InputError("this design knows no interval between readings: give gaps, not times")
        return np.r_[1.0, np.diff(as_times(times)) / self.interval][: np.size(times)]


@pytree
class Markov(_Timed):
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

    def steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw independent steps."""
        return rng.choice(self.spreads, count, p=self.weights) * rng.standard_normal(count)

    def walk(self, before: Array | float, steps: np.ndarray) -> np.ndarray:
        """Return the readings that follow the reading `before` by these steps."""
        if namespace(steps) is not np:
            first = jnp.asarray(before - self.mean, steps.dtype)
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


@pytree
class Autoregression(_Timed):
    """A vector autoregression. With x the standardised readings of one step,

        x(t) = coefficients @ [x(t - 1), ..., x(t - order)] + noise_gain @ innovations.

    The innovations are independent, and each is a mixture of Gaussians of mean zero. `noise_gain`
    is lower triangular with ones on its diagonal, so a sensor's innovation is the part of its step
    that the sensors before it do not tell.

    Attributes:
        mean, deviation, span, rho, growth: Each sensor's, as in `Markov`. They have the shape of a
            row, which is () for one sensor.
        weights, spreads: The share and the deviation of each component of each innovation.
        interval: The usual seconds from one row to the next, or None if they have no times.
    """

    mean: Float[Array, "*row"]
    deviation: Float[Array, "*row"]
    span: Float[Array, "*row"]
    rho: Float[Array, "*row"]
    growth: Float[Array, "*row"]
    coefficients: Float[Array, "sensors lags"]
    noise_gain: Float[Array, "sensors sensors"]
    weights: Float[Array, "sensors components"]
    spreads: Float[Array, "sensors components"]
    interval: Float[Array, ""] | None

    @staticmethod
    def gaussian(rho: float, sensors: int, rho_space: float) -> "Autoregression":
        """Return Gauss-Markov readings of unit variance, with `rho_space` between any two."""
        root = np.linalg.cholesky(rho_space + (1 - rho_space) * np.eye(sensors))
        ones, own = np.ones(sensors), root.diagonal()[:, None]
        steps = rho * np.eye(sensors), root / own.T, ones[:, None], np.sqrt(1 - rho**2) * own
        return Autoregression(0 * ones, ones, SPAN * ones, rho * ones, ones, *steps, None)

    @staticmethod
    def of(law: "Markov | Autoregression") -> "Autoregression":
        """Return any stream's law in this form."""
        if isinstance(law, Autoregression):
            return law
        steps = np.full((1, 1), law.rho), np.eye(1), law.weights[None]
        own = law.mean, law.deviation, law.span, law.rho, law.growth
        return Autoregression(*own, *steps, law.spreads[None] / law.deviation, law.interval)

    @property
    def sensors(self) -> int:
        return self.coefficients.shape[-2]

    @property
    def order(self) -> int:
        return self.coefficients.shape[-1] // self.sensors

    @property
    def innovation_variances(self) -> Float[Array, " sensors"]:
        return (self.weights * self.spreads**2).sum(1)

    @property
    def step_covariance(self) -> Float[Array, "sensors sensors"]:
        """Of what the earlier rows do not foretell, in standardised units."""
        return self.noise_gain * self.innovation_variances @ self.noise_gain.T

    @property
    def step_deviation(self) -> Float[Array, "*row"]:
        return self.deviation * np.sqrt(self.step_covariance.diagonal()).reshape(self.mean.shape)

    def transition(self) -> Float[Array, "lags lags"]:
        """Return the matrix that takes the latest `order` rows one step on."""
        sensors, size = self.coefficients.shape
        return namespace(self).concatenate([self.coefficients, np.eye(size - sensors, size)])

    def stationary_covariance(self) -> Float[Array, "lags lags"]:
        """Return the covariance of `order` standardised rows, the latest first."""
        power = self.transition()
        total = namespace(self).pad(self.step_covariance, (0, len(power) - self.sensors))
        for _ in range(DOUBLINGS):
            total, power = total + power @ total @ power.T, power @ power
        return (total + total.T) / 2

    def over(self, gap: Float[Array, ""]) -> Self:
        """Return the law of one step over a gap of so many intervals.

        The drift and the innovations are those that `Markov.over` gives a law of the first order.
        """
        xp = namespace(self, gap)
        rho = xp.maximum(xp.abs(self.rho), LEAST_RHO).reshape(-1, 1)
        size = rho ** (gap ** self.growth.reshape(-1, 1))
        widening = xp.sqrt((1 - size**2) / (1 - rho**2))
        # A short gap leaves the reading where it was, and a long one takes it to the mean.
        stays = xp.maximum(size - rho, 0) / (1 - rho)
        coefficients = self.coefficients * xp.minimum(size / rho, 1 - stays)
        coefficients += stays * np.eye(*self.coefficients.shape)
        return dataclasses.replace(self, coefficients=coefficients, spreads=self.spreads * widening)

    def with_rho(self, rho: float) -> "Autoregression":
        """Return the law of the first order with this rho, and steps of the same shape."""
        growth = (1 - rho**2) / self.step_covariance.diagonal()[:, None]
        return dataclasses.replace(
            self,
            rho=np.full_like(self.rho, rho),
            coefficients=rho * np.eye(self.sensors),
            noise_gain=self.noise_gain * np.sqrt(growth / growth.T),
            spreads=self.spreads * np.sqrt(growth),
        )

    def innovations(self, rng: np.random.Generator, count: int) -> Float[Array, "count sensors"]:
        """Draw independent innovations."""
        laws = zip(self.spreads, self.weights, strict=True)
        spreads = [rng.choice(own, count, p=weights) for own, weights in laws]
        return namespace(spreads).stack(spreads, 1) * rng.standard_normal((count, self.sensors))

    def log_density(self, innovations: np.ndarray) -> np.ndarray:
        """Return that of each row of innovations, less a constant."""
        fits = (
            np.log(self.weights / self.spreads) - (innovations[..., None] / self.spreads) ** 2 / 2
        )
        return np.logaddexp.reduce(fits, 2).sum(1)

    def walk(
        self,
        rng: np.random.Generator,
        innovations: Float[Array, "count sensors"],
        kept: Float[Array, "count sensors"] | float = 1.0,
    ) -> Float[Array, " count *row"]:
        """Return the rows that these innovations, and `kept` times each prediction, add up to."""
        xp = namespace(self, innovations)
        values, vectors = namespace(self).linalg.eigh(self.stationary_covariance())
        past = vectors * xp.sqrt(values.clip(0)) @ rng.standard_normal(len(values))
        with jax.enable_x64() if xp is np else contextlib.nullcontext():
            steps = innovations @ xp.array(self.noise_gain).T
            x = xp.asarray(
                _walk(xp.array(self.coefficients), past, steps, kept * xp.ones_like(steps))
            )
        return self.mean + self.deviation * x.reshape(len(x), *self.mean.shape)

    def sample(self, rng: np.random.Generator, count: int) -> Float[Array, " count *row"]:
        """Draw `count` rows, one interval apart."""
        return self.walk(rng, self.innovations(rng, count))

    def check(self) -> None:
        """Raise a ValueError unless this is a law."""
        sensors = np.size(self.mean)
        own = self.mean, self.deviation, self.span, self.rho, self.growth
        row = (sensors,) if sensors > 1 else ()
        fit = (
            all(np.shape(each) == row for each in own)
            and self.noise_gain.shape == (sensors, sensors)
            and self.weights.shape == self.spreads.shape == (sensors, self.weights.shape[-1])
            and self.coefficients.shape == (sensors, sensors * self.order)
            and (self.interval is None or np.shape(self.interval) == ())
        )
        sizes = self.deviation, self.span, self.growth, self.weights, self.spreads, self.interval
        if not (
            fit
            and all(np.all(each > 0) for each in sizes if each is not None)
            and np.allclose(self.weights.sum(1), 1)
            and np.allclose(np.triu(self.noise_gain), np.eye(sensors))
            and np.abs(np.r_[np.linalg.eigvals(self.transition()), self.rho.ravel()]).max() < 1
        ):
            raise ValueError("its readings have no law")


@jax.jit
def _walk(
    coefficients: Float[Array, "sensors lags"],
    start: Float[Array, " lags"],
    steps: Float[Array, "count sensors"],
    kept: Float[Array, "count sensors"],
) -> Float[Array, "count sensors"]:
    def step(past: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        new, share = now
        row = share * (coefficients * past).sum(1) + new
        return jnp.concatenate([row, past])[: len(past)], row

    return jax.lax.scan(step, start, (steps, kept))[1]
