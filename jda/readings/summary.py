"""Whether readings can carry a design, which of them are faulty, and what to expect of a code.

A far reading is only a suspect. A flood is far too, and it matters more than any other row. So a
suspect is cleared if the readings next to it in time lead up to it, or if another column shares it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jda.errors import InputError
from jda.readings.columns import Readings, as_readings, as_table

MIN_ROWS = 200
MAX_SHARE_OF_ONE_VALUE = 0.95

# The |correlation| from which a non-linear code may pay, and from which it is likely to.
SIDE_INFO_THRESHOLDS = (0.8, 0.9)
DISTRIBUTED_THRESHOLDS = (0.9, 0.95)

LARGE = 0.998  # the quantile of the steps that a fold must hold
# The deviation of the readings, in large steps, from which folding may pay and is likely to. For
# Gauss-Markov readings these are rho = 0.95 and 0.98.
THRESHOLDS = (1.0, 1.6)
CLEARLY_LESS = 0.95  # of two rms errors, so that chance does not decide between two useless guides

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


class Predictions(NamedTuple):
    """The rms errors of a column's linear prediction from its last reading, and from the others."""

    column: str
    from_past: float
    from_others: float


@dataclass(frozen=True)
class Summary:
    """The statistics of the rows that a design would use: complete, and neither wild nor stray.

    The correlation of one column is with its next row, and that of over two is the mean magnitude
    over the pairs. Only two columns have outlooks: that a non-linear code pays is "unlikely",
    "possible" or "likely".
    """

    rows: int
    skipped: int
    means: tuple[float, ...]
    deviations: tuple[float, ...]
    correlation: float
    wild: int
    stray: int
    faults: list[FaultyReading]
    own_past: Predictions | None
    side_info_outlook: str | None
    distributed_outlook: str | None


def check_readings(values: ArrayLike, names: Sequence[str]) -> NDArray[np.float64]:
    """The rows of ``values`` that are finite throughout, if they can carry a design.

    Raises:
        InputError: There are too few such rows, a column is constant or nearly so, or one
            column is a linear function of another.
    """
    table = as_table(values)
    if table.shape[1] != len(names):
        raise InputError(f"Expected readings of shape (rows, {len(names)}), not {table.shape}.")
    complete = table[np.isfinite(table).all(axis=1)]
    if len(complete) < MIN_ROWS:
        raise InputError(
            f"Too few rows: {len(complete)} have a number in every column, "
            f"and a design needs at least {MIN_ROWS}."
        )
    tame = complete[~wild_readings(complete).any(1)]
    for name, column in zip(names, tame.T, strict=True):
        _check_varies(column, name)
    correlations = np.atleast_2d(np.corrcoef((tame / _scale(tame)).T))
    for i, j in combinations(range(len(names)), 2):
        pair = f"Columns {names[i]!r} and {names[j]!r}"
        if 1 - abs(correlations[i, j]) < 1e-12:
            if np.array_equal(tame[:, i], tame[:, j]):
                raise InputError(f"{pair} are identical. Choose two different sensors.")
            raise InputError(
                f"{pair} are collinear: one is a linear function of the other, "
                "as with one reading in two units. Choose two different sensors."
            )
    return complete


def summarise(values: ArrayLike, names: Sequence[str]) -> Summary:
    """Check the columns and describe them."""
    table = as_table(values)
    complete = check_readings(table, names)
    wild, stray = faults(complete)
    used = complete[~wild.any(1) & ~stray]
    scale, past = _scale(used), own_past(used, names[0]) if len(names) > 1 else None
    used /= scale
    if len(names) > 2:
        pairs = np.triu_indices(len(names), 1)
        correlation = float(np.abs(np.atleast_2d(np.corrcoef(used.T))[pairs]).mean())
    else:
        pair = used if len(names) == 2 else np.c_[used[:-1], used[1:]]
        correlation = float(np.corrcoef((pair / _scale(pair)).T).flat[1])
    two, strength = len(names) == 2, abs(correlation)
    return Summary(
        rows=len(used),
        skipped=len(table) - len(complete),
        means=tuple((used.mean(axis=0) * scale).tolist()),
        deviations=tuple((used.std(axis=0, ddof=1) * scale).tolist()),
        correlation=correlation,
        wild=int(wild.any(1).sum()),
        stray=int(stray.sum()),
        faults=named_faults(table, names, np.flatnonzero(np.isfinite(table).all(1)), wild, stray),
        own_past=past,
        side_info_outlook=_outlook(strength, *SIDE_INFO_THRESHOLDS) if two else None,
        distributed_outlook=_outlook(strength, *DISTRIBUTED_THRESHOLDS) if two else None,
    )


def _outlook(value: float, possible: float, likely: float) -> str:
    return "likely" if value >= likely else "possible" if value >= possible else "unlikely"


def _check_varies(column: NDArray[np.float64], name: str) -> None:
    median = np.median(column)
    share = np.isclose(column, median, rtol=1e-14, atol=0).mean()
    if share == 1:
        raise InputError(f"Column {name!r} is constant at {median:g}. Choose one that varies.")
    if share > MAX_SHARE_OF_ONE_VALUE:
        raise InputError(
            f"Column {name!r} is nearly constant: {share:.1%} of its readings are {median:g}. "
            "Choose one that varies."
        )


def _scale(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """A power of two for each column that keeps its squares from overflowing."""
    return np.ldexp(1.0, np.frexp(np.abs(table).max(axis=0))[1] - 1)


@dataclass(frozen=True)
class StreamOutlook:
    """A column's steps from one reading to the next.

    Attributes:
        outlook: That folding pays: "unlikely", "possible" or "likely".
        step: Their root mean square.
        large_step: The size that one in 500 exceeds.
    """

    outlook: str
    step: float
    large_step: float


def stream_outlook(readings: ArrayLike | Readings) -> StreamOutlook:
    """Say whether a stream code may pay on one column: it does if even large steps are small.

    >>> stream_outlook(np.sin(np.arange(1000) / 30)).outlook
    'likely'
    """
    log = as_readings(readings, None, None)
    sound = np.isfinite(log.series[:, 0]) & ~wild_readings(log.series)[:, 0]
    x = log.series[sound, 0]
    scale = np.abs(x).max()  # so that squares do not overflow
    steps, deviation = np.abs(np.diff(x / scale)), (x / scale).std()
    steps = steps if log.times is None else steps[np.diff(log.times[sound]) > 0]
    if not len(steps):
        raise InputError(f"all the readings of column {log.names[0]!r} have the same time")
    large = np.quantile(steps, LARGE)
    outlook = _outlook(deviation, *(threshold * large for threshold in THRESHOLDS))
    sizes = (float(scale * each) for each in (np.sqrt(np.mean(steps**2)), large))
    return StreamOutlook(outlook, *sizes)


def own_past(rows: np.ndarray, name: str) -> Predictions | None:
    """Compare the first column's two predictions. Returns None unless its past tells more."""
    rows = rows[np.isfinite(rows).all(1)]
    scale = np.abs(rows).max(0)  # so that squares do not overflow
    centred = rows / scale - (rows / scale).mean(0)
    wanted, standard = centred[1:, 0], centred / centred.std(0)
    past, others = (
        float(scale[0] * np.std(wanted - known @ np.linalg.lstsq(known, wanted)[0]))
        for known in (standard[:-1, :1], standard[1:, 1:])
    )
    return Predictions(name, past, others) if past < CLEARLY_LESS * others else None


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
