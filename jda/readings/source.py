"""What a user says about a file, and what it gives: chunks of columns, and an account."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jda.errors import InputError
from jda.readings.cells import Row
from jda.readings.missing import Missing, parse_missing

DECIMAL_MARKS = {"point": ".", "comma": ","}
WHITESPACE = " "  # the separator of a table that any spaces divide

TIME = "time"
"""The name of a column of times that the file does not name."""

MAX_CELLS = 250_000_000

_MOST_NAMED = 10


@dataclass(frozen=True)
class FileHints:
    """Answers to a file's ambiguities. ``None`` leaves the answer to detection.

    Attributes:
        decimal: ``"point"`` or ``"comma"``.
        encoding: The codec of a text file without a byte-order mark, such as ``"cp1251"``.
        sheet: The name of a workbook's sheet, or of a JSON document's list of records.
        header_line: The line with the column names, counted from 1, or 0 if there is none.
        missing: Numbers that stand for a missing reading, and ``"none"`` to search for no others.
        time: The column of times, or the columns of their parts.
        sensor: The column of sensors' names, or of their parts, where a row holds one reading.
        value: The column of those readings.
        transpose: Whether a row holds one sensor.
        hold: The most seconds for which a reading stands until its sensor's next one.
        chosen: The sensors whose readings are wanted, if not all are.
    """

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    missing: Missing = None
    time: tuple[str, ...] = ()
    sensor: str | tuple[str, ...] | None = None
    value: str | None = None
    transpose: bool = False
    hold: float | None = None
    chosen: tuple[str, ...] = ()

    @property
    def sensor_columns(self) -> tuple[str, ...]:
        """The columns that together name a sensor."""
        return (self.sensor,) if isinstance(self.sensor, str) else self.sensor or ()

    def __post_init__(self) -> None:
        parse_missing(self.missing)
        if bool(self.sensor_columns) == (self.value is None):
            raise InputError("--sensor and --value go together.")
        if self.sensor and not self.time:
            raise InputError("--sensor needs --time COLUMN, by which the readings are paired.")
        if self.hold is not None and not (isinstance(self.hold, Real) and self.hold > 0):
            raise InputError(f"--hold takes a number of seconds above 0, not {self.hold!r}.")
        if self.hold is not None and not self.time:
            raise InputError("--hold needs --time COLUMN, which tells how long a reading stands.")
        if len(self.time) > 6:
            raise InputError("--time takes at most six columns, from the year to the second.")
        if self.decimal is not None and self.decimal not in DECIMAL_MARKS:
            raise InputError(f"The decimal mark is 'point' or 'comma', not {self.decimal!r}.")
        if self.header_line is not None and self.header_line < 0:
            raise InputError("The header line counts from 1, and 0 means that there is none.")
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"Unknown encoding {self.encoding!r}. Examples: utf-8, utf-16, cp1252."
                ) from None


class Chunk(NamedTuple):
    """Readings of shape (rows, columns), and the unparsed columns of times and sensors' names.

    ``lines`` has each row's line, where there are keys and the rows are not simply counted.
    """

    values: NDArray[np.float64]
    keys: Sequence[Sequence[str] | np.ndarray] = ()
    lines: NDArray[np.uint32] | None = None


def check_size(cells: int) -> None:
    """Refuse a table that gaps would make too large, though its file is small."""
    if cells > MAX_CELLS:
        raise InputError(f"the table is past the limit of {MAX_CELLS:,} readings.")


def line_numbers(rows: Sequence[Row]) -> NDArray[np.uint32]:
    """The line of each row."""
    return np.array([line for line, _ in rows], dtype=np.uint32)


@dataclass
class Lines:
    """A count of lines, with the numbers of the first few."""

    count: int = 0
    first: list[int] = field(default_factory=list)
    counts: str = "line"

    @classmethod
    def of(cls, numbers: np.ndarray, counts: str) -> "Lines":
        """These lines, or rows or records, as `counts` says."""
        return cls(len(numbers), np.sort(numbers)[:_MOST_NAMED].tolist(), counts)

    def add(self, line: int) -> None:
        self.count += 1
        self.first = sorted([*self.first, line])[:_MOST_NAMED]

    def __str__(self) -> str:
        text = f"{self.counts}{'s' if self.count > 1 else ''} {', '.join(map(str, self.first))}"
        more = self.count - len(self.first)
        return f"{text} and {more:,} more" if more else text


@dataclass
class Account:
    """The lines that gave no readings, and what was assumed. It fills as the file is read."""

    damaged: Lines = field(default_factory=Lines)
    passed: Lines = field(default_factory=Lines)
    assumed: list[str] = field(default_factory=list)
    counts: str = "line"

    def note(self, assumption: str) -> None:
        """Add a sentence, unless it is there."""
        if assumption not in self.assumed:
            self.assumed.append(assumption)

    def place(self, number: int) -> str:
        """A place in the file, such as ``line 7`` or ``record 7``."""
        return f"{self.counts} {number}"

    def notes(self) -> list[str]:
        notes = list(self.assumed)
        if count := self.damaged.count:
            notes.append(
                f"skipped {count:,} damaged line{'s' if count > 1 else ''}: {self.damaged}"
            )
        if self.passed.count:
            notes.append(f"passed over {self.passed}, with numbers outside the table")
        return notes


class OpenFile(Protocol):
    """The chosen columns of one file, with their ``indices`` in its ``header``."""

    names: tuple[str, ...]
    header: Sequence[str]
    indices: list[int]
    account: Account

    def chunks(self, keep_empty: bool) -> Iterator[Chunk]:
        """The rows in file order, with or without a row of NaN for each empty row."""


class Rows(ABC):
    """A file as rows of cells.

    Attributes:
        quotes_first: Whether the rows have quotes around their first cell.
        guessed_encoding: Whether ``--encoding`` could change the names.
        stamps: The time in each line's prefix, once the rows have reached it, if there are any.
    """

    separator = ""
    quotes_first = guessed_encoding = False
    stamps: dict[int, str] | None = None

    @property
    def open_line(self) -> int | None:
        """The last line's number if it has no line end, once the rows have reached it."""
        return None

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Every row from the top. A blank line is a row of no cells."""
