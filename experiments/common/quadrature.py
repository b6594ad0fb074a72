"""Witsenhausen's cost by Gauss-Legendre quadrature. It shares no code with jda's evaluation."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

Map = Callable[[np.ndarray], np.ndarray]

REACH = 9.0  # deviations of source and noise: the probability past it is 2e-19
CHUNK = 256


def cost(
    encoder: Map, decoder: Map, k: float, sigma: float, breaks: ArrayLike = ()
) -> dict[str, float]:
    """Return k^2 E(U - X)^2 + E(U - w(U + N))^2, and its change when every panel is halved.

    `breaks` are the readings at which the encoder jumps or bends. No panel spans one.
    """
    ends = REACH * sigma
    edges = np.union1d(np.linspace(-ends, ends, 181), np.clip(breaks, -ends, ends))
    coarse, fine = (_integral(encoder, decoder, k, sigma, edges, parts) for parts in (1, 2))
    return {"cost": fine, "error": abs(fine - coarse)}


def _integral(
    encoder: Map, decoder: Map, k: float, sigma: float, edges: np.ndarray, parts: int
) -> float:
    x, dx = _rule(edges, parts)
    u, mass = encoder(x), dx * _normal(x / sigma) / sigma
    y, dy = _rule(np.arange(u.min() - REACH, u.max() + REACH + 0.1, 0.1), parts)
    w, total = decoder(y), k**2 * mass @ (u - x) ** 2
    for start in range(0, len(x), CHUNK):
        sent = u[start : start + CHUNK, None]
        near = slice(*np.searchsorted(y, [sent.min() - REACH, sent.max() + REACH]))
        errors = (_normal(y[near] - sent) * (sent - w[near]) ** 2) @ dy[near]
        total += mass[start : start + CHUNK] @ errors
    return float(total)


def _rule(edges: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of four-point rules, `parts` between each two edges."""
    t, weight = np.polynomial.legendre.leggauss(4)
    share = ((np.arange(parts)[:, None] + (t + 1) / 2) / parts).ravel()
    width = np.diff(edges)[:, None]
    points = edges[:-1, None] + width * share
    return points.ravel(), (width * np.tile(weight, parts) / 2 / parts).ravel()


def _normal(v: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * v**2) / np.sqrt(2 * np.pi)
