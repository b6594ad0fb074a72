"""Find the continuous pieces in a sampled map."""

import numpy as np

from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.core.mesh import Mesh
from jda.pytree import Array

NODES_PER_KNOT = 2
KNOTS_PER_PIECE = 4  # at least
JUMP = 2.0  # noise deviations by which a step must exceed its neighbours to be a jump
LEAST_NODES = 3
RARE = 2e-4  # a piece with less probability than this must be wide to stay


def most_pieces(nodes: Mesh) -> int:
    """Return how many pieces the knots of a grid with these nodes can carry."""
    return nodes.size // NODES_PER_KNOT // KNOTS_PER_PIECE


def encoder_of_samples(nodes: Mesh, u: Array, mass: Array, noise: float) -> Encoder:
    """Return the encoder that sends `u` at the nodes."""
    if nodes.dim > 1:
        return Patchwork.of_samples(nodes, np.asarray(u))
    return polyline_of_samples(nodes, u, mass, noise)


def polyline_of_samples(nodes: Mesh, u: Array, mass: Array, noise: float) -> Polyline:
    """Return the polyline that sends `u` at the nodes, without its specks."""
    x, step = np.asarray(nodes.axis(0)), float(nodes.step[0])
    rise = np.linalg.norm(np.diff(u, axis=0), axis=1)
    beside = np.minimum(np.r_[np.inf, rise[:-1]], np.r_[rise[1:], np.inf])
    usual = np.minimum(beside, 2 * np.median(rise) + noise)
    runs = np.split(np.arange(len(x)), np.flatnonzero(rise > JUMP * noise + 2 * usual) + 1)

    sizes, weights = np.array([(len(run), mass[run].sum()) for run in runs]).T
    typical = np.median(sizes[weights >= min(RARE, weights.max())])
    keep = sizes >= np.where(weights < RARE, max(LEAST_NODES, typical / 3), LEAST_NODES)
    keep[sizes.argmax()] = True
    kept = np.sort(np.argsort(np.where(keep, -weights, 1))[: min(most_pieces(nodes), keep.sum())])
    runs = [runs[k] for k in kept]

    between = [(x[a[-1]] + x[b[0]]) / 2 for a, b in zip(runs, runs[1:], strict=False)]
    edges = [x[0] - step / 2, *between, x[-1] + step / 2]
    pieces = []
    for run, start, end in zip(runs, edges, edges[1:], strict=False):
        values = u[run]
        second, second_last = values[min(1, len(run) - 1)], values[max(len(run) - 2, 0)]
        ends = 1.5 * values[0] - 0.5 * second, 1.5 * values[-1] - 0.5 * second_last
        pieces.append((np.r_[start, x[run], end], np.vstack([ends[0], values, ends[1]])))
    return Polyline.of_pieces(pieces)
