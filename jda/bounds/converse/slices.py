"""The global search for Z(T) = max over slices f of E exp((beta(X) - d(X, f)) / T).

The law nu(x), in proportion to p(x) exp((beta - d) / T), of a good slice is a comb, whose teeth
stand so far apart that Z tells them apart. The search breeds combs and climbs from them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from jda.bounds.converse.source import SourceGrid

FLOOR = -60.0  # in log nu, below its peak: it keeps every sum clear of underflow
SPACINGS = (3.0, 12.0)  # between teeth, in the deviations to which Z reveals X
BATCH = 64  # slices that climb together, so that their arrays stay in the cache
TWINS = 0.995  # two slices whose laws overlap by more than this count as one

SLACK = 2e-4  # in nats: how far above the true log Z(T) the result may lie
CHUNK = 256  # slices scored at once
IGNORED = 25.0  # in nats below the best slice: all such terms together are added as a constant


class Pool:
    """The slices found so far, with their errors d(x, f) as (x, slices)."""

    def __init__(self, table: SourceGrid, rng: np.random.Generator) -> None:
        self.table, self.rng = table, rng
        self.slices = np.empty((table.columns, table.values, 0))
        self.errors = np.empty((len(table.x), 0))

    def log_z(self, beta: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
        """Return log E exp((beta - d) / T) for each temperature and slice."""
        return np.array([tilt(self.table, beta, self.errors, T)[1] for T in temperatures])

    def sow(self, beta: np.ndarray, temperatures: np.ndarray, steps: int) -> None:
        """Climb from a new random comb at each of these temperatures."""
        self.climb(beta, self._combs(temperatures), temperatures, steps)

    def breed(self, beta: np.ndarray, temperatures: np.ndarray, count: int, steps: int) -> None:
        """At each temperature, climb from the `count` best slices, and twice as many offspring."""
        best = np.argsort(-self.log_z(beta, temperatures), axis=1)[:, : 2 * count]
        self.polish(beta, temperatures, count, steps)
        rows = np.tile(np.repeat(np.arange(len(temperatures)), count), 2)
        ranks = (best.shape[1] * self.rng.random((2, len(rows))) ** 2).astype(int)
        each = temperatures[rows]
        left, right = (
            tilt(self.table, beta, self.errors[:, best[rows, r]], each)[0] for r in ranks
        )
        self.climb(beta, self._splice(left, right), each, steps)

    def polish(self, beta: np.ndarray, temperatures: np.ndarray, count: int, steps: int) -> None:
        """At each temperature, climb on from the `count` best slices."""
        best = np.argsort(-self.log_z(beta, temperatures), axis=1)[:, :count]
        each = np.repeat(temperatures, best.shape[1])
        self._add(ascend(self.table, beta, self.slices[..., best.ravel()], each, steps))

    def prune(self, beta: np.ndarray, temperatures: np.ndarray, size: int) -> None:
        """Keep the `size` distinct slices that come nearest to the best at some temperature."""
        log_z = self.log_z(beta, temperatures)
        deficits = log_z.max(1, keepdims=True) - log_z
        order = np.argsort(deficits.min(0), kind="stable")
        homes = temperatures[deficits.argmin(0)[order]]
        roots = np.sqrt(tilt(self.table, beta, self.errors[:, order], homes)[0])
        twins = (roots.T @ roots > TWINS) & (homes == homes[:, None])
        kept = order[~np.triu(twins, 1).any(0)][:size]
        self.slices, self.errors = self.slices[..., kept], self.errors[:, kept]

    def climb(self, beta: np.ndarray, laws: np.ndarray, each: np.ndarray, steps: int) -> None:
        """Climb from these laws of X, (x, count), each at its own temperature."""
        self._add(ascend(self.table, beta, self.table.centroids(laws), each, steps))

    def _add(self, slices: np.ndarray) -> None:
        self.slices = np.concatenate([self.slices, slices], -1)
        self.errors = np.hstack([self.errors, self.table.errors(slices)])

    def _combs(self, temperatures: np.ndarray) -> np.ndarray:
        """Return laws with evenly spaced teeth. One in four has a single tooth."""
        table, count = self.table, len(temperatures)
        reach = np.cbrt(table.p)
        first = self.rng.choice(len(reach), count, p=reach / reach.sum())
        spacing = SPACINGS[0] * (SPACINGS[1] / SPACINGS[0]) ** self.rng.random(count)
        spacing[self.rng.random(count) < 0.25] = np.inf
        teeth = np.floor((table.distance[:, None] - table.distance[first]) / spacing)
        marks = np.diff(teeth, axis=0, prepend=teeth[:1]) > 0
        marks[first, np.arange(count)] = True
        return table.p[:, None] * (marks + np.exp(FLOOR))

    def _splice(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Join the teeth of two laws at a random place, and move those on one side.

        Where the two parts meet, a tooth may be gained or lost.
        """
        table, count = self.table, left.shape[1]
        reach, index = np.sqrt(table.p), np.arange(len(table.x))
        cuts = self.rng.choice(len(reach), count, p=reach / reach.sum())
        side = (index[:, None] > cuts) ^ (self.rng.random(count) < 0.5)
        # A shift of up to half a spacing, and no more than the law's own width.
        place = table.distance + (table.x - table.x[0]) / table.tooth
        shifts = self.rng.uniform(-0.5, 0.5, count) * SPACINGS[1] * self.rng.random(count)
        origin = np.searchsorted(place, place[:, None] + shifts).clip(0, len(place) - 1)
        moved = np.take_along_axis(right / table.p[:, None], origin, 0) * table.p[:, None]
        return np.where(side, moved, left)


