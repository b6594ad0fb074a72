"""Encoders as pieces with no specks, and as smooth functions of parameters for L-BFGS to move.

Each parameter is scaled by about the inverse root of the cost's curvature along it, so that the
tails, the bulk and the jumps all converge at one pace.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.grids.mesh import Mesh
from jda.grids.sender import Sender
from jda.pytree import Array, namespace, pytree

KNOTS_PER_PIECE = 4  # at least
MODES = 4  # Legendre modes that bend a whole piece at once: they are far softer than single knots
WARPS = 8  # cosines that move all jumps of a staircase together, for the same reason
MOST_STRETCH = 3.0  # cells
LEAST_MASS = 1e-5  # rarer knots are damped, because a line search cannot see them
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
# Lengths in u are in noise deviations.
JUMP = 2.0  # by this much a step between samples must exceed its neighbours to be a jump
SEAM = 0.7  # a smaller jump is closed
LEAST_RISE = 6.0  # a narrow piece stays only if it climbs this far; twice as far if it is rare
RARE, COMMON = 2e-4, 5e-3  # probabilities; a common piece stays however flat it is
NARROW = 0.3  # of the usual width
SLIVER = 0.01  # the same for a digital encoder, whose narrow steps hedge against flipped bits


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


def encoder_of_samples(nodes: Mesh, u: Array, noise: float) -> Encoder:
    """Return the encoder that sends `u` at the nodes, with a jump wherever they break."""
    if nodes.dim > 1:
        return Patchwork.of_samples(nodes, np.asarray(u))
    x, step = np.asarray(nodes.axis(0)), float(nodes.step[0])
    rise = np.linalg.norm(np.diff(u, axis=0), axis=1)
    beside = np.minimum(np.r_[np.inf, rise[:-1]], np.r_[rise[1:], np.inf])
    usual = np.minimum(beside, 2 * np.median(rise) + noise)
    cuts = np.flatnonzero(rise > JUMP * noise + 2 * usual) + 1
    pieces = []
    for xs, us in zip(np.split(x, cuts), np.split(np.asarray(u), cuts), strict=True):
        second, second_last = us[min(1, len(us) - 1)], us[max(len(us) - 2, 0)]
        ends = 1.5 * us[0] - 0.5 * second, 1.5 * us[-1] - 0.5 * second_last
        pieces.append((np.r_[xs[0], xs, xs[-1]], np.vstack([ends[0], us, ends[1]])))
    return _abutted(pieces, x[0] - step / 2, x[-1] + step / 2)


def tidied(line: Polyline, nodes: Mesh, mass: Array, noise: float, most: int) -> Polyline:
    """Return `line` with its seams closed, no specks, and `most` pieces at most.

    A speck is a local optimum that gains next to nothing. Its neighbours take over its readings.
    """
    pieces = line.pieces()
    for k in range(len(pieces) - 1, 0, -1):
        (x, u), (next_x, next_u) = pieces[k - 1 : k + 1]
        if np.linalg.norm(next_u[0] - u[-1]) < SEAM * noise:
            pieces[k - 1 : k + 1] = [(np.r_[x, next_x[1:]], np.vstack([u, next_u[1:]]))]
    edges = np.array([x[0] for x, _ in pieces] + [line.x[-1]])
    widths, weights, usual = _sizes(edges, nodes, mass)
    rises = np.array([np.linalg.norm(np.ptp(u, axis=0)) for _, u in pieces])
    steep = rises > LEAST_RISE * noise * np.where(weights < RARE, 2, 1)
    keep = (widths >= NARROW * usual) | (
        (steep | (weights > COMMON)) & (widths > 3 * nodes.step[0])
    )
    kept = np.sort(np.argsort(np.where(keep, -weights, 1))[: min(most, keep.sum())])
    return _abutted([pieces[k] for k in kept], edges[0], edges[-1])


def tidied_steps(line: Polyline, nodes: Mesh, mass: Array, most: int) -> Polyline:
    """Return a digital encoder with no slivers, and `most` steps at most."""
    edges, words = line.steps()
    widths, weights, usual = _sizes(edges, nodes, mass)
    keep = widths >= SLIVER * usual
    kept = np.sort(np.argsort(np.where(keep, -weights, 1))[: min(most, keep.sum())])
    between = (edges[kept[:-1] + 1] + edges[kept[1:]]) / 2
    return Polyline.of_steps(np.r_[edges[0], between, edges[-1]], words[kept])


def _sizes(edges: np.ndarray, nodes: Mesh, mass: Array) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the pieces' widths and probabilities, and the width of a typical reading's piece."""
    widths, ends = np.diff(edges), nodes.axis(0) + nodes.step[0] / 2
    weights = np.diff(np.interp(edges, ends, np.cumsum(mass), left=0))
    usual = np.quantile(widths, 0.5, weights=np.maximum(weights, 1e-30), method="inverted_cdf")
    return widths, weights, float(usual)


def _abutted(pieces: list[tuple[np.ndarray, np.ndarray]], low: float, high: float) -> Polyline:
    """Move each piece's end knots out until it meets its neighbours, or the ends of the range."""
    between = [(a[-1] + b[0]) / 2 for (a, _), (b, _) in zip(pieces, pieces[1:], strict=False)]
    edges = [low, *between, high]
    return Polyline.of_pieces(
        [(np.r_[edges[k], x[1:-1], edges[k + 1]], u) for k, (x, u) in enumerate(pieces)]
    )
