"""Find the continuous pieces of a map, and clear away its specks."""

import numpy as np

from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.grids.mesh import Mesh
from jda.pytree import Array

# Lengths in u are in noise deviations.
JUMP = 2.0  # by this much a step between samples must exceed its neighbours to be a jump
SEAM = 0.7  # a smaller jump is closed
LEAST_RISE = 6.0  # a narrow piece stays only if it climbs this far; twice as far if it is rare
RARE, COMMON = 2e-4, 5e-3  # probabilities; a common piece stays however flat it is
NARROW = 0.3  # of the usual width
SLIVER = 0.01  # the same for a digital encoder, whose narrow steps hedge against flipped bits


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
