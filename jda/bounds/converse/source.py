"""The source as a table over (x, z): what a slice of the decoder costs at each reading."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.special import entr

from jda.errors import InputError, TooLargeError
from jda.problems.distributions import Distribution

TAIL = 1e-6  # the mass left out past each face of the grid; the bound counts no error there
NEGLIGIBLE = 1e-10  # a smaller probability is left out in the same way
X_STEP = 0.7  # in deviations of a typical tooth
Z_STEP = 0.3  # in deviations of Z given X: a slice jumps within an eighth of one
DETAIL_STEPS = (0.2, 0.7)  # the longest steps along x and z, in the law's own detail
MOST_POINTS = (5000, 2400)  # along x and z; a coarser grid only loosens the bound
BLOCK_COLUMNS = 16  # how far the band moves from one block of rows to the next


@dataclasses.dataclass(frozen=True)
class SenderSource:
    """What one sender reads, and what the decoder knows and wants.

    Attributes:
        law: The joint law of X and, if it has a second coordinate, Z.
        axis: The coordinate that is X.
        targets: From points (..., dim) to the values (..., m) whose squared errors add up to D.
        loss: The probability that Z is absent.
    """

    law: Distribution
    axis: int
    targets: Callable[[np.ndarray], np.ndarray]
    loss: float = 0.0


class SourceGrid:
    """A source on a grid. Slices are arrays (z, m, count), and functions of x are (x, count).

    Attributes:
        x, p: The readings and their probabilities, given that (X, Z) lies on the grid.
        kept: A lower bound on the probability that it does.
        distance: The position of each reading, in the deviations to which Z reveals it.
        variance: The distortion when nothing is sent.
        known: Whether the decoder knows the targets even then.
        steps: The grid's steps along x and z.
        spread: The deviation of Z given X, in steps.
        slope: The typical change in the targets for a unit change in x, squared.
        tooth: The deviation of a tooth at a rate of zero. Each nat divides it by e.
    """

    def __init__(self, source: SenderSource, steps: np.ndarray) -> None:
        points = _grid(source, steps)
        density = source.law.log_density(points)
        joint = np.exp(density - density.max())
        cell = np.ptp(points.reshape(-1, source.law.dim), 0)[_order(source)]
        self.steps = cell / np.maximum(np.array(joint.shape[: len(cell)]) - 1, 1)
        rows = joint.sum(1) > NEGLIGIBLE / len(joint) * joint.sum()
        points, joint = points[rows], joint[rows]
        self.x, self.p = points[:, 0, source.axis], joint.sum(1) / joint.sum()
        self.kept = 1 - 2 * source.law.dim * TAIL - joint.shape[1] * NEGLIGIBLE
        given = joint / joint.sum(1, keepdims=True)
        given = np.where(given > NEGLIGIBLE, given, 0.0)
        given /= given.sum(1, keepdims=True)
        self.spread = _deviation(self.p @ entr(given).sum(1))

        targets = source.targets(points)
        if not np.isfinite(targets).all():
            raise InputError("the target is not finite everywhere that the source can be")
        size = np.einsum("x,xz,xzm->", self.p, given, targets**2)
        targets = targets - np.einsum("x,xz,xzm->m", self.p, given, targets)
        self._squares = np.einsum("xz,xzm,xzm->x", given, targets, targets)[:, None]
        moments = given[..., None] * np.concatenate([targets, np.ones_like(targets[..., :1])], -1)
        if source.loss:
            lost = source.loss * moments.sum(1, keepdims=True)
            moments = np.concatenate([(1 - source.loss) * moments, lost], 1)
        self.columns, self.values = moments.shape[1], targets.shape[-1]
        self._blocks = []
        count = int(np.clip(self.columns // BLOCK_COLUMNS, 1, max(len(self.x) // 32, 1)))
        for block in np.array_split(np.arange(len(self.x)), count):
            reached = np.flatnonzero(moments[block, :, -1].any(0))
            span = slice(block[0], block[-1] + 1)
            self._blocks.append((span, reached, moments[span, reached].reshape(len(block), -1)))
        self._measure(moments[..., -1])
        self.known = self.variance <= 1e-12 * self.p @ self._squares[:, 0] + 1e-28 * size

    def errors(self, slices: np.ndarray) -> np.ndarray:
        """Return d(x, f) = E[|target - f(Z)|^2 | X = x] for each slice f."""
        terms = np.concatenate([-2 * slices, np.square(slices).sum(1, keepdims=True)], 1)
        errors = np.empty((len(self.x), slices.shape[-1]))
        for span, reached, moments in self._blocks:
            np.matmul(moments, terms[reached].reshape(moments.shape[1], -1), out=errors[span])
        errors += self._squares
        return errors

    def centroids(self, masses: np.ndarray) -> np.ndarray:
        """Return the best slice, E[target | z], for each law of X given by its masses."""
        sums = np.zeros((self.columns, self.values + 1, masses.shape[1]))
        for span, reached, moments in self._blocks:
            sums[reached] += (moments.T @ masses[span]).reshape(len(reached), self.values + 1, -1)
        return sums[:, :-1] / np.maximum(sums[:, -1:], np.finfo(float).tiny)

    def _measure(self, given: np.ndarray) -> None:
        self.distance = np.r_[0, 2 * np.linalg.norm(np.diff(given**0.5, axis=0), axis=1)].cumsum()
        self.variance = float(self.p @ self.errors(self.centroids(self.p[:, None]))[:, 0])
        joint, centred = self.p[:, None] * given, self.x - self.p @ self.x
        seen = np.maximum(joint.sum(0), np.finfo(float).tiny)
        unknown = self.p @ centred**2 - ((centred @ joint) ** 2 / seen).sum()
        self.slope = self.variance / max(unknown, self.steps[0] ** 2 / 12)
        alone, hidden = entr(self.p).sum(), entr(joint).sum() - entr(seen).sum()
        self.tooth = self.steps[0] * min(_deviation(alone), 2 * _deviation(hidden))


def survey(source: SenderSource) -> SourceGrid:
    """Return the source on a grid that is just fine enough to measure its scales."""
    return SourceGrid(source, source.law.detail()[_order(source)])


def tabulate(source: SenderSource, rough: SourceGrid, rate: float) -> SourceGrid:
    """Return the source on a grid that resolves the decoder's slices at `rate` nats."""
    detail = source.law.detail()[_order(source)]
    tooth = rough.tooth * np.exp(-rate)
    widths = np.r_[X_STEP * tooth, Z_STEP * rough.steps[1:] * rough.spread]
    low, high = source.law.extent(TAIL)
    needed = (high - low)[source.axis] / widths[0]
    if needed > 2 * MOST_POINTS[0]:
        raise TooLargeError(
            f"the limit would need a grid of {needed:,.0f} readings, and takes at most "
            f"{2 * MOST_POINTS[0]:,}: lower the CSNR or |rho|"
        )
    return SourceGrid(source, np.minimum(widths, detail * DETAIL_STEPS[: len(detail)]))


def _order(source: SenderSource) -> list[int]:
    return [source.axis, 1 - source.axis][: source.law.dim]


def _grid(source: SenderSource, steps: np.ndarray) -> np.ndarray:
    """Return the centres of equal cells, (x, z, dim). With no Z, there is one column."""
    order = _order(source)
    low, high = (corner[order] for corner in source.law.extent(TAIL))
    counts = np.clip(np.ceil((high - low) / steps), 2, MOST_POINTS[: len(order)]).astype(int)
    axes = [
        a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, counts, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1)[..., order]
    return points.reshape(counts[0], -1, len(order))


def _deviation(entropy: float) -> float:
    """Return the deviation of the Gaussian with this entropy."""
    return float(np.exp(entropy - 0.5) / np.sqrt(2 * np.pi))
