"""A user's map of a scalar, from a function or a table, as a polyline with its jumps."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jda.codes.encoders import Polyline, thinned
from jda.errors import InputError

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

    Places = Float[np.ndarray, " n"]
    Inputs = Float[np.ndarray, "n uses"]

# Lengths in u are in noise deviations.
TOLERANCE = 2.5e-4  # of the knots against the map, and again of the knots that are kept
ROUNDING = 1e-5  # of the largest input: the tolerance of a map that computes in float32
LEAST_JUMP = 0.1
POLE = 4.0  # a map that is so much larger within a jump than anywhere else has a pole there
FIRST_KNOTS, MOST_KNOTS = 8192, 400_000
HALVINGS = 14  # of the first step: a jump is then placed to about the last digit of float32
OFFSET = 0.382  # of a step: keeps the knots off round numbers, where a formula may give 0 / 0
STEEPER = 4.0  # a table jumps where it rises so many times faster than in the rows around
WIDEST_JUMP = 0.25  # deviations of the reading: between rows further apart, a table is straight


def of_function(
    sent: Callable[[Places], Inputs], low: float, high: float, unit: float, name: str
) -> Polyline:
    """Halve each step in which the map is not straight. Where that never helps, it jumps."""
    x = np.r_[low, low + (np.arange(FIRST_KNOTS) + OFFSET) * (high - low) / FIRST_KNOTS, high]
    u, bent = sent(x), np.arange(len(x) - 1)
    tolerance = max(TOLERANCE * unit, ROUNDING * np.quantile(np.abs(u), 0.99))
    for _ in range(HALVINGS):
        if not len(bent):
            break
        middle = (x[bent] + x[bent + 1]) / 2
        there = sent(middle)
        off = np.abs(there - (u[bent] + u[bent + 1]) / 2).max(1) > tolerance
        # Both halves of a bent step are looked at again.
        bent, middle, there = bent[off], middle[off], there[off]
        x, u = np.insert(x, bent + 1, middle), np.insert(u, bent + 1, there, axis=0)
        bent = ((bent + np.arange(len(bent)))[:, None] + [0, 1]).ravel()
        if len(x) > MOST_KNOTS:
            raise InputError(
                f"{name} is too rough near x = {np.median(middle):.4g}: a map must be "
                "deterministic, and smooth between its jumps"
            )
    jumps = np.isin(np.arange(len(x) - 1), bent) & (_rises(u) > LEAST_JUMP * unit)
    line, size = _with_jumps(x, u, jumps, extended=False), np.abs(u).max(1)
    if size.max() > POLE * (np.abs(line.u).max() + unit):
        raise InputError(f"{name} grows without bound near x = {x[size.argmax()].round(5) + 0:.4g}")
    return thinned(line, tolerance)


def of_table(x: Places, u: Inputs, deviation: float, unit: float) -> Polyline:
    """Join rows by straight lines, and put a jump half-way between two rows that break."""
    widths, rises = np.diff(x), _rises(u)
    slopes = np.pad(rises / np.where(widths > 0, widths, np.inf), 2)
    around = np.stack([slopes[k : k + len(widths)] for k in (0, 1, 3, 4)])
    usual = np.sort(around, 0)[-2]  # a row may lie on the jump itself, and cut it in two
    jumps = (rises > STEEPER * usual * widths + LEAST_JUMP * unit) | (widths == 0)
    jumps &= widths < WIDEST_JUMP * deviation
    return thinned(_with_jumps(x, u, jumps, extended=True), TOLERANCE * unit)


def of_words(x: Places, words: Inputs) -> Polyline:
    """Return the digital encoder whose thresholds lie half-way between these readings."""
    return Polyline.of_steps(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], np.round(words[:, 0]))


def _rises(u: Inputs) -> Float[np.ndarray, " n-1"]:
    return np.abs(np.diff(u, axis=0)).max(1)


def _with_jumps(x: Places, u: Inputs, jumps: Bool[np.ndarray, " n-1"], extended: bool) -> Polyline:
    """Cut the knots at `jumps`. Each piece goes on, straight or level, until it meets the next."""
    cuts = np.flatnonzero(jumps) + 1
    pieces = list(zip(np.split(x, cuts), np.split(u, cuts), strict=True))
    pieces = [each for k, each in enumerate(pieces) if len(each[0]) > 1 or k in (0, len(cuts))]
    between = [(a[-1] + b[0]) / 2 for (a, _), (b, _) in zip(pieces, pieces[1:], strict=False)]
    edges = [x[0], *between, x[-1]]

    def reaching(xs: Places, us: Inputs, edge: float) -> Float[np.ndarray, " uses"]:
        straight = extended and len(xs) > 1
        return us[0] + ((us[1] - us[0]) / (xs[1] - xs[0]) * (edge - xs[0]) if straight else 0)

    joined = []
    for (xs, us), low, high in zip(pieces, edges, edges[1:], strict=False):
        inner = (xs > low) & (xs < high)
        ends = reaching(xs, us, low), reaching(xs[::-1], us[::-1], high)
        joined.append((np.r_[low, xs[inner], high], np.vstack([ends[0], us[inner], ends[1]])))
    return Polyline.of_pieces(joined)
