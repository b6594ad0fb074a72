"""Encoders as smooth functions of a parameter vector, for a gradient method to move.

Each parameter is scaled by about the inverse root of the cost's curvature along it, so that the
tails, the bulk and the jumps all converge at one pace.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jda.codes.encoders import Encoder, Polyline
from jda.designers.finishing.pieces import encoder_of_samples
from jda.grids.mesh import Mesh
from jda.grids.sender import Sender
from jda.pytree import Array, namespace, pytree

KNOTS_PER_PIECE = 4  # at least
MODES = 4  # Legendre modes that bend a whole piece at once: they are far softer than single knots
WARPS = 8  # cosines that move all jumps of a staircase together, for the same reason
MOST_STRETCH = 3.0  # cells
LEAST_MASS = 1e-5  # rarer knots are damped, because a line search cannot see them
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


@pytree
class Curve:
    """A polyline whose parameters are its knots' values, its pieces' modes and its jumps' places.

    Each knot sits at a fixed `share` of its `piece`, and moves with that piece's `edges`.
    """

    u: Array
    piece: Array
    share: Array
    edges: Array
    knot_scale: Array
    modes: Array
    edge_scale: Array

    @staticmethod
    def of(line: Polyline, sender: Sender, count: int, noise: float) -> "Curve":
        """Lay `count` knots along `line`, evenly by its length in levels and cells."""
        low, high = line.x[0], line.x[-1]
        x, u, piece, starts, rise = _knots_along(line, sender, count)
        edges = np.append(starts, high)
        width = np.diff(edges)
        share = np.clip((x[:, 0] - edges[piece]) / width[piece], 0, 1)

        gaps = np.diff(x[:, 0], prepend=low, append=high)
        mass = sender.mass_of_points(x, (gaps[1:] + gaps[:-1]) / 2)
        piece_mass = np.bincount(piece, mass) + LEAST_MASS
        soft = np.clip(rise, noise, 30 * noise)[:, None] / (2 + 2 * np.arange(MODES))
        legendre = np.polynomial.legendre.legvander(2 * share - 1, MODES - 1)
        stiffness = piece_mass / width**2
        inner = 0.25 / np.sqrt(stiffness[1:] + stiffness[:-1])
        unused = count // KNOTS_PER_PIECE - len(starts)
        return Curve(
            u=u,
            piece=piece,
            share=share,
            edges=np.append(edges, np.full(unused, high)),
            knot_scale=noise / np.sqrt(mass + LEAST_MASS),
            modes=legendre * (soft / np.sqrt(piece_mass)[:, None])[piece],
            edge_scale=np.concatenate([[0], inner, np.zeros(1 + unused)]),
        )

    @property
    def size(self) -> int:
        return self.u.size + len(self.edges) * (1 + MODES * self.u.shape[1])

    def knots(self, theta: Array) -> tuple[Array, Array]:
        xp, count = namespace(self, theta), len(self.edges)
        shifts, values, bends = xp.split(theta, [count, count + self.u.size])
        edges = _moved(self.edges, self.edge_scale * shifts)
        x = edges[self.piece] * (1 - self.share) + edges[self.piece + 1] * self.share
        bent = (self.modes[..., None] * bends.reshape(count, MODES, -1)[self.piece]).sum(1)
        return x, self.u + bent + self.knot_scale[:, None] * values.reshape(self.u.shape)

    def points(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return quadrature points, their volumes and their channel inputs."""
        x, u = self.knots(theta)
        t, width = (GAUSS_POINTS[:, None] + 1) / 2, x[1:] - x[:-1]
        inputs = u[:-1] + t[..., None] * (u[1:] - u[:-1])
        volume = GAUSS_WEIGHTS[:, None] / 2 * width
        return (x[:-1] + t * width).reshape(-1, 1), volume.ravel(), inputs.reshape(-1, u.shape[1])

    def encoder(self, theta: Array) -> Polyline:
        x, u = self.knots(theta)
        return Polyline.of_pieces(Polyline(np.maximum.accumulate(x), u).pieces())


@pytree
class Sheet:
    """An encoder whose parameters are its values at the nodes. Its jumps cannot move."""

    mesh: Mesh
    u: Array
    mass: Array
    noise: float

    @property
    def size(self) -> int:
        return self.u.size

    def points(self, theta: Array) -> tuple[Array, Array, Array]:
        volume = jnp.full(self.mesh.size, self.mesh.step.prod())
        return self.mesh.points(), volume, self.values(theta)

    def encoder(self, theta: Array) -> Encoder:
        return encoder_of_samples(self.mesh, self.values(theta), self.noise)

    def values(self, theta: Array) -> Array:
        scale = self.noise / (self.mass + LEAST_MASS / 100) ** 0.5
        return self.u + scale[:, None] * theta.reshape(self.u.shape)


