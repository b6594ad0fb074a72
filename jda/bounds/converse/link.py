"""The channel's half of the bound: its table, and the best law q of its input.

With r(y) the law of the output and I(y) = KL(q(u | y) || q(u)), the decoder's posterior at y is at
a rate of at most I(y). So D >= E beta + sum r(y) curve(I(y)), which is convex in q. Its gradient at
any q gives multipliers T(y), b(y) and lambda for which the converse holds. The best q gives the
best ones.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, sparse

from jda.bounds.converse.slices import RateCurve, Tangent
from jda.errors import TooLargeError

NEGLIGIBLE = 1e-12  # a smaller probability is taken as zero
BETWEEN = 6  # inputs on the fine grid, for each one on the coarse grid
HEAVY = 5e6  # products in one Hessian, past which the input's law is made of smooth bumps
MOST_ENTRIES = 3e8  # coarse inputs times outputs

MOST_STEPS = 60  # of Newton's method in one call
DENSE = 0.04  # a table with a larger share of entries is held as a dense array
MOST_DENSE = 400  # laws in a dense table
BUMPS = (40, 160)  # for a heavy table: while beta is fitted, and in the end
EXCHANGES = 3  # times that inputs which gain more than those in use may join them
TINY = 1e-30  # stands for an output that no input in use reaches


@dataclasses.dataclass(frozen=True)
class LinkTable:
    """A discrete channel.

    Attributes:
        k: The probability of each output for each input, (inputs, outputs).
        cost: The power of each input.
        coarse: The inputs from which the search for the best law of U starts.
        beyond: The least power of an input that the table lacks, or None if it lacks none.
    """

    k: sparse.csr_array
    cost: np.ndarray
    coarse: np.ndarray
    beyond: float | None = None

    def single(self, inputs: np.ndarray) -> sparse.csr_array:
        """Return the laws that put all their mass on one of these inputs, (laws, inputs)."""
        return sparse.eye_array(len(self.cost), format="csr")[inputs]

    def laws(self, most: int, power: float) -> sparse.csr_array:
        """Return the laws of which the input's own is to be a mixture.

        These are the coarse inputs. Where too many of them share outputs, as in a deep fade, they
        are `most` bumps instead, which lie closest within the rms of this power.
        """
        sharing = np.bincount(self.k[self.coarse].indices)
        ordered = len(self.coarse) < len(self.cost)
        if sharing @ sharing < HEAVY or len(self.coarse) <= most or not ordered:
            return self.single(self.coarse)
        edge = np.sqrt(self.cost[0] / power) / 2
        places = np.arcsinh(np.linspace(-edge, edge, len(self.cost)))
        knots = np.pad(np.linspace(places[0], places[-1], most - 1), 2, "edge")
        bumps = interpolate.BSpline.design_matrix(places, knots, 2).T.tocsr()
        return _normalised(bumps[np.flatnonzero(bumps.sum(1))])


def discrete(k: np.ndarray, cost: np.ndarray) -> LinkTable:
    """Return the table of a channel with finitely many inputs."""
    return LinkTable(_trimmed(sparse.csr_array(k)), cost, np.arange(len(cost)))


def continuous(
    probabilities: Callable[[np.ndarray, np.ndarray], np.ndarray],
    outputs: int,
    span: float,
    step: float,
    beyond: bool,
) -> LinkTable:
    """Return the table for real inputs within `span`, on a coarse grid of about this step.

    `probabilities(u, columns)` gives those of the numbered outputs, as (inputs, columns).
    """
    cells = 2 * max(int(np.ceil(span / step)), 4)
    if cells * outputs > MOST_ENTRIES:
        raise TooLargeError(
            f"the limit would need a table of {cells:,} channel inputs by {outputs:,} outputs: "
            "lower the CSNR"
        )
    u = np.linspace(-span, span, cells * BETWEEN + 1)
    blocks, size = [], 32 * BETWEEN
    for start in range(0, len(u), size):
        probes = probabilities(u[start : start + size + 1 : BETWEEN], np.arange(outputs))
        columns = np.flatnonzero(probes.max(0) > NEGLIGIBLE)
        block = probabilities(u[start : start + size], columns)
        part = sparse.csr_array(np.where(block > NEGLIGIBLE, block, 0.0))
        entries = part.data, columns[part.indices], part.indptr
        blocks.append(sparse.csr_array(entries, shape=(len(block), outputs)))
    coarse = np.arange(0, len(u), BETWEEN)
    k = _trimmed(sparse.vstack(blocks, "csr"))
    return LinkTable(k, u**2, coarse, span**2 if beyond else None)


def _trimmed(k: sparse.csr_array) -> sparse.csr_array:
    """Drop the outputs that never occur, and make each row add up to one."""
    return _normalised(k[:, np.flatnonzero(k.sum(0))])


def _normalised(rows: sparse.csr_array) -> sparse.csr_array:
    return (sparse.diags_array(1 / rows.sum(1)) @ rows).tocsr()


@dataclasses.dataclass(frozen=True)
class InputPower:
    """A limit on the mean cost of the inputs, or else its price."""

    limit: float | None = None
    price: float = 0.0


class Line(NamedTuple):
    """The bound D >= intercept - slope * P, which holds at every power P."""

    intercept: float
    slope: float

    def at(self, power: float) -> float:
        return self.intercept - self.slope * power


class _Point(NamedTuple):
    value: float
    r: np.ndarray
    rate: np.ndarray
    tangent: Tangent


class Inputs:
    """The law of the channel's input, improved in place by an interior-point method.

    `q` has an entry for each law in use, and two more. One stands for all inputs beyond the
    table, and is charged no error at all. The last is the share of the power that goes unused.
    """

    def __init__(self, link: LinkTable, power: InputPower, guess: float) -> None:
        """Start from a Gaussian law whose power is about `guess`."""
        self.link, self.power, self._guess = link, power, guess
        self._k_log_k = link.k.copy()
        self._k_log_k.data *= np.log(link.k.data)
        self._use(link.laws(BUMPS[0], guess))

    def _use(self, laws: sparse.csr_array) -> None:
        self._laws, k, k_log_k = laws, laws @ self.link.k, laws @ self._k_log_k
        count = laws.shape[0]
        dense = k.nnz > DENSE * np.prod(k.shape) and count <= MOST_DENSE
        self._k = k.toarray() if dense else k
        self._h = k_log_k.toarray() if dense else k_log_k
        self._cost = np.r_[laws @ self.link.cost, self.link.beyond or 0.0, 0.0]
        self._mass = np.r_[np.ones(count), self.link.beyond is not None, 0.0]
        # An entry that stands for nothing is held at one, by a constraint of its own.
        beyond, unused = np.eye(2, len(self._cost), count)
        spent = self._cost / self.power.limit + unused if self.power.limit else unused
        idle = [beyond] if self.link.beyond is None else []
        self._constraints = np.array([self._mass, spent, *idle])
        q = self._mass * (np.exp(-self._cost / (1.8 * self._guess)) + 1e-4)
        q /= q.sum()
        if self.power.limit and q @ self._cost > 0.95 * self.power.limit:
            share = 0.95 * self.power.limit / (q @ self._cost)
            q *= share
            q[self._cost[:-2].argmin()] += 1 - share
        q[-2], q[-1] = q[-2] or 1.0, 1 - spent @ q
        self.q, self._slack, self.price = q, np.zeros(0), self.power.price

    @property
    def used(self) -> float:
        """The mean cost of the inputs."""
        return float(self.q @ self._cost)

    @property
    def escaped(self) -> float:
        """The probability of an input beyond the table."""
        return float(self.q[-2] * self._mass[-2])

    def information(self) -> float:
        """Return I(U; Y) in nats."""
        r, rate = self._rates(self.q)
        return float(r @ rate)

    def solve(self, curve: RateCurve, gap: float, scale: float) -> tuple[float, np.ndarray]:
        """Bring the value within `gap` of its least. `scale` is about the size of D.

        Returns the value, and minus its gradient in the curve's heights.
        """
        fresh = not len(self._slack)
        gaps = np.geomspace(scale, gap, 2 + int(np.log10(scale / gap))) if fresh else [gap]
        for each in gaps:
            point = self._centre(curve, each / len(self.q), 1e-4 if each == gaps[-1] else 0.3)
        usage = curve.usage(point.tangent, point.r)
        usage[0] += self.escaped
        return point.value, usage

    def certify(self, curve: RateCurve, gap: float, scale: float) -> Line:
        """Return the converse, less E beta, with its maximum taken over every input."""
        lines = []
        self._use(self.link.laws(BUMPS[1], self._guess))
        while True:
            self.solve(curve, gap, scale)
            line, gains = self._line(curve)
            lines.append(line)
            padded = np.r_[-np.inf, gains, -np.inf]
            peaks = (gains >= padded[:-2]) & (gains >= padded[2:])
            missed = np.flatnonzero(peaks & (gains > (self._laws @ gains).max() + 2 * gap))
            if not len(missed) or len(lines) > EXCHANGES:
                break
            laws = sparse.vstack([self._laws, self.link.single(missed)], "csr")
            self._use(laws[np.argsort(laws @ np.arange(len(gains)))])  # keeps the Hessian banded
        return max(lines, key=lambda line: line.at(self.power.limit or 0.0))

    def _line(self, curve: RateCurve) -> tuple[Line, np.ndarray]:
        """Evaluate the converse itself. Nothing here relies on q being the best."""
        _, r, _, tangent = self._point(curve, self.q)
        T, price = tangent.T, max(self.price, 0.0)
        b = curve.chord(T) - T * (1 + np.log(r))  # so that exp(-1 - b / T) Z(T) = r
        gains = self.link.k @ b + self._k_log_k @ T - price * self.link.cost
        most = gains.max()
        if self.link.beyond is not None:
            most = max(most, curve.heights[0] - price * self.link.beyond)
        return Line(float(-most - T @ r), price), gains

    def _rates(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r = self._k.T @ q[:-2] + TINY
        return r, self._h.T @ q[:-2] / r - np.log(r)

    def _point(self, curve: RateCurve, q: np.ndarray, barrier: float = 0.0) -> _Point:
        r, rate = self._rates(q)
        tangent = curve.tangent(rate)
        value = -r @ (tangent.height + tangent.T * rate) - q[-2] * self._mass[-2] * curve.heights[0]
        value += self.power.price * q @ self._cost - barrier * np.log(q).sum()
        return _Point(float(value), r, rate, tangent)

    def _centre(self, curve: RateCurve, barrier: float, tolerance: float) -> _Point:
        """Minimise the value less barrier * sum(log q), by primal-dual Newton steps."""
        q, point = self.q, self._point(curve, self.q, barrier)
        slack = self._slack if len(self._slack) else barrier / q
        for _ in range(MOST_STEPS):
            _, r, rate, tangent = point
            b = tangent.height - tangent.T * (1 + np.log(r))
            gains = np.r_[self._k @ b + self._h @ tangent.T, self._mass[-2] * curve.heights[0], 0]
            gradient = self.power.price * self._cost - gains - barrier / q
            gradient -= self._mass * (gradient @ (q * self._mass))
            solved = self._solve(point, slack / q, np.c_[gradient, self._constraints.T])
            reduced = self._constraints @ solved
            multipliers = -np.linalg.solve(reduced[:, 1:], reduced[:, 0])
            step = -solved[:, 0] - solved[:, 1:] @ multipliers
            if self.power.limit:
                self.price = float(multipliers[1] / self.power.limit)
            fall = -step @ (gradient + multipliers @ self._constraints)
            if fall < tolerance * barrier:
                break
            length = min(1.0, 0.99 / max((-step / q).max(), TINY))
            while length > 1e-9:
                trial = self._point(curve, q + length * step, barrier)
                if trial.value <= point.value - 0.1 * length * fall:
                    break
                length /= 2
            else:
                break
            slack = np.maximum(barrier / q - slack * step / q, 0.01 * slack)
            q, point = q + length * step, trial
            slack = np.maximum(slack, 1e-3 * barrier / q)
        self.q, self._slack = q, slack
        return point

    def _solve(self, point: _Point, diagonal: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Solve with the Hessian in q, plus a diagonal."""
        _, r, rate, tangent = point
        spread = self._k * np.sqrt(tangent.T / r)
        sharp = (self._h - self._k * (np.log(r) + rate + 1)) * np.sqrt(tangent.bend / r)
        hessian = spread @ spread.T + sharp @ sharp.T
        own = hessian.diagonal() * (1 + 1e-12) + diagonal[:-2]
        if sparse.issparse(hessian):
            lower = sparse.tril(hessian, -1, "coo")
            bands = np.zeros(((lower.row - lower.col).max(initial=0) + 1, len(own)))
            bands[0], bands[lower.row - lower.col, lower.col] = own, lower.data
            factor = linalg.cholesky_banded(bands, lower=True)
            top = linalg.cho_solve_banded((factor, True), sides[:-2])
        else:
            np.fill_diagonal(hessian, own)
            top = linalg.cho_solve(linalg.cho_factor(hessian), sides[:-2])
        return np.r_[top, sides[-2:] / diagonal[-2:, None]]
