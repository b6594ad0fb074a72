"""Whether readings can carry a design, and what to expect of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jda.errors import InputError

MIN_ROWS = 200
MAX_SHARE_OF_ONE_VALUE = 0.95

# The |correlation| from which a non-linear code may pay, and from which it is likely to.
SIDE_INFO_THRESHOLDS = (0.8, 0.9)
DISTRIBUTED_THRESHOLDS = (0.9, 0.95)

_WILD_DEVIATIONS = 8.0
_MAD_OF_GAUSSIAN = 0.6745
_Q98_OF_GAUSSIAN = 2.054


@dataclass(frozen=True)
class Summary:
    """The statistics of two columns. Those called tame leave out the rows with wild readings."""

    rows: int
    skipped: int
    means: tuple[float, ...]
    deviations: tuple[float, ...]
    correlation: float
    wild: int
    tame_correlation: float

    @property
    def side_info_outlook(self) -> str:
        """Whether folding pays with side information: unlikely, possible or likely."""
        return self._outlook(SIDE_INFO_THRESHOLDS)

    @property
    def distributed_outlook(self) -> str:
        """Whether a non-linear code pays for two senders: unlikely, possible or likely."""
        return self._outlook(DISTRIBUTED_THRESHOLDS)

    def _outlook(self, thresholds: tuple[float, float]) -> str:
        passed = sum(abs(self.tame_correlation) >= threshold for threshold in thresholds)
        return ("unlikely", "possible", "likely")[passed]


def check_readings(values: ArrayLike, names: Sequence[str]) -> NDArray[np.float64]:
    """The rows of ``values`` that are finite throughout, if they can carry a design.

    Raises:
        InputError: There are too few such rows, a column is constant or nearly so, or one
            column is a linear function of another.
    """
    table = _as_table(values)
    if table.shape[1] != len(names):
        raise InputError(f"Expected readings of shape (rows, {len(names)}), not {table.shape}.")
    complete = table[np.isfinite(table).all(axis=1)]
    if len(complete) < MIN_ROWS:
        raise InputError(
            f"Too few rows: {len(complete)} have a number in every column, "
            f"and a design needs at least {MIN_ROWS}."
        )
    tame = complete[~wild_rows(complete)]
    for name, column in zip(names, tame.T, strict=True):
        _check_varies(column, name)
    for i, j in combinations(range(len(names)), 2):
        pair = f"Columns {names[i]!r} and {names[j]!r}"
        if np.array_equal(tame[:, i], tame[:, j]):
            raise InputError(f"{pair} are identical. Choose two different sensors.")
        if 1 - abs(_correlation(tame[:, [i, j]])) < 1e-12:
            raise InputError(
                f"{pair} are collinear: one is a linear function of the other, "
                "as with one reading in two units. Choose two different sensors."
            )
    return complete


def wild_rows(values: ArrayLike) -> NDArray[np.bool_]:
    """Which rows hold a reading far outside the rest of its column.

    A wild reading is over eight robust deviations from the median, and also past where the
    tail on its side leads, so that skewed data keep their tails. Missing readings are not wild.

    >>> readings = np.append(np.linspace(15.0, 25.0, 500), -999.0)
    >>> np.flatnonzero(wild_rows(readings))
    array([500])
    """
    table = _as_table(values)
    wild = np.zeros(len(table), dtype=bool)
    for column in table.T:
        finite = np.isfinite(column)
        if finite.any():
            wild[finite] |= _wild_readings(column[finite])
    return wild


def summarise(values: ArrayLike, names: Sequence[str], skipped: int = 0) -> Summary:
    """Check two columns and describe them. Incomplete rows are added to ``skipped``."""
    if len(names) != 2:
        raise InputError(f"A summary takes two columns, not {len(names)}.")
    table = _as_table(values)
    complete = check_readings(table, names)
    wild = wild_rows(complete)
    scale = _scale(complete)
    return Summary(
        rows=len(complete),
        skipped=skipped + len(table) - len(complete),
        means=tuple(((complete / scale).mean(axis=0) * scale).tolist()),
        deviations=tuple(((complete / scale).std(axis=0, ddof=1) * scale).tolist()),
        correlation=_correlation(complete),
        wild=int(wild.sum()),
        tame_correlation=_correlation(complete[~wild]),
    )


def _as_table(values: ArrayLike) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(values):
            raise TypeError("these are complex")
        table = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Readings must be an array of real numbers: {error}.") from None
    if table.ndim not in (1, 2):
        raise InputError(f"Expected readings of shape (rows, columns), not {table.shape}.")
    return np.ascontiguousarray(table[:, None] if table.ndim == 1 else table)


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


def _wild_readings(column: NDArray[np.float64]) -> NDArray[np.bool_]:
    offsets = column - np.median(column)
    wild = _error_codes(offsets) | _error_codes(-offsets)
    rest = offsets[~wild]
    deviation = max(
        np.median(np.abs(rest)) / _MAD_OF_GAUSSIAN,
        np.ptp(np.quantile(rest, [0.02, 0.98])) / (2 * _Q98_OF_GAUSSIAN),
    )
    if deviation == 0:
        return wild
    for side in (1, -1):
        near, far = np.quantile(side * rest, [0.9, 0.98])
        # Three more steps like that from the 90th to the 98th percentile reach about 8
        # deviations of a Gaussian, 26 of an exponential and 55 of a standard log-normal.
        growth = far / max(near, far / 4) if far > 0 else 0.0
        wild |= side * offsets > max(_WILD_DEVIATIONS * deviation, far * growth**3)
    return wild


def _error_codes(offsets: NDArray[np.float64]) -> NDArray[np.bool_]:
    """An isolated top value such as 9999, which can be too frequent for percentiles to ignore."""
    top = offsets == offsets.max()
    if top.mean() > 0.25:
        return np.zeros_like(top)
    rest = offsets[~top]
    reach = max(np.median(np.abs(rest)) / _MAD_OF_GAUSSIAN, rest.max())
    return top & (0 < _WILD_DEVIATIONS * reach < offsets.max())


def _scale(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """A power of two for each column that keeps its squares from overflowing."""
    return np.ldexp(1.0, np.frexp(np.abs(table).max(axis=0))[1] - 1)


def _correlation(pair: NDArray[np.float64]) -> float:
    return float(np.corrcoef((pair / _scale(pair)).T).flat[1])
