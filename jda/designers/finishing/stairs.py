"""The last digits of a staircase along a line of free inputs, by Newton's method.

Two things are too faint for the grid: the steps far out in the tails, and the place of the whole
staircase along its line. Here the tails are regrown from the bulk, and every place is tried.

The cost is a direct quadrature, with no grid of cells or levels. Unlike L-BFGS, Newton's method
is blind to scale: a piece of probability 1e-10 converges as fast as one in the bulk.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, sparse
from threadpoolctl import threadpool_limits

from jda.codes.encoders import Polyline
from jda.designers.finishing.candidate import Candidate, ranked
from jda.designers.finishing.finisher import Precision, finished
from jda.designers.finishing.forms import as_polyline
from jda.designers.finishing.refiner import Refiner
from jda.grids.settings.planning import round_size
from jda.measuring.evaluation import evaluate, is_direct, output_window
from jda.problems.problem import Problem
from jda.pytree import Array

ORDER = 24  # Gauss points in each piece
POINTS, WEIGHTS = legendre.leggauss(ORDER)
SHARES = (POINTS + 1) / 2
KNOTS = 384  # of the likeliest piece, as a polyline: its corners then cost about 1e-12
MOST_STEPS, MOST_HALVINGS = 25, 8
TOLERANCE = 1e-12  # of the cost: a step that promises less is the last
FLAT = 1e-9  # the least curvature along any direction, as a share of that along the axes
# Probabilities in each tail.
TRUSTED = 1e-4  # the grid's steps have converged up to here
SETTLED = 1e-10  # and those of Newton's method up to here
COVERED = 1e-14  # steps are laid out this far
# At the usual effort or less. More effort raises both.
PLACES = 6  # tried along one step's width
MOST_STAIRS = 20  # on a longer staircase, sliding it on the grid is quicker


@dataclasses.dataclass(frozen=True)
class Arcs:
    """A map that is a polynomial between each two `edges`, with the values `u` at Gauss points."""

    edges: np.ndarray
    u: np.ndarray

    @staticmethod
    def of(line: Polyline) -> "Arcs":
        edges = np.r_[line.x[0], line.jumps(), line.x[-1]]
        return Arcs(edges, line(edges[:-1, None] + np.diff(edges)[:, None] * SHARES))

    def points(self) -> np.ndarray:
        """Return the place, volume and input of each Gauss point, shape (n, 3)."""
        width = np.diff(self.edges)[:, None]
        x = self.edges[:-1, None] + width * SHARES
        return np.stack([x, width * WEIGHTS / 2, self.u], -1).reshape(-1, 3)

    def moved(self, step: np.ndarray) -> "Arcs":
        """Add a vector that holds the edges, and then the values."""
        edges, u = np.split(step, [len(self.edges)])
        return Arcs(self.edges + edges, self.u + u.reshape(self.u.shape))

    def polyline(self, problem: Problem) -> Polyline:
        """Share out knots by the fifth root of probability, which minimises the squared error."""
        x, volume, _ = self.points().T
        mass = (volume * np.exp(problem.law.log_density(x[:, None]))).reshape(self.u.shape).sum(1)
        counts = np.maximum(KNOTS * (mass / mass.max()) ** 0.2, ORDER).astype(int)
        series = legendre.legfit(POINTS, self.u.T, ORDER - 1).T
        pieces = []
        for k, count in enumerate(counts):
            x = np.linspace(self.edges[k], self.edges[k + 1], count)
            pieces.append((x, legendre.legval(np.linspace(-1, 1, count), series[k])))
        return Polyline.of_pieces([(x, u[:, None]) for x, u in pieces])


@threadpool_limits.wrap(limits=1)  # threads only slow matrices this small
def perfected(problem: Problem, best: Candidate, effort: float) -> Candidate | None:
    """Return a better code than `best`, or None if it is no staircase or none was found."""
    line, effort = as_polyline(best.encoders[0]), max(effort, 1)
    most = MOST_STAIRS * effort**0.5
    if not is_direct(problem) or not (start := _regrown(problem, Arcs.of(line), TRUSTED, most)):
        return None
    centre = problem.law.moments()[0][0]
    found: dict[float, tuple[float, Arcs]] = {}

    def nearest(arcs: Arcs, place: float) -> int:
        return 1 + int(np.abs(arcs.edges[1:-1] - place).argmin())

    def cost(place: float) -> float:
        """Return the least cost of a staircase with a jump at `place`."""
        arcs = found[min(found, key=lambda other: abs(other - place))][1] if found else start
        shift = place - arcs.edges[nearest(arcs, place)]
        arcs = Arcs(arcs.edges + shift, arcs.u + problem.cost.free_slope * shift)
        arcs = _regrown(problem, arcs, SETTLED, most) or arcs
        found[place] = minimised(problem, arcs, nearest(arcs, place))
        return found[place][0]

    first, places = nearest(start, centre), round(PLACES * effort)
    gap = (start.edges[first + 1] - start.edges[first - 1]) / 2 / places
    place = min(start.edges[first] + gap * np.arange(places), key=cost)
    optimize.minimize_scalar(cost, bounds=(place - gap, place + gap), options={"xatol": gap / 30})
    value, arcs = minimised(problem, min(found.values(), key=lambda each: each[0])[1])
    if not value < evaluate(problem, [line]).cost(problem):
        return None
    return best.changed([arcs.polyline(problem)], np.log(value))


def _regrown(problem: Problem, arcs: Arcs, tail: float, most: float) -> Arcs | None:
    """Keep the whole steps that reach within `tail`, and repeat the outer ones to both sides."""
    (low,), (high,) = problem.law.extent(tail)
    kept = 1 + np.flatnonzero((arcs.edges[2:-1] > low) & (arcs.edges[1:-2] < high))
    if not len(kept):
        return None
    edges, u = arcs.edges[kept[0] : kept[-1] + 2], arcs.u[kept]
    (low,), (high,) = problem.law.extent(COVERED)
    first, last = edges[0] - edges[1], edges[-1] - edges[-2]
    counts = np.ceil([(low - edges[0]) / first, (high - edges[-1]) / last]).clip(1)
    if counts.sum() + len(u) > most:
        return None
    before, after = first * np.arange(counts[0], 0, -1), last * np.arange(1, counts[1] + 1)
    slope = problem.cost.free_slope
    return Arcs(
        np.r_[edges[0] + before, edges, edges[-1] + after],
        np.vstack([u[0] + slope * before[:, None], u, u[-1] + slope * after[:, None]]),
    )


def best_slid(problem: Problem, fine: Refiner, precision: Precision, best: Candidate) -> Candidate:
    """Slide a map along its line of free inputs, where the cost is too flat for L-BFGS."""
    line, found, slope = as_polyline(best.encoders[0]), [best], problem.cost.free_slope
    reach = problem.law.moments()[1][0, 0] ** 0.5 / 4

    def cost(shift: float) -> float:
        slid = best.changed([Polyline(line.x + shift, line.u + slope * shift)])
        found.append(finished(fine, precision, slid))
        return found[-1].cost

    limits = {"xatol": reach / 50, "maxiter": 8}
    optimize.minimize_scalar(cost, bounds=(-reach, reach), options=limits)
    return ranked(found)[0]


def minimised(problem: Problem, arcs: Arcs, held: int | None = None) -> tuple[float, Arcs]:
    """Return the nearest local optimum and its cost. The edge numbered `held` stays in place."""
    free = _free_directions(arcs, held)
    chain = _jacobian(len(arcs.u)) @ free
    now = _Quadrature.of(problem, arcs.points())
    value = now.cost()
    for _ in range(MOST_STEPS):
        gradient, hessian = now.derivatives(chain)
        step = _downhill(gradient, hessian)
        promise, step = -gradient @ step, free @ step
        step = step / max(1, np.abs(step).max() / problem.channel.unit)
        for length in 0.5 ** np.arange(MOST_HALVINGS):
            trial = arcs.moved(length * step)
            if np.diff(trial.edges).min() > 0:
                now = _Quadrature.of(problem, trial.points())
                if (reached := now.cost()) < value:
                    break
        else:
            break
        arcs, value = trial, reached
        if promise < TOLERANCE * value:
            break
    return value, arcs


def _downhill(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Return Newton's step, with every negative curvature turned over."""
    scale = (np.abs(hessian.diagonal()) + 1e-300) ** -0.5
    curvatures, axes = np.linalg.eigh(hessian * scale * scale[:, None])
    return -scale * (axes @ ((scale * gradient) @ axes / np.maximum(np.abs(curvatures), FLAT)))


