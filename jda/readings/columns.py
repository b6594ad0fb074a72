"""Readings from a whole log, from a file row for row in chunks, or from an array."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jda.errors import InputError
from jda.readings.files import file_chunks, open_file
from jda.readings.missing import FoundCode, Missing, blank_codes, stuck_notes, wrap_notes
from jda.readings.source import FileHints

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True, eq=False)
class Readings:
    """Some columns of a log.

    Attributes:
        names: The columns as the file spells them, or ``column 1`` and so on.
        series: Every row, of shape (rows, columns), with NaN for each missing reading. The rows
            are in time order if ``times`` is there, and otherwise in file order.
        times: Each row's time in seconds (for dates, since 1970 in UTC), or None. They never go
            back: where the log's clock does, they run on.
        codes: The numbers that were taken for missing readings.
        notes: Sentences on damaged lines, on pairing, and on whatever had to be assumed.
    """

    names: tuple[str, ...]
    series: NDArray[np.float64]
    times: NDArray[np.float64] | None = None
    codes: tuple[FoundCode, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """The rows that have every reading."""
        complete = np.isfinite(self.series).all(axis=1)
        return self.series if complete.all() else self.series[complete]

    @property
    def skipped(self) -> int:
        """How many rows lack a reading. Empty rows do not count."""
        return len(self.series) - len(self.values)

    def renamed(self, names: tuple[str, ...]) -> "Readings":
        """The same readings under other names."""
        new = dict(zip(self.names, names, strict=True))
        codes = tuple(replace(code, column=new[code.column]) for code in self.codes)
        return replace(self, names=names, codes=codes)

    def remarks(self) -> list[str]:
        """A sentence for each code that occurs, and then the notes."""
        return [str(code) for code in self.codes if code.count] + list(self.notes)


@dataclass(frozen=True)
class ColumnStream:
    """Column names, and one pass over chunks of shape (rows, columns), after which come notes."""

    names: tuple[str, ...]
    chunks: Iterator[NDArray[np.float64]]
    notes: Callable[[], Sequence[str]] = tuple

    def __iter__(self) -> Iterator[NDArray[np.float64]]:
        return self.chunks


def read_log(
    paths: Paths,
    columns: Sequence[str] | None = None,
    *,
    missing: Missing = None,
    time: str | Sequence[str] | None = None,
    sensor: str | Sequence[str] | None = None,
    value: str | None = None,
    transpose: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    hold: float | None = None,
) -> Readings:
    """Read columns of a log, as the `jda` command does. The keywords are its options.

    Args:
        paths: A log in any form that jda reads, or one for each sensor.
        columns: Names, or positions counted from 1. ``None`` means all columns.
        missing: Numbers that stand for a missing reading, beside those that are found. The word
            "none" turns the search off.
        time: The column by which rows are ordered and paired, or the columns of its parts.
        sensor: The column that says whose reading a row holds, or several that do so together.
            `columns` then names sensors, with a colon between the parts of a name.
        value: The column with that reading.
        transpose: A row holds one sensor.
        hold: The most seconds for which a reading stands until its sensor's next one.

    Raises:
        InputError: A file is unreadable, ambiguous or too large.
    """
    times = (time,) if isinstance(time, str) else tuple(time or ())
    sensors = sensor if sensor is None or isinstance(sensor, str) else tuple(map(str, sensor))
    hints = FileHints(
        decimal, encoding, sheet, header_line, missing, times, sensors, value, transpose, hold
    )
    if columns is not None and not isinstance(columns, str):
        columns = [str(column) for column in columns]
    return read_columns(paths, columns, hints)


def read_columns(
    paths: Paths,
    columns: Sequence[str] | None = None,
    hints: FileHints | None = None,
    known: Sequence[Sequence[float]] = (),
) -> Readings:
    """`read_log` with its keywords as ``hints``, and codes that are ``known`` for each column."""
    hints, files = hints or FileHints(), as_paths(paths)
    if hints.time or len(files) > 1:
        parts = file_parts(files, columns, hints)
        from jda.readings.timed import read_timed

        names, times, table, notes = read_timed(parts)
    else:
        source = open_file(files[0], columns, hints)
        table = np.concatenate([c.values for c in file_chunks(files[0], source, whole=True)])
        names, times, notes = source.names, None, source.account.notes()
    codes, doubts = blank_codes(table, names, hints.missing, known)
    doubts += wrap_notes(table, names) + ([] if hints.hold else stuck_notes(table, names))
    return Readings(names, table, times, codes, (*notes, *doubts))


def iter_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    hints: FileHints | None = None,
) -> ColumnStream:
    """Read columns row for row, with NaN for each empty or non-finite reading. Codes stay.

    Text, Parquet and ``.npy`` files take bounded memory and may have any length. An unknown column
    raises at once, and a bad cell when its chunk is reached.

    A row of empty cells (``,`` or ``""``) is a row of NaN. A blank line is one only in a file of
    one column, where a missing reading looks like that, and only if a row follows it.
    """
    hints = hints or FileHints()
    source = open_file(Path(path), columns, hints, hints.time)
    chunks = (chunk.values for chunk in file_chunks(Path(path), source, whole=False))
    return ColumnStream(source.names, chunks, source.account.notes)


def as_paths(paths: Paths) -> list[Path]:
    """One path or several, as a list."""
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    if not files:
        raise InputError("give at least one file.")
    return files


def file_parts(
    files: Sequence[Path], columns: Sequence[str] | None, hints: FileHints
) -> list[tuple[Path, Sequence[str] | None, FileHints]]:
    """Each file with its share of the columns."""
    if len(files) == 1:
        return [(files[0], columns, hints)]
    if not hints.time:
        raise InputError("Several files need --time COLUMN, by which their readings are paired.")
    if columns is None:
        return [(file, None, hints) for file in files]
    if isinstance(columns, str) or len(columns) != len(files):
        raise InputError(f"With {len(files)} files, --columns needs a name for each of them.")
    return [(file, [name], hints) for file, name in zip(files, columns, strict=True)]


def as_readings(
    readings: ArrayLike | Readings, columns: Sequence[str] | None, missing: Missing
) -> Readings:
    """Return an array as a log, with its missing codes found. A log keeps what it has."""
    if isinstance(readings, Readings) and missing is not None:
        raise InputError("give `missing` to jda.read_log, which has looked for the codes already")
    table = readings.series if isinstance(readings, Readings) else as_table(readings).copy()
    if columns is not None and (isinstance(columns, str) or len(columns) != table.shape[1]):
        raise InputError(f"readings of shape {table.shape} do not fit the names {columns!r}")
    names = tuple(map(str, columns or (f"column {k + 1}" for k in range(table.shape[1]))))
    if isinstance(readings, Readings):
        return readings if columns is None else readings.renamed(names)
    codes, notes = blank_codes(table, names, missing)
    return Readings(names, table, None, codes, tuple(notes))


def as_table(values: ArrayLike) -> NDArray[np.float64]:
    """Return floats of shape (rows, columns), with NaN for what is masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("these are complex")
        table = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Readings must be an array of real numbers: {error}.") from None
    if table.ndim not in (1, 2):
        raise InputError(f"Expected readings of shape (rows, columns), not {table.shape}.")
    return np.ascontiguousarray(table[:, None] if table.ndim == 1 else table)
