"""Rows of cells from a spreadsheet."""

import json
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook

from jda.errors import InputError
from jda.readings.cells import Row, is_number
from jda.readings.layout import SAMPLE_ROWS
from jda.readings.names import fold, is_position, listed, matches
from jda.readings.source import FileHints, Rows

MAX_WORKBOOK_BYTES = 200_000_000

# What loading may take: a base, and a share for each byte of the file.
_MEMORY = (1_000_000_000, 30)
_SECONDS = (3, 5e-6)
_PATIENCE = 3  # wall time over processor time, on which Windows can set no limit
_TRIAL = Path(__file__).with_name("trial.py")


class WorkbookRows(Rows):
    """The sheet of a workbook that holds the requested columns."""

    def __init__(self, path: Path, columns: Sequence[str], hints: FileHints) -> None:
        if path.stat().st_size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"the workbook is past the limit of {MAX_WORKBOOK_BYTES // 10**6} MB. "
                "Save the sheet as CSV."
            )
        self._path = path
        names = _candidates(_try_loading(path, []), hints.sheet)
        _try_loading(path, names)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        self._sheet = book.get_sheet_by_name(_sheet_name(path, book, names, columns))

    def rows(self) -> Iterator[Row]:
        """Every row from the top, with its cells as text."""
        return _rows(self._path, self._sheet)


def _try_loading(path: Path, names: list[str]) -> list[str]:
    """Load these sheets in another process, which a bad one may kill. Return all sheets' names."""
    size = path.stat().st_size
    memory, seconds = (int(base + share * size) for base, share in (_MEMORY, _SECONDS))
    command = [sys.executable, "-P", _TRIAL, path, memory, seconds, json.dumps(names)]
    words = list(map(str, command))
    try:
        run = subprocess.run(words, capture_output=True, timeout=_PATIENCE * seconds)
    except subprocess.TimeoutExpired as late:
        run = subprocess.CompletedProcess(words, -1, late.stdout or b"", b"")
    printed, errors = run.stdout.splitlines(), run.stderr.decode(errors="replace")
    if not run.returncode:
        return json.loads(printed[0])
    cause = (errors.strip().splitlines() or [""])[-1].partition(": ")[2][:200]
    if run.returncode == 1 and cause and not re.search("overflow|Cell limit", cause):
        raise InputError(
            f"this is an archive, or a damaged or locked workbook ({cause}). "
            "Unpack it, or save it again as .xlsx or CSV."
        )
    failed = len(printed) - 1
    what = f"sheet {names[failed]!r}" if 0 <= failed < len(names) else "the workbook"
    raise InputError(
        f"{what} takes over {memory / 1e9:.2g} GB or {seconds} s to load. The usual cause is a "
        "stray cell far from the table: Ctrl+End finds it. Delete it, or copy the table to a new "
        "file." + (" For another sheet, give --sheet." if len(names) > 1 else "")
    )


def _rows(path: Path, sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    number, blank = 0, [""] * sheet.width
    try:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, blank if cells == blank else [_spell(cell) for cell in cells]
    except BaseException as error:  # A panic in calamine is no Exception.
        if type(error).__name__ not in ("OverflowError", "ValueError", "PanicException"):
            raise
        yield from _rows_by_openpyxl(path, sheet, number + 1)


def _rows_by_openpyxl(path: Path, sheet: CalamineSheet, first: int) -> Iterator[Row]:
    """The rows from one with a date or duration that Python cannot hold, which becomes an error."""
    import openpyxl

    left, (last, right) = (sheet.start or (0, 0))[1], sheet.end or (0, 0)
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            rows = book[sheet.name].iter_rows(first, last + 1, left + 1, right + 1, True)
            spelled = [["" if cell is None else _spell(cell) for cell in row] for row in rows]
    except Exception:  # openpyxl reads only xlsx, and refuses in many ways.
        raise InputError(
            f"row {first} holds a date or duration out of range. Correct it, or save as CSV."
        ) from None
    return enumerate(spelled, first)


def _spell(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = repr(cell).removesuffix(".0")
    # A fourth decimal keeps a true 1.234 from ever passing for a thousands group.
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _candidates(names: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return names
    for name in names:
        if fold(name) == fold(wanted):
            return [wanted if wanted in names else name]
    raise InputError(f"there is no sheet {wanted!r}. The sheets are {listed(names)}.")


def _sheet_name(
    path: Path, book: CalamineWorkbook, names: list[str], columns: Sequence[str]
) -> str:
    if len(names) == 1:
        return names[0]
    named = [column for column in columns if not is_position(column)]
    numeric, fitting = [], []
    for name in names:
        rows = _rows(path, book.get_sheet_by_name(name))
        top = [cells for _, cells in islice(rows, SAMPLE_ROWS)]
        if any(is_number(cell) for cells in top for cell in cells):
            numeric.append(name)
            if any(all(matches(column, cells) for column in named) for cells in top):
                fitting.append(name)
    candidates = fitting or numeric
    if not candidates:
        raise InputError("no sheet holds numbers.")
    if len(candidates) > 1:
        cause = "several sheets could be meant" if fitting else f"no sheet has {listed(named)}"
        raise InputError(f"{cause}. Choose one of {listed(candidates)} with --sheet.")
    return candidates[0]
