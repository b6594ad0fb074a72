"""Which readings to trust for neither fit nor score.

A far reading is only a suspect. A flood is far too, and it matters more than any other row. So a
suspect is cleared if the readings next to it in time lead up to it, or if another column shares it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jda.readings.columns import as_table

LEAST_ROWS_TO_JUDGE = 50
MOST_STRAYS = 0.005  # a larger share is how the sensors behave, and no accident
MOST_NAMED = 20

_WILD_DEVIATIONS, _UNUSUAL_DEVIATIONS = 8.0, 3.0
_LIKE = 3.0  # two distances from the median are alike within this factor
_STEEP = 10.0  # and one unusual reading leads to the next within this one
_LEAST_RUN = 3  # readings of different values
_MAD_OF_GAUSSIAN = 0.6745
_Q98_OF_GAUSSIAN = 2.054

Marks = NDArray[np.bool_]


class FaultyReading(NamedTuple):
    """A reading that is taken for faulty, and its row, counted from 1."""

    row: int
    column: str
    value: float


def faults(values: np.ndarray) -> tuple[Marks, Marks]:
    """Mark the wild readings, (rows, columns), and the stray rows of a table without gaps.

    A stray row has two usual readings that are far from the line which the other pairs follow.
    """
    wild, stray = np.zeros(values.shape, bool), np.zeros(len(values), bool)
    if len(values) < LEAST_ROWS_TO_JUDGE:
        return wild, stray
    wild = wild_readings(values)
    kept = ~wild.any(1)
    tame = values[kept]
    if values.shape[1] == 2 and np.ptp(tame, axis=0).all():
        tame = tame / np.abs(tame).max(0)  # so that squares do not overflow
        standard = (tame - tame.mean(0)) / tame.std(0)
        offsets, far = _far(standard @ np.linalg.eigh(standard.T @ standard)[1][:, 0])
        if 0 < far.sum() <= np.ceil(MOST_STRAYS * len(far)):
            shared = np.all([_stirred(x) for x in tame.T], axis=0)
            stray[kept] = far & ~shared & ~_in_runs(offsets)
    return wild, stray


def wild_readings(values: ArrayLike) -> Marks:
    """Mark the isolated readings far outside the rest of their column. Missing ones are not wild.

    >>> usual = np.linspace(15.0, 25.0, 500)
    >>> np.flatnonzero(wild_readings(np.r_[usual, -999.0, usual, 300, 150, 70, 40]))
    array([500])
    """
    table = as_table(values)
    sizes, wild = np.zeros(table.shape), np.zeros(table.shape, bool)
    for k, column in enumerate(table.T):
        if (present := np.isfinite(column)).any():
            offsets, far = _far(column[present])
            sizes[present, k] = np.abs(offsets)
            wild[present, k] = far & ~_in_runs(offsets) if far.any() else far
    for k in np.flatnonzero(wild.any(0)).tolist():
        rows = np.flatnonzero(wild[:, k])
        wild[rows, k] = ~_shared(table[rows], sizes[rows], k)
    return wild


def named_faults(
    series: np.ndarray, names: Sequence[str], rows: np.ndarray, wild: Marks, stray: Marks
) -> list[FaultyReading]:
    """Name the first faults. The marks are those of these `rows` of the `series`.

    Of a stray row's two readings, the one farther from those before and after it is named.
    """
    table, marks = series[rows], wild.copy()
    if stray.any():
        sound, at = np.flatnonzero(~wild.any(1) & ~stray), np.flatnonzero(stray)
        jumps = [(x[at] - np.interp(at, sound, x[sound])) / np.ptp(x[sound]) for x in table.T]
        marks[at, np.abs(jumps).argmax(0)] = True
    places = np.argwhere(marks)[:MOST_NAMED]
    return [FaultyReading(int(rows[i]) + 1, names[k], float(table[i, k])) for i, k in places]


def _far(column: np.ndarray) -> tuple[np.ndarray, Marks]:
    """Return the offsets from the median in robust deviations, and mark those that are far.

    A far reading is also past where the tail on its side leads, so skewed data keep their tails.
    """
    offsets, far = column - np.median(column), np.zeros(len(column), bool)
    deviation = max(
        np.median(np.abs(offsets)) / _MAD_OF_GAUSSIAN,
        np.ptp(np.quantile(offsets, [0.02, 0.98])) / (2 * _Q98_OF_GAUSSIAN),
    )
    if deviation == 0:
        return np.zeros(len(column)), far
    for side in (1, -1):
        near, end = np.quantile(side * offsets, [0.9, 0.98])
        # Three more steps like that from the 90th to the 98th percentile reach about 8
        # deviations of a Gaussian, 26 of an exponential and 55 of a standard log-normal.
        growth = end / max(near, end / 4) if end > 0 else 0.0
        far |= side * offsets > max(_WILD_DEVIATIONS * deviation, end * growth**3)
    with np.errstate(over="ignore"):
        return (offsets / deviation).clip(-1e150, 1e150), far


def _stirred(column: np.ndarray) -> Marks:
    """Mark the readings that are unusual, or next to an unusual step."""
    level, step = (np.abs(_far(x)[0]) > _UNUSUAL_DEVIATIONS for x in (column, np.diff(column)))
    return level | np.r_[step, False] | np.r_[False, step]


def _alike(a: np.ndarray, b: np.ndarray, factor: float | np.ndarray = _LIKE) -> Marks:
    return (np.sign(a) == np.sign(b)) & (abs(a) <= factor * abs(b)) & (abs(b) <= factor * abs(a))


def _in_runs(offsets: np.ndarray) -> Marks:
    """Mark the runs in which each offset leads to the next, and the lower readings at their feet.

    A value that sticks counts once.
    """
    before, after = offsets[:-1], offsets[1:]
    unusual = np.minimum(abs(before), abs(after)) > _UNUSUAL_DEVIATIONS
    run = np.cumsum(np.r_[False, ~_alike(before, after, np.where(unusual, _STEEP, _LIKE))])
    marks = np.bincount(run, np.r_[True, before != after])[run] >= _LEAST_RUN
    same_side, rises = np.sign(before) == np.sign(after), abs(before) < abs(after)
    leading, trailing = marks[1:] & same_side & rises, marks[:-1] & same_side & ~rises
    return marks | np.r_[leading, False] | np.r_[False, trailing]


def _shared(rows: np.ndarray, sizes: np.ndarray, column: int) -> Marks:
    """Mark the rows in which another column is about as far out as this one.

    A logger that fails writes one number in every column, or the same numbers each time.
    """
    own = rows[:, [column]]
    _, index, counts = np.unique(own[:, 0], return_inverse=True, return_counts=True)
    others = _alike(sizes, sizes[:, [column]]) & (sizes > _UNUSUAL_DEVIATIONS) & (rows != own)
    return others.any(1) & (counts[index] == 1)
