"""The parts of an analog channel: the law of y given u, a fading gain, and a converter."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax
import numpy as np
import scipy
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.distributions import Distribution, as_floats, gaussian
from jda.pytree import Array, namespace, pytree, static

TAIL = 1e-17  # of the noise: what a table of its distribution function leaves out
TAIL_POINTS = 8192
LEAST_POINTS_PER_DETAIL = 3
RARE_GAIN = 1e-5  # the probability of the gains past each end of a quadrature
DROWNED = 0.1  # in details of the noise: weaker signals than this are all alike
DENSE_STEP = 0.2  # of the quadrature that stands for the law itself


class Response(abc.ABC):
    """A conditional law of y given u. It is `additive` if y = u + noise."""

    additive: ClassVar[bool] = False
    noise: Distribution  # its variance is the unit of the CSNR

    @abc.abstractmethod
    def density(self, y: Array, u: Array) -> Array:
        """Return the density of y given u. The arguments broadcast."""

    @abc.abstractmethod
    def tails(self, y: Array, u: Array) -> tuple[Array, Array]:
        """Return P(Y < y | u) and P(Y > y | u), each to a small relative error."""

    @abc.abstractmethod
    def sample(
        self, u: np.ndarray, rng: np.random.Generator, noise: Array | None = None
    ) -> np.ndarray:
        """Draw an output for each input. An additive law takes `noise` in place of its own."""

    @abc.abstractmethod
    def extent(self, span: float, tail: float) -> tuple[float, float]:
        """Return the range of y for inputs up to `span`, less about `tail` at each end."""

    @abc.abstractmethod
    def details(self) -> tuple[float, float]:
        """Return the shortest lengths in u, and in y, over which the density changes much."""

    @property
    def largest_input(self) -> Array | None:
        return None


@pytree
class AdditiveNoise(Response):
    """y = u + n."""

    noise: Distribution
    additive: ClassVar[bool] = True

    def density(self, y: Array, u: Array) -> Array:
        xp, n = namespace(self, y, u), y - u
        density = xp.exp(self.noise.log_density(n[..., None]))
        if self.noise.smooth:
            return density
        (low,), (high,) = self.noise.extent(TAIL)
        return xp.where((n >= low) & (n <= high), density, 0)

    def tails(self, y: Array, u: Array) -> tuple[Array, Array]:
        xp, ((low,), (high,)) = namespace(self, y, u), self.noise.extent(TAIL)
        step = (high - low) / TAIL_POINTS
        centres = low + (np.arange(TAIL_POINTS)[:, None] + 0.5) * step
        lower, upper = _cumulated(xp.exp(self.noise.log_density(centres)))
        place = xp.clip((y - u - low) / step, 0, TAIL_POINTS)
        k = xp.minimum(place.astype("int32"), TAIL_POINTS - 1)
        lower, upper = (t[k] + (place - k) * xp.diff(t)[k] for t in (lower, upper))
        return lower, upper

    def sample(
        self, u: np.ndarray, rng: np.random.Generator, noise: Array | None = None
    ) -> np.ndarray:
        return u + (self.noise.sample(rng, u.size).reshape(u.shape) if noise is None else noise)

    def extent(self, span: float, tail: float) -> tuple[float, float]:
        (low,), (high,) = self.noise.extent(tail)
        return float(low - span), float(high + span)

    def details(self) -> tuple[float, float]:
        detail = float(self.noise.detail()[0])
        if not self.noise.smooth:  # a law's detail follows its edges, and its deviation its bulk
            detail = min(2 * detail, float(np.sqrt(self.noise.moments()[1][0, 0])) / 2)
        return detail, detail


@pytree
class TabulatedResponse(Response):
    """A law of any shape. `mass[i, j]` is the chance of the j-th of equal cells of y, from
    `low` to `high`, at the i-th of evenly spaced inputs from -`span` to `span`."""

    mass: Array
    span: Array
    low: Array
    high: Array
    noise: Distribution

    @property
    def largest_input(self) -> Array:
        return self.span

    @property
    def _steps(self) -> tuple[Array, Array]:
        rows, columns = self.mass.shape
        return 2 * self.span / (rows - 1), (self.high - self.low) / columns

    def _look_up(self, table: Array, y: Array, u: Array, first: float) -> Array:
        xp, (du, dy) = namespace(self, y, u), self._steps
        places = xp.broadcast_arrays((u + self.span) / du, (y - self.low) / dy - first)
        held = [xp.clip(p, 0, n - 1) for p, n in zip(places, table.shape, strict=True)]
        images = scipy.ndimage if xp is np else jax.scipy.ndimage  # a far place overflows SciPy's
        return images.map_coordinates(table, held, order=1, mode="nearest")

    def density(self, y: Array, u: Array) -> Array:
        inside = (y >= self.low) & (y <= self.high)
        return inside * self._look_up(self.mass, y, u, 0.5) / self._steps[1]

    def tails(self, y: Array, u: Array) -> tuple[Array, Array]:
        lower, upper = (self._look_up(table, y, u, 0) for table in _cumulated(self.mass))
        return lower, upper

    def sample(
        self, u: np.ndarray, rng: np.random.Generator, noise: Array | None = None
    ) -> np.ndarray:
        (rows, columns), (du, dy) = self.mass.shape, self._steps
        shift, chance, place = rng.random((3, *u.shape))
        xp = namespace(u, shift)
        row = xp.floor((u + self.span) / du + shift).clip(0, rows - 1).astype(int)
        below, cell = xp.asarray(self.mass.cumsum(1)), 0 * row
        for power in reversed(range(columns.bit_length())):  # a binary search within each row
            ahead = xp.minimum(cell + 2**power, columns - 1)
            cell = xp.where(below[row, ahead - 1] < chance, ahead, cell)
        return self.low + (cell + place) * dy

    def extent(self, span: float, tail: float) -> tuple[float, float]:
        return float(self.low), float(self.high)

    def details(self) -> tuple[float, float]:
        # The Fisher information is 1 / variance for a shifted Gaussian.
        root, (du, dy) = np.sqrt(self.mass), self._steps
        in_u, in_y = (4 * (np.diff(root, axis=a) ** 2).sum(1).max() + 1e-30 for a in (0, 1))
        widest = float(self.high - self.low) / 16
        return min(float(du / in_u**0.5), float(self.span) / 4), min(float(dy / in_y**0.5), widest)


def _cumulated(mass: Array) -> tuple[Array, Array]:
    """Return the shares below and above each edge of the cells on the last axis."""
    xp = namespace(mass)
    share, zero = mass / mass.sum(-1, keepdims=True), 0 * mass[..., :1]
    lower, upper = xp.cumsum(share, -1), xp.cumsum(share[..., ::-1], -1)[..., ::-1]
    return xp.concatenate([zero, lower], -1), xp.concatenate([upper, zero], -1)


def channel_from_density(
    density: Callable[..., ArrayLike], peak: float, low: float, high: float, points: int = 1024
) -> TabulatedResponse:
    """Return the memoryless channel whose output y has `density(y, u)`, given the input u.

    The density takes NumPy arrays, and need not be normalised. It is read once, at `points` inputs
    up to `peak` in magnitude, which no encoder then exceeds, and `points` outputs from `low` to
    `high`. The CSNR counts from the variance of y at u = 0.
    """
    span, first, last = (
        as_floats(*pair, 0) for pair in (("peak", peak), ("low", low), ("high", high))
    )
    if span <= 0 or first >= last or not 16 <= points <= 4096:
        raise InputError("a channel needs peak > 0, low < high, and from 16 to 4,096 points")
    outputs = first + (np.arange(points) + 0.5) * (last - first) / points
    y, u = np.meshgrid(outputs, np.linspace(-span, span, points | 1))
    values = np.asarray(density(y, u), float)
    if values.shape != y.shape or not np.isfinite(values).all() or values.min() < 0:
        raise InputError("the density must return one finite number from 0 up for each (y, u)")
    if not values.sum(1).all():
        raise InputError("for some input, the density is zero from low to high: widen that range")
    mass = values / values.sum(1, keepdims=True)
    idle = mass[len(mass) // 2]
    variance = max(idle @ (outputs - idle @ outputs) ** 2, 1e-300)
    response = TabulatedResponse(mass, span, first, last, gaussian(0.0, variance))
    if min(np.divide(response.details(), response._steps)) < LEAST_POINTS_PER_DETAIL:
        raise InputError("the density changes too fast for its table: give more points")
    return response


@pytree
class Fading:
    """Rician fading with the factor `k`, which is Rayleigh fading at k = 0. E h^2 = 1."""

    k: Array

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        real, imaginary = rng.standard_normal((2, *shape))
        xp = namespace(real)
        return xp.hypot(real + xp.sqrt(2 * self.k), imaginary) / xp.sqrt(2 * (self.k + 1))

    def log_density(self, h: Array) -> Array:
        """Return the log density of h^2."""
        xp, k = namespace(self, h), self.k
        special = scipy.special if xp is np else jax.scipy.special
        square = k * (k + 1) * h**2
        small = square < 1e-4  # there a series has the derivative that the root lacks
        root = 2 * xp.sqrt(xp.where(small, 1, square))
        bessel = xp.where(small, square - square**2 / 4, root + xp.log(special.i0e(root)))
        return xp.log1p(k) - k - (k + 1) * h**2 + bessel

    def quadrature(self, span: float, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Return gains and their probabilities, for inputs up to `span` details of the noise.

        The gains are about `step` apart in log h^2, and closer for a narrower law.
        """
        k = float(self.k)
        ends = scipy.special.chndtrix([RARE_GAIN, 1 - RARE_GAIN], 2, 2 * k) / (2 * (k + 1))
        low, high = np.log(ends)
        first = min(max(low, 2 * np.log(DROWNED / span)), 0.0 if k > 5 else -3.0)
        count = int((high - first) / (step * min(1, np.sqrt(2 / (k + 1))))) + 2
        logs, width = np.linspace(first, high, count, retstep=True)
        h = np.exp(logs / 2)
        weight = width * h**2 * np.exp(Fading(np.array(k)).log_density(h))
        weight[0] = max(1 - weight[1:].sum(), weight[0])  # it stands for all deeper fades
        return h, weight / weight.sum()

    def gauss_rule(self, span: float, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Return about a third as many gains, which do as well for a cost that is smooth in h.

        They are the nodes of Gauss's rule for the law of 1 / (1 + h / knee). The knee lies half-way
        in log h between a gain of 1 and one that drowns the signal, where most distortion arises.
        """
        span = max(span, 4.0)
        h, weight = self.quadrature(span, DENSE_STEP)
        knee, count = 2 / span**0.5, int(np.ceil((2.5 + 0.6 * np.log(span)) / step))
        t = 1 / (1 + h / knee)
        powers = np.polynomial.legendre.legvander(2 * (t - t[-1]) / np.ptp(t) - 1, count - 1)
        orthonormal = np.linalg.qr(powers * np.sqrt(weight)[:, None])[0]
        nodes, vectors = np.linalg.eigh(orthonormal.T * t @ orthonormal)  # Golub and Welsch
        return knee * (1 / nodes[::-1] - 1), vectors[0, ::-1] ** 2


@pytree
class Converter:
    """An ADC with 2^bits equal cells over ±`full`. It saturates, and gives its cell's centre."""

    full: Array
    bits: int = static()

    @property
    def width(self) -> Array:
        return 2 * self.full / 2**self.bits

    def convert(self, y: np.ndarray) -> np.ndarray:
        cell = namespace(y).floor((y + self.full) / self.width).clip(0, 2**self.bits - 1)
        return (cell + 0.5) * self.width - self.full

    def probability(self, response: Response, y: Array, u: Array) -> Array:
        """Return the chance of the cell whose centre is y."""
        xp, outer = namespace(self, response, y, u), self.full - self.width
        y = xp.clip(y, -outer - self.width / 2, outer + self.width / 2)
        below_low, above_low = response.tails(xp.where(y < -outer, -1e30, y - self.width / 2), u)
        below_high, above_high = response.tails(xp.where(y > outer, 1e30, y + self.width / 2), u)
        return xp.maximum(
            xp.where(below_low < 0.5, below_high - below_low, above_low - above_high), 0
        )

    def cells(self, low: float, high: float, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres of the cells that meet a range, and how many cells each stands for.

        Cells much finer than `step` are alike, so that one in each step stands for the others.
        """
        width, outer = float(self.width), float(self.full - self.width)
        first, last = self.convert(np.array([low, high]))
        start, end = max(first - width / 2, -outer), min(last + width / 2, outer)
        count = round((end - start) / (width if width > step / 2 else step))
        size = (end - start) / max(count, 1)
        inner = start + (np.arange(count) + 0.5) * size
        ends = [centre for centre in {first, last} if abs(centre) > outer]
        return np.r_[inner, sorted(ends)], np.r_[np.full(count, size / width), np.ones(len(ends))]