def _jacobian(pieces: int) -> sparse.csr_array:
    """Return the derivative of the flat `Arcs.points` by the edges and the values."""
    by_left = np.c_[1 - SHARES, -WEIGHTS / 2, 0 * SHARES].reshape(-1, 1)
    by_right = np.c_[SHARES, WEIGHTS / 2, 0 * SHARES].reshape(-1, 1)
    by_edges = sparse.kron(sparse.eye_array(pieces, pieces + 1), by_left)
    by_edges = by_edges + sparse.kron(sparse.eye_array(pieces, pieces + 1, k=1), by_right)
    by_values = sparse.kron(sparse.eye_array(pieces * ORDER), [[0], [0], [1]])
    return sparse.csr_array(sparse.hstack([by_edges, by_values]))


def _free_directions(arcs: Arcs, held: int | None) -> sparse.csr_array:
    """The two ends move with their neighbours. On their own, they would shed readings."""
    edges = np.eye(len(arcs.edges))[:, 1:-1]
    edges[0, 0] = edges[-1, -1] = 1
    edges = edges if held is None else np.delete(edges, held - 1, 1)
    return sparse.csr_array(sparse.block_diag([edges, sparse.eye_array(arcs.u.size)]))


@dataclasses.dataclass(frozen=True)
class _Quadrature:
    """Points, the outputs `y` that each can reach, their `index` among all, and the decoder `w`."""

    problem: Problem
    points: np.ndarray
    y: np.ndarray
    index: np.ndarray
    spacing: float
    w: np.ndarray
    density: np.ndarray
    distortion: float

    @staticmethod
    def of(problem: Problem, points: np.ndarray) -> "_Quadrature":
        x, volume, u = points.T[..., None]
        spacing, window = output_window(problem)
        index = np.floor(u / spacing).astype(int) + window
        y, index = index * spacing, index - index.min()
        logs = problem.law.log_density(x)[:, None] + problem.noise.log_density((y - u)[..., None])
        mass, target = volume * spacing * np.exp(logs), _target(problem, x, u)
        density = np.bincount(index.ravel(), mass.ravel()) + 1e-300
        w = (np.bincount(index.ravel(), (mass * target).ravel()) / density)[index]
        distortion = (mass * (target - w) ** 2).sum()
        return _Quadrature(problem, points, y, index, spacing, w, density, distortion)

    def cost(self) -> float:
        x, volume, u = self.points.T[..., None]
        mass = volume[:, 0] * np.exp(self.problem.law.log_density(x))
        return self.distortion + (self.problem.lam * mass) @ self.problem.cost.paid(x, u)

    def derivatives(self, chain: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and Hessian by parameters that move the points as `chain` says.

        The decoder follows the encoder, which takes a Schur complement from the Hessian.
        """
        count, window = self.y.shape
        spare = ((0, round_size(count, least=16 * ORDER) - count), (0, 0))
        padded = (np.pad(each, spare, "edge") for each in (self.points, self.y, self.w))
        gradient, blocks, mixed = (
            np.asarray(each)[:count] for each in _local_terms(self.problem, self.spacing, *padded)
        )
        held = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
        rows, starts = self.index.repeat(3, 0).ravel(), np.arange(3 * count + 1) * window
        mixed = sparse.csr_array((mixed.ravel(), rows, starts), (3 * count, len(self.density)))
        coupling = (chain.T @ mixed).toarray() / np.sqrt(2 * self.density)
        return gradient.ravel() @ chain, (chain.T @ held @ chain).toarray() - coupling @ coupling.T


def _target(problem: Problem, x: Array, u: Array) -> Array:
    return problem.targets(x) + problem.target.input_share * u


@jax.jit
def _local_terms(
    problem: Problem, spacing: float, points: Array, y: Array, w: Array
) -> tuple[Array, Array, Array]:
    """Return each point's gradient and Hessian with the decoder held, and the mixed derivatives."""

    def share(point: Array, y: Array, w: Array) -> jax.Array:
        x, volume, u = point[:, None]
        likelihood = spacing * jnp.exp(problem.noise.log_density((y - u)[:, None]))
        error = (likelihood * (_target(problem, x, u) - w) ** 2).sum()
        paid = jnp.asarray(problem.lam)[0] * problem.cost.paid(x, u)
        return volume[0] * jnp.exp(problem.law.log_density(x)) * (error + paid)

    def terms(*arguments: Array) -> tuple[Array, Array, Array]:
        blocks, mixed = jax.jacfwd(jax.grad(share, (0, 2)))(*arguments)
        return jax.grad(share)(*arguments), blocks, mixed.T

    return jax.vmap(terms)(points, y, w)
