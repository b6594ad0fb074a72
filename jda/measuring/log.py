"""Measured rows: which of them count, which to fit, and which to hold out."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from jda.errors import InputError
from jda.measuring.report import Fault, MissingCode, OwnPast

DEVIATION_LIMITS = (1e-12, 1e12)
LEAST_RELATIVE_DEVIATION = 1e-11  # of the mean: below it float64 cannot hold a fine grid
BLOCK_ROWS = 36
BLOCKS_PER_HELD_OUT = 4
LEAST_BLOCKS = 20  # a short file gets shorter blocks, so that several are held out
SEQUENCE_BLOCKS = 30  # of a sequence's held-out rows: each is long enough to hold a storm


def counted(rows: np.ndarray, sequential: bool) -> np.ndarray:
    """Mark the rows to fit and score: the complete ones, or in a sequence any with a reading."""
    return np.isfinite(rows).any(1) if sequential else np.isfinite(rows).all(1)


@dataclasses.dataclass(frozen=True, eq=False)
class Log:
    """Rows of readings in time order. A sequence keeps its incomplete rows, with NaN.

    Attributes:
        wild, stray: Mark the readings, and the whole rows, that are taken for faults.
        numbers: Each row's place among all that were read, from 1.
        gaps: For each row, the intervals since the row before. None without times.
        interval: The usual seconds between rows.
        skipped, codes, remarks, faults, own_past: What the reader said of the whole file.
    """

    names: tuple[str, ...]
    readings: np.ndarray
    wild: np.ndarray
    stray: np.ndarray
    numbers: np.ndarray
    gaps: np.ndarray | None = None
    interval: float | None = None
    skipped: int = 0
    codes: tuple[MissingCode, ...] = ()
    remarks: tuple[str, ...] = ()
    faults: tuple[Fault, ...] = ()
    own_past: OwnPast | None = None
    sequential: bool = False

    @classmethod
    def of_sound(cls, rows: np.ndarray) -> Self:
        """Return rows of which none is taken for a fault."""
        names = tuple(f"column {k + 1}" for k in range(rows.shape[1]))
        wild, stray = np.zeros(rows.shape, bool), np.zeros(len(rows), bool)
        return cls(names, rows, wild, stray, np.arange(len(rows)) + 1)

    def __len__(self) -> int:
        return len(self.readings)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        parts = {k: getattr(self, k) for k in ("readings", "wild", "stray", "numbers", "gaps")}
        return dataclasses.replace(self, **{k: v[rows] for k, v in parts.items() if v is not None})

    def column(self, index: int) -> Self:
        """Return one sensor's log."""
        readings, wild = self.readings[:, [index]], self.wild[:, [index]]
        return dataclasses.replace(self, names=(self.names[index],), readings=readings, wild=wild)

    @property
    def rows(self) -> np.ndarray:
        """The readings, with NaN in place of the faults."""
        return np.where(self.wild | self.stray[:, None], np.nan, self.readings)

    @property
    def wild_rows(self) -> int:
        return int(self.wild.any(1).sum())

    @property
    def stray_rows(self) -> int:
        return int(self.stray.sum())

    @property
    def sound(self) -> np.ndarray:
        """Marks the rows that count, once the faults are out."""
        return counted(self.rows, self.sequential)

    @property
    def values(self) -> np.ndarray:
        """The sound rows."""
        return self.rows[self.sound]

    def resolution(self) -> list[float]:
        """Return the step to which each column is rounded, or 0 where its values seldom repeat."""
        steps = []
        for column in self.values.T:
            gaps = np.diff(np.unique(column))
            steps.append(float(np.median(gaps)) if 0 < 2 * len(gaps) < len(column) else 0.0)
        return steps

    def with_strays(self) -> Self:
        """Return the log in which the stray rows count as sound."""
        return dataclasses.replace(self, stray=np.zeros_like(self.stray))

    def check_spread(self, where: str) -> None:
        """Refuse sound rows to which no law can be fitted. `where` says which rows they are."""
        low, high = DEVIATION_LIMITS
        for name, values in zip(self.names, self.values.T, strict=True):
            if not len(column := values[np.isfinite(values)]):
                raise InputError(f"column {name!r} has no reading {where}")
            if np.ptp(column) == 0:
                raise InputError(f"column {name!r} is constant {where}")
            if np.ptp(column) > 100 * high or not low <= column.std() <= high:
                raise InputError(
                    f"the deviation of column {name!r} must lie between {low:g} and {high:g}: "
                    "give it in other units"
                )
            if column.std() < LEAST_RELATIVE_DEVIATION * abs(column.mean()):
                raise InputError(
                    f"column {name!r} varies only in its last digits: subtract its mean"
                )


class Split(NamedTuple):
    """The rows that are `held` out, and the length of the blocks that an interval resamples."""

    held: np.ndarray
    block: int

    @staticmethod
    def of(log: Log, sequential: bool, block_rows: int | None) -> "Split":
        """Hold out every fourth block, or of a sequence the latest quarter of its readings."""
        if not sequential:
            block = block_length(len(log), block_rows)
            return Split(held_out(len(log), block), block)
        if block_rows is not None:
            raise InputError("a stream, which holds out its latest quarter, takes no block rows")
        held = np.arange(len(log)) >= quarters(log)[2]
        return Split(held, -(-int(log.sound[held].sum()) // SEQUENCE_BLOCKS))


def quarters(log: Log) -> np.ndarray:
    """Return the rows at which the second, third and last quarter of the readings begin."""
    sound = np.flatnonzero(log.sound)
    return sound[-(-len(sound) * np.arange(1, 4) // 4)]


def block_length(rows: int, asked: int | None) -> int:
    """Return the rows in each block: as asked, or a default that suits this many rows."""
    if asked is None:
        return min(BLOCK_ROWS, rows // LEAST_BLOCKS)
    most = rows // BLOCKS_PER_HELD_OUT
    if not isinstance(asked, int | np.integer) or not 1 <= asked <= most:
        raise InputError(f"with {rows:,} rows a block holds from 1 to {most:,}, not {asked!r}")
    return int(asked)


def held_out(rows: int, block: int) -> np.ndarray:
    """Mark every fourth block. Neighbouring rows are alike, so single rows would flatter a code.

    >>> np.flatnonzero(held_out(16, 2))
    array([ 6,  7, 14, 15])
    """
    return np.arange(rows) // block % BLOCKS_PER_HELD_OUT == BLOCKS_PER_HELD_OUT - 1


def latest(rows: int) -> np.ndarray:
    """Mark the last quarter, which stands in for the time after the log."""
    return np.arange(rows) >= 0.75 * rows