@pytree
class Staircase:
    """A digital encoder, whose only parameters are its jumps' places.

    Each panel of the quadrature spans fixed `shares` of its `piece`, and one cell at most. Once
    a panel has stretched past `widest`, the quadrature would lose readings and flatter the code,
    so the shape then has no value.
    """

    words: Array
    edges: Array
    piece: Array
    shares: Array
    edge_scale: Array
    warps: Array
    widest: Array

    @staticmethod
    def of(line: Polyline, sender: Sender, count: int) -> "Staircase":
        """Pad a map of `count` steps at most."""
        edges, words = line.steps()
        width, unused = np.diff(edges), count - len(words)
        panels = np.ceil(width / sender.cells.step[0]).astype(int)
        piece = np.repeat(np.arange(len(words)), panels)
        rank = np.arange(len(piece)) - np.repeat(panels.cumsum() - panels, panels)
        shares = (rank + np.arange(2)[:, None]) / panels[piece]
        spare = (0, count + sender.cells.size - len(piece))

        centres = edges[piece] + shares.mean(0) * width[piece]
        mass = sender.mass_of_points(centres[:, None], (width / panels)[piece])
        mass = np.bincount(piece, mass) + LEAST_MASS / 100
        usual = np.sqrt(np.quantile(width**2, 0.5, weights=mass, method="inverted_cdf"))
        gaps = np.minimum(width[1:], 2 * usual) + np.minimum(width[:-1], 2 * usual)
        stiffness = (mass / width)[1:] + (mass / width)[:-1]
        place = np.cumsum(np.sqrt(mass))[:-1] / np.sqrt(mass).sum()
        orders = np.arange(WARPS)
        warps = (
            np.cos(np.pi * place[:, None] * orders) * usual * np.sqrt(len(words)) / (4 + 4 * orders)
        )
        return Staircase(
            words=np.pad(words, (0, unused), "edge"),
            edges=np.pad(edges, (0, unused), "edge"),
            piece=np.pad(piece, spare),
            shares=np.pad(shares, ((0, 0), spare)),
            edge_scale=np.pad(0.5 * usual / np.sqrt(stiffness * gaps), (1, 1 + unused)),
            warps=np.pad(warps, ((1, 1 + unused), (0, 0))),
            widest=MOST_STRETCH * sender.cells.step[0],
        )

    @property
    def size(self) -> int:
        return len(self.edges) + WARPS

    def _edges(self, theta: Array) -> Array:
        return _moved(self.edges, self.edge_scale * theta[WARPS:] + self.warps @ theta[:WARPS])

    def points(self, theta: Array) -> tuple[Array, Array, Array]:
        edges = self._edges(theta)
        low, high = edges[self.piece] * (1 - self.shares) + edges[self.piece + 1] * self.shares
        x = low + (GAUSS_POINTS[:, None] + 1) / 2 * (high - low)
        volume, words = GAUSS_WEIGHTS[:, None] / 2 * (high - low), self.words[self.piece] + 0 * x
        volume = jnp.where(high - low > self.widest, jnp.nan, volume)
        return x.reshape(-1, 1), volume.ravel(), words.reshape(-1, 1)

    def encoder(self, theta: Array) -> Polyline:
        return Polyline.of_steps(np.asarray(self._edges(theta)), np.asarray(self.words))


Shape = Curve | Sheet | Staircase


def _moved(edges: Array, shifts: Array) -> Array:
    """Shift the edges, but keep them in order and within the outer ones."""
    xp = namespace(edges, shifts)
    moved = xp.clip(edges + shifts, edges[0], edges[-1])
    if xp is np:
        return np.maximum.accumulate(moved)
    # The running maximum, in a form whose gradient is quick to compile.
    fixed = jax.lax.stop_gradient(moved)
    leader = jnp.where(fixed >= jax.lax.cummax(fixed), jnp.arange(len(moved)), 0)
    return moved[jax.lax.cummax(leader)]


def _knots_along(line: Polyline, sender: Sender, count: int) -> tuple[np.ndarray, ...]:
    """Return each new knot's x, u and piece, and where each piece starts and how far it climbs."""
    points = np.column_stack([line.x, line.u])
    steps = points[1:] - points[:-1]
    segments = np.flatnonzero(steps[:, 0] > 0)  # the others are jumps
    steps = steps[segments]
    first = np.flatnonzero(np.diff(segments, prepend=-2) > 1)
    last = np.append(first[1:], len(segments)) - 1
    climb = np.sqrt((steps[:, 1:] ** 2).sum(1))
    lengths = np.hypot(climb / sender.levels.step[0], 3 * steps[:, 0] / sender.cells.step[0])
    along = np.append(0, lengths.cumsum())
    ends = np.append(0, along[last + 1])

    shared = np.round(ends / ends[-1] * (count - KNOTS_PER_PIECE * len(first))).astype(int)
    counts = KNOTS_PER_PIECE + shared[1:] - shared[:-1]
    piece = np.repeat(np.arange(len(first)), counts)
    t = (np.arange(count) - (counts.cumsum() - counts)[piece]) / (counts[piece] - 1)
    t -= 0.07 * np.sin(2 * np.pi * t)  # pieces bend at their ends
    places = (1 - t) * ends[piece] + t * ends[piece + 1]
    k = np.clip(np.searchsorted(along, places) - 1, first[piece], last[piece])
    share = np.clip((places - along[k]) / lengths[k], 0, 1)
    knots = points[segments[k]] + share[:, None] * steps[k]
    starts, stops = points[segments[first]], points[segments[last] + 1]
    # A jump is the same x twice, so no rounding may touch the ends.
    knots[counts.cumsum() - counts], knots[counts.cumsum() - 1] = starts, stops
    return knots[:, :1], knots[:, 1:], piece, starts[:, 0], np.add.reduceat(climb, first)
