"""The two ways to read columns: all complete rows at once, or row for row in chunks."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jda.errors import InputError
from jda.io.readings.array import Array
from jda.io.readings.hints import FileHints
from jda.io.readings.table import Table
from jda.io.readings.text import TextFile
from jda.io.readings.workbook import Sheet

MAX_ROWS = 20_000_000
MAX_BYTES = 4_000_000_000

_NPY = b"\x93NUMPY"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9")


@dataclass(frozen=True, eq=False)
class Readings:
    """The complete rows of some columns.

    Attributes:
        names: The columns as the file spells them, or ``column 1`` and so on.
        values: Finite values of shape (rows, columns), in file order.
        skipped: The rows left out for a missing reading. Empty rows do not count.
    """

    names: tuple[str, ...]
    values: NDArray[np.float64]
    skipped: int


@dataclass(frozen=True)
class ColumnStream:
    """Column names, and one pass over chunks of shape (rows, columns)."""

    names: tuple[str, ...]
    chunks: Iterator[NDArray[np.float64]]

    def __iter__(self) -> Iterator[NDArray[np.float64]]:
        return self.chunks


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    hints: FileHints | None = None,
) -> Readings:
    """Read the rows in which every chosen column has a finite number.

    Args:
        path: A text table, a workbook or a ``.npy`` array. The content decides which.
        columns: Names, or positions counted from 1. ``None`` means all columns.
        hints: Answers to what the file leaves ambiguous.

    Raises:
        InputError: The file is unreadable, ambiguous, or past ``MAX_ROWS`` or ``MAX_BYTES``.
    """
    path = Path(path)
    too_large = "Use a part of it: a design gains nothing from so many readings."
    with _blaming(path):
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"the file is past the limit of {MAX_BYTES / 1e9:g} GB. {too_large}")
        source = _open(path, columns, hints or FileHints())
    parts, total = [], 0
    for chunk in _chunks(path, source, keep_empty=False):
        total += len(chunk)
        if total > MAX_ROWS:
            raise InputError(
                f"{path}: the file is past the limit of {MAX_ROWS:,} rows. {too_large}"
            )
        parts.append(chunk[~np.isnan(chunk).any(axis=1)])
    values = np.concatenate(parts)
    return Readings(source.names, values, total - len(values))


def iter_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    hints: FileHints | None = None,
) -> ColumnStream:
    """Read columns row for row, with NaN for each missing or non-finite reading.

    The arguments are those of `read_columns`. Text and arrays take bounded memory and may have
    any length. An unknown column raises at once, and a bad cell when its chunk is reached.

    A row of empty cells (``,`` or ``""``) is a row of NaN. A blank line is one only in a file of
    one column, where a missing reading looks like that, and only if a row follows it.
    """
    path = Path(path)
    with _blaming(path):
        source = _open(path, columns, hints or FileHints())
    return ColumnStream(source.names, _chunks(path, source, keep_empty=True))


def _open(path: Path, columns: Sequence[str] | None, hints: FileHints) -> Table | Array:
    if columns is not None and (isinstance(columns, str) or len(columns) == 0):
        raise InputError("give the columns as a list of one or more names.")
    if path.exists() and not path.is_file():
        raise InputError("this is a folder or a pipe. Give the path of a saved file.")
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(_NPY):
        return Array(path, columns)
    if magic.startswith(_COMPRESSED):
        raise InputError("the file is compressed. Unpack it first.")
    kind = Sheet if magic.startswith(_WORKBOOKS) else TextFile
    return Table(kind(path, columns or (), hints), columns, hints)


def _chunks(path: Path, source: Table | Array, keep_empty: bool) -> Iterator[NDArray[np.float64]]:
    with _blaming(path):
        rows = 0
        has_numbers = np.zeros(len(source.names), dtype=bool)
        for chunk in source.chunks(keep_empty):
            finite = np.isfinite(chunk)
            rows += len(chunk)
            has_numbers |= finite.any(axis=0)
            yield np.where(finite, chunk, np.nan)
        if not rows:
            raise InputError("there are no rows of readings.")
        if not has_numbers.all():
            raise InputError(f"{source.names[int(has_numbers.argmin())]!r} holds no numbers.")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn every failure to read into an `InputError` that starts with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
    except UnicodeError as error:
        raise InputError(f"{path}: cannot be decoded ({error}). Check --encoding.") from None
