"""What one cell holds: a number, a gap, text, or what a restart or a power cut has left."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Row = tuple[int, list[str]]
"""A row's line number in the file, counted from 1, and its cells."""

DAMAGE = "\0"
"""The one cell of a line that could not be split into cells."""

_GAP = re.compile(
    r"|[-–—?.]+|[-+]?(nan|inf|infinity|∞)|n/?a|n\.a\.|<na>|null|none|nil|missing"
    r"|err|error|fault|fail|failed|offline|timeout|invalid|no data"
    r"|#(n/a|nv|div/0!|value!|ref!|num!|name\?|null!)|-?1\.#(inf|ind|qnan)\d*",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")

_LEAST_EXAMPLES = 10
_MOST_DAMAGED = 0.2
_NOISE = re.compile(r"[\x00-\x08\x0e-\x1f\ufffd]")
_RUN_ON = re.compile(
    r"\s*[-+]?[\d.,]*(\d[-/:.]\d+[-/:.]\d|\d\.\d*[-.]\d|\.\.|[\d.] ?[#=*\[-]*\s*[^\W\d_]{3})"
)
_DECIMALS = re.compile(r"[.,]\d*")


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        cell = cell.replace("\ufeff", "")
    return cell.strip().strip("'\"").strip()


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    cell = _tidy(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number nor a usual sign for a missing one."""
    return not is_number(cell) and not _GAP.fullmatch(_tidy(cell))


def is_empty(cells: list[str]) -> bool:
    """Whether a row holds nothing but separators and spaces."""
    return not "".join(cells).strip()


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number under one mark only.

    >>> proven_mark(["12", "1,234", "0,5"])
    ','
    >>> proven_mark(["12", "1,234"]) is None
    True
    """
    for cell in cells:
        cell = _tidy(cell)
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


def parse_cell(cell: str, mark: str) -> float | None:
    """The cell's value: NaN if it holds no reading, None if its digits form no number.

    >>> parse_cell(" 1.234,5 ", ","), parse_cell("offline", "."), parse_cell("12 V", ".")
    (1234.5, nan, None)
    """
    cell = _tidy(cell)
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[mark]))
    if _GAP.fullmatch(cell) or not _DIGIT.search(cell):
        return math.nan
    return None


def parse_plain(cells: list[str], mark: str) -> Floats | None:
    """The values of plain numbers and empty cells at once, or None if there are others."""
    joined = "".join(cells)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    if mark == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    if "" in cells:
        cells = [cell or "nan" for cell in cells]
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def too_many(damaged: int, rows: int) -> bool:
    """Whether so much damage is no accident, but a table that was misunderstood."""
    return damaged > max(3, _MOST_DAMAGED * rows) or 1 < damaged == rows


def is_garbled(cell: str) -> bool:
    """Whether a cell holds line noise, or the start of a number with other text run into it.

    >>> [is_garbled(cell) for cell in ("22.2025-03-01", "21.Booting", "2.12.5", "12 V", "(0.5)")]
    [True, True, True, False, False]
    """
    return bool(_NOISE.search(cell) or _RUN_ON.match(cell[:200]))


def is_cut(cell: str, column: Sequence[str], mark: str) -> bool:
    """Whether a cell is only the start of a number, judging by whole cells of its column.

    >>> column = [f"{value / 7:.2f}" for value in range(70, 99)]
    >>> [is_cut(cell, column, ".") for cell in ("1", "12.", "12.5", "12.55", "9.99")]
    [True, True, True, False, False]
    """
    cell = cell.strip()
    whole = [each.strip() for each in column if is_number(each)]
    if len(whole) < _LEAST_EXAMPLES or not cell:
        return False
    if not is_number(cell):
        return re.fullmatch(r"[-+]|[-+]?[\d.,]+[eE][-+]?", cell) is not None
    if all("e" in each.lower() for each in whole):
        return len(cell.lstrip("+-")) < min(len(each.lstrip("+-")) for each in whole)
    places, seen = _places(cell), set(map(_places, whole))
    if places < min(seen):
        return places < 2 or len(seen) == 1 or places < min(seen) - 2
    if places:
        return places == 1 and 1 not in seen
    # A whole number has lost digits if ten times it would fit the column far better.
    sizes = [abs(parse_cell(each, mark) or 0) for each in whole]
    return 3 * abs(float(parse_cell(cell, mark) or 0)) < min(sizes) >= 10


def _places(cell: str) -> int:
    """The length of a number's decimals, with the mark."""
    found = _DECIMALS.findall(cell)
    return len(found[-1]) if found else 0
