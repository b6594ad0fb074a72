"""Encoders as smooth functions of a parameter vector, for a gradient method to move.

Each parameter is scaled by about the inverse root of the cost's curvature along it, so that the
tails, the bulk and the jumps all converge at one pace.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.core import channel
from jda.core.mesh import Mesh
from jda.core.system import Sender
from jda.pytree import Array, namespace, pytree
from jda.solvers.pieces import encoder_of_samples, tidied

NODES_PER_KNOT = 2
KNOTS_PER_PIECE = 4  # at least
MODES = 4  # Legendre modes that bend a whole piece at once: they are far softer than single knots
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
        low, high, pieces = line.x[0], line.x[-1], line.pieces()
        lengths = [_arc_length(x, u, sender) for x, u in pieces]
        ends = np.cumsum([0] + [length[-1] for length in lengths])
        spare = count - KNOTS_PER_PIECE * len(pieces)
        counts = KNOTS_PER_PIECE + np.diff(np.round(ends / ends[-1] * spare)).astype(int)
        knots = []
        for (x, u), length, n in zip(pieces, lengths, counts, strict=True):
            t = np.linspace(0, 1, n)
            places = length[-1] * (t - 0.07 * np.sin(2 * np.pi * t))  # pieces bend at their ends
            knots.append(np.stack([np.interp(places, length, v) for v in (x, *u.T)], -1))
        x, u = np.split(np.concatenate(knots), [1], axis=1)
        piece = np.repeat(np.arange(len(pieces)), counts)
        edges = np.array([x[0] for x, _ in pieces] + [high])
        width = np.diff(edges)
        share = np.clip((x[:, 0] - edges[piece]) / width[piece], 0, 1)

        gaps = np.diff(x[:, 0], prepend=low, append=high)
        mass = channel.mass_of_points(sender, x, (gaps[1:] + gaps[:-1]) / 2)
        piece_mass = np.bincount(piece, mass) + LEAST_MASS
        rise = np.array([np.linalg.norm(np.diff(u, axis=0), axis=1).sum() for _, u in pieces])
        soft = np.clip(rise, noise, 30 * noise)[:, None] / (2 + 2 * np.arange(MODES))
        legendre = np.polynomial.legendre.legvander(2 * share - 1, MODES - 1)
        stiffness = piece_mass / width**2
        unused = count // KNOTS_PER_PIECE - len(pieces)
        return Curve(
            u=u,
            piece=piece,
            share=share,
            edges=np.pad(edges, (0, unused), "edge"),
            knot_scale=noise / np.sqrt(mass + LEAST_MASS),
            modes=legendre * (soft / np.sqrt(piece_mass)[:, None])[piece],
            edge_scale=np.pad(0.25 / np.sqrt(stiffness[1:] + stiffness[:-1]), (1, 1 + unused)),
        )

    @property
    def size(self) -> int:
        return self.u.size + len(self.edges) * (1 + MODES * self.u.shape[1])

    def knots(self, theta: Array) -> tuple[Array, Array]:
        xp, count = namespace(self, theta), len(self.edges)
        shifts, values, bends = xp.split(theta, [count, count + self.u.size])
        edges = xp.clip(self.edges + self.edge_scale * shifts, self.edges[0], self.edges[-1])
        edges = np.maximum.accumulate(edges) if xp is np else _ordered(edges)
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

    def encoder(self, theta: np.ndarray) -> Polyline:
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

    def encoder(self, theta: np.ndarray) -> Encoder:
        return encoder_of_samples(self.mesh, self.values(theta), self.noise)

    def values(self, theta: Array) -> Array:
        scale = self.noise / (self.mass + LEAST_MASS / 100) ** 0.5
        return self.u + scale[:, None] * theta.reshape(self.u.shape)


Shape = Curve | Sheet


def tidy(encoder: Encoder, sender: Sender, nodes: Mesh, noise: float) -> Encoder:
    """Return `encoder` on the grid's range, with no specks and no more pieces than knots serve."""
    if isinstance(encoder, Patchwork):
        return encoder
    return tidied(_on_grid(encoder, sender), nodes, sender.mass, noise, _most_pieces(nodes))


def shape_of(encoder: Encoder, sender: Sender, nodes: Mesh, noise: float) -> Shape:
    """Return `encoder` as a shape whose arrays depend on the grid alone."""
    if isinstance(encoder, Patchwork):
        return Sheet(nodes, encoder.at(sender.x), sender.mass, noise)
    line = _on_grid(encoder, sender)
    if len(line.jumps()) >= _most_pieces(nodes):
        line = tidied(line, nodes, sender.mass, noise, _most_pieces(nodes))
    return Curve.of(line, sender, nodes.size // NODES_PER_KNOT, noise)


def _on_grid(line: Polyline, sender: Sender) -> Polyline:
    (low,), (high,) = sender.cells.box
    return line.within(float(low), float(high))


def _most_pieces(nodes: Mesh) -> int:
    """Leave a third of the knots to share out by length, so that long pieces get enough."""
    return nodes.size // NODES_PER_KNOT // KNOTS_PER_PIECE * 2 // 3


def _ordered(edges: jax.Array) -> jax.Array:
    """Return the running maximum, in a form whose gradient is quick to compile."""
    fixed = jax.lax.stop_gradient(edges)
    leader = jnp.where(fixed >= jax.lax.cummax(fixed), jnp.arange(len(edges)), 0)
    return edges[jax.lax.cummax(leader)]


def _arc_length(x: np.ndarray, u: np.ndarray, sender: Sender) -> np.ndarray:
    climb = np.linalg.norm(np.diff(u, axis=0), axis=1) / sender.levels.step[0]
    return np.r_[0, np.hypot(climb, 3 * np.diff(x) / sender.cells.step[0]).cumsum()]
