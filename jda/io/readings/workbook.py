"""Rows of cells from a spreadsheet."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from jda.errors import InputError
from jda.io.readings.cells import Row, is_number
from jda.io.readings.hints import FileHints
from jda.io.readings.layout import SAMPLE_ROWS
from jda.io.readings.names import fold, is_position, matches

MAX_WORKBOOK_BYTES = 200_000_000


class Sheet:
    """The sheet of a workbook that holds the requested columns."""

    separator = ""

    def __init__(self, path: Path, columns: Sequence[str], hints: FileHints) -> None:
        if path.stat().st_size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"the workbook is past the limit of {MAX_WORKBOOK_BYTES // 10**6} MB. "
                "Save the sheet as CSV."
            )
        try:
            with path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            self._sheet = book.get_sheet_by_name(_sheet_name(book, columns, hints.sheet))
        except CalamineError as error:
            raise InputError(
                f"this is an archive, or a damaged or locked workbook ({error}). "
                "Unpack it, or save it again as .xlsx or CSV."
            ) from None

    def rows(self) -> Iterator[Row]:
        """Every row from the top, with its cells as text."""
        return _rows(self._sheet)


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is not None:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, [_spell(cell) for cell in cells]


def _spell(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = repr(cell).removesuffix(".0")
    # A fourth decimal keeps a true 1.234 from ever passing for a thousands group.
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _sheet_name(book: CalamineWorkbook, columns: Sequence[str], wanted: str | None) -> str:
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None:
        for name in names:
            if fold(name) == fold(wanted):
                return wanted if wanted in names else name
        raise InputError(f"there is no sheet {wanted!r}. The sheets are {_listed(names)}.")
    if len(names) == 1:
        return names[0]
    named = [column for column in columns if not is_position(column)]
    numeric, fitting = [], []
    for name in names:
        top = [cells for _, cells in islice(_rows(book.get_sheet_by_name(name)), SAMPLE_ROWS)]
        if any(is_number(cell) for cells in top for cell in cells):
            numeric.append(name)
            if any(all(matches(column, cells) for column in named) for cells in top):
                fitting.append(name)
    candidates = fitting or numeric
    if not candidates:
        raise InputError("no sheet holds numbers.")
    if len(candidates) > 1:
        cause = "several sheets could be meant" if fitting else f"no sheet has {_listed(named)}"
        raise InputError(f"{cause}. Choose one of {_listed(candidates)} with --sheet.")
    return candidates[0]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))