def tilt(
    table: SourceGrid, beta: np.ndarray, errors: np.ndarray, T: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each slice's law nu, and its log E exp((beta - d) / T)."""
    laws = beta[:, None] - errors
    laws *= 1 / T
    laws += np.log(table.p)[:, None]
    peak = laws.max(0)
    laws -= peak
    np.exp(np.maximum(laws, FLOOR, out=laws), out=laws)
    total = laws.sum(0)
    laws *= 1 / total
    return laws, peak + np.log(total)


def ascend(
    table: SourceGrid, beta: np.ndarray, slices: np.ndarray, each: np.ndarray, steps: int
) -> np.ndarray:
    """Alternate nu and f = E_nu[target | z], each slice at its own temperature.

    A plain step moves a tooth by about D times the force on it, which is far too slow at a high
    SNR. So steps gather Nesterov's momentum, and drop it whenever it does harm.
    """
    climbed = []
    for start in range(0, len(each), BATCH):
        T = each[start : start + BATCH]
        point = last = slices[..., start : start + BATCH]
        best, run = np.full(len(T), -np.inf), np.zeros(len(T))
        for _ in range(steps):
            laws, value = tilt(table, beta, table.errors(point), T)
            rose = value >= best
            best, run = np.maximum(best, value), np.where(rose, run + 1, 0)
            new = np.where(rose, table.centroids(laws), last)
            point, last = new + np.maximum(run - 1, 0) / (run + 2) * (new - last), new
        climbed.append(last)
    return np.concatenate(climbed, -1)


def bracketed_log_z(table: SourceGrid, beta: np.ndarray, T: float) -> float:
    """Return an upper bound on log Z(T) where a slice is one number, by branch and bound.

    log E exp((beta - d) / T) + f^2 / T is convex in f. So between two slices that are w apart, the
    logarithm exceeds the larger of its two ends by at most w^2 / (4 T).
    """
    zero = np.zeros((1, 1, 1))
    squares = table.errors(zero)[:, 0]
    means = (squares + 1 - table.errors(zero + 1)[:, 0]) / 2
    peaks = np.log(table.p) + (beta - np.maximum(squares - means**2, 0)) / T
    ignored = peaks.max() - IGNORED  # the slice at the highest peak scores at least that peak

    def score(slices: np.ndarray) -> np.ndarray:
        scores = []
        for chunk in np.array_split(slices, -(-len(slices) // CHUNK)):
            near = peaks - (means - means.clip(chunk[0], chunk[-1])) ** 2 / T > ignored
            terms = peaks[near, None] - (means[near, None] - chunk) ** 2 / T
            rest = np.full((1, len(chunk)), ignored + np.log(len(peaks)))
            scores.append(logsumexp(np.r_[terms, rest], 0))
        return np.concatenate(scores)

    slices = np.linspace(means.min(), means.max(), 2 + int(np.ptp(means) / np.sqrt(T)))
    scores = score(slices)
    while True:
        ceilings = np.maximum(scores[:-1], scores[1:]) + np.diff(slices) ** 2 / (4 * T)
        open_ = np.flatnonzero(ceilings > scores.max() + SLACK)
        if not len(open_):
            return float(ceilings.max())
        middles = (slices[open_] + slices[open_ + 1]) / 2
        slices = np.insert(slices, open_ + 1, middles)
        scores = np.insert(scores, open_ + 1, score(middles))


class Tangent(NamedTuple):
    """For each rate, a line -height - T R that lies below the curve and nearly touches it."""

    T: np.ndarray
    height: np.ndarray  # at least T log Z(T)
    bend: np.ndarray  # -dT/dR
    node: np.ndarray  # T and height are means over this node and its two neighbours,
    shares: np.ndarray  # with these weights, (3, rates)


class RateCurve:
    """The least of E_nu[d - beta] over slices, against the rate R = KL(nu || p).

    It follows from T log Z(T) at a ladder of temperatures that starts at zero.
    T log Z(T) is convex, so any mean of nodes lies above it, and gives a valid line. The means are
    taken along a quadratic spline, which makes the curve smooth enough for Newton's method.
    """

    def __init__(self, temperatures: np.ndarray, heights: np.ndarray) -> None:
        self.temperatures, self.heights = temperatures, heights
        rates = np.minimum.accumulate(-np.diff(heights) / np.diff(temperatures))
        self._rates = rates - 1e-9 * np.arange(len(rates))  # strictly falling

    def tangent(self, rate: np.ndarray) -> Tangent:
        rates, gaps = self._rates, np.diff(self.temperatures)
        clipped = np.clip(rate, rates[-1], rates[0])
        node = np.searchsorted(-rates, -clipped).clip(1, len(rates) - 1)
        below, above = gaps[node - 1], gaps[node]
        past, short = below * (rates[node - 1] - clipped), above * (clipped - rates[node])
        t = past / (past + short)
        shares = np.array([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
        speed = below * above * (rates[node - 1] - rates[node]) / (past + short) ** 2
        bend = np.where(clipped == rate, ((1 - t) * below + t * above) * speed, 0.0)
        nodes = node + np.array([[-1], [0], [1]])
        T, height = ((shares * each[nodes]).sum(0) for each in (self.temperatures, self.heights))
        return Tangent(T, height, bend, node, shares)

    def usage(self, tangent: Tangent, masses: np.ndarray) -> np.ndarray:
        """Return how much of these masses, one for each rate, rests on each node."""
        nodes = tangent.node + np.array([[-1], [0], [1]])
        return np.bincount(nodes.ravel(), (tangent.shares * masses).ravel(), len(self.heights))

    def chord(self, T: np.ndarray) -> np.ndarray:
        """Return the tightest bound on T log Z(T) that the nodes give."""
        return np.interp(T, self.temperatures, self.heights)
