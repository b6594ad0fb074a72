"""Chunks of numbers from the rows of a text file or a sheet."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from jda.errors import InputError
from jda.io.readings.cells import Row, is_empty, is_number, parse_cell, parse_plain, proven_mark
from jda.io.readings.hints import DECIMAL_MARKS, FileHints
from jda.io.readings.layout import SAMPLE_ROWS, find_layout, readings
from jda.io.readings.names import is_position, label, select
from jda.io.readings.separator import WHITESPACE
from jda.io.readings.text import TextFile
from jda.io.readings.workbook import Sheet

_CHUNK_CELLS = 50_000
_CLOCK = re.compile(r"\d{1,2}:\d\d\S*")


class Table:
    """The chosen columns of a source of rows."""

    def __init__(
        self, source: TextFile | Sheet, columns: Sequence[str] | None, hints: FileHints
    ) -> None:
        self._source = source
        self._spaced = source.separator == WHITESPACE
        self._mark = DECIMAL_MARKS.get(hints.decimal or "")
        sample = list(islice(source.rows(), SAMPLE_ROWS))
        self._layout = find_layout(sample, columns or (), hints.header_line)
        header, self._width = self._layout.header, self._layout.width
        body = [cells for _, cells in readings(sample, self._layout)]
        self._joins_clock = False
        if self._spaced and header:
            header = self._align_spaced(header, body, columns or ())
            self._layout = replace(self._layout, header=header)
        if header:
            self._width = len(header)
        if columns is None:
            used = {i for cells in [header, *body] for i, c in enumerate(cells) if c.strip()}
            self._indices = [i for i in range(self._width) if i in used]
        else:
            self._indices = select(columns, header, self._width)
        self.names = tuple(label(header, i) for i in self._indices)

    def chunks(self, keep_empty: bool) -> Iterator[NDArray[np.float64]]:
        """The values in file order, with or without a row of NaN for each empty row."""
        rows = self._full_rows(keep_empty)
        size = max(SAMPLE_ROWS, _CHUNK_CELLS // self._width)
        while chunk := list(islice(rows, size)):
            columns = [[cells[i] for _, cells in chunk] for i in self._indices]
            self._mark = self._mark or self._find_mark(chunk, columns)
            yield np.column_stack(
                [self._parse(c, name, chunk) for c, name in zip(columns, self.names, strict=True)]
            )

    def _align_spaced(
        self, header: list[str], body: list[list[str]], columns: Sequence[str]
    ) -> list[str]:
        """One name for each column, where spaces both separate cells and occur inside them."""
        names: list[str] = []
        for word in header[1:] if header[0] in ("#", "%") else header:
            if names and word[:1] in ("(", "[") and len(header) > self._width:
                names[-1] += f" {word}"
            else:
                names.append(word)
        if len(names) == self._width or not body:
            return names
        if self._width == 1:
            return [" ".join(names)]
        if any(len(c) == self._width and len(_join_clock(c)) == len(names) for c in body):
            self._joins_clock = True
            return names
        if all(map(is_position, columns)):
            return []
        raise InputError(
            f"split at spaces, the header has {len(names)} names but the rows have {self._width} "
            "cells. Give the columns by position, or put quotes around names with spaces."
        )

    def _full_rows(self, keep_empty: bool) -> Iterator[Row]:
        """Rows that all have the table's width."""
        width = self._width
        blank = [""] * width
        blank_lines = 0
        for line, cells in readings(self._source.rows(), self._layout):
            if not cells:
                blank_lines += keep_empty and width == 1
                continue
            if not keep_empty and not cells[0].strip() and is_empty(cells):
                continue
            while blank_lines:
                yield line - blank_lines, blank
                blank_lines -= 1
            if self._joins_clock:
                cells = _join_clock(cells)
            if len(cells) < width:
                # Spaces do not show which cell is absent, so none can be trusted.
                cells = blank if self._spaced else cells + blank[len(cells) :]
            elif len(cells) > width and not is_empty(cells[width:]):
                raise InputError(
                    f"line {line} has {len(cells)} cells where the table has {width} columns: "
                    f"{_excerpt(self._source.separator.join(cells))}. Name every column, put "
                    "quotes around cells that hold the separator, or give --header-line."
                )
            yield line, cells

    def _find_mark(self, chunk: list[Row], columns: list[list[str]]) -> str | None:
        """The decimal mark, or None while the chosen columns hold whole numbers only."""
        marked = [c for c in chain(*columns) if ("." in c or "," in c) and is_number(c)]
        if not marked:
            return None
        others = (cell for _, cells in chunk[:SAMPLE_ROWS] for cell in cells)
        if mark := proven_mark(marked):
            return mark
        with_comma = next((cell for cell in marked if "," in cell), None)
        mark = proven_mark(others)
        if with_comma is None and mark != ",":
            return "."
        if with_comma is not None and all("," in cell for cell in marked):
            if mark:
                return mark
            if self._source.separator == ";":
                return ","
        doubtful = with_comma or marked[0]
        line = next(line for line, cells in chunk if doubtful in cells)
        raise InputError(
            f"line {line}: {doubtful.strip()!r} may have a decimal mark or a thousands separator. "
            "Give --decimal comma or --decimal point."
        )

    def _parse(self, cells: list[str], name: str, chunk: list[Row]) -> NDArray[np.float64]:
        mark = self._mark or "."
        values = parse_plain(cells, mark)
        if values is not None:
            return values
        parsed = [parse_cell(cell, mark) for cell in cells]
        if None in parsed:
            at = parsed.index(None)
            fix = "Correct or empty the cell, or choose another column."
            if is_number(cells[at]):
                word = "point" if mark == "." else "comma"
                fix = f"The file is read with a decimal {word}: use one mark, or give --decimal."
            raise InputError(
                f"line {chunk[at][0]}: {_excerpt(cells[at])} in {name!r} is not a number. {fix}"
            )
        return np.array(parsed, dtype=np.float64)


def _join_clock(cells: list[str]) -> list[str]:
    """The row with its time of day put back in the cell of the date before it."""
    for i in range(1, len(cells)):
        if _CLOCK.fullmatch(cells[i]):
            return [*cells[: i - 1], f"{cells[i - 1]} {cells[i]}", *cells[i + 1 :]]
    return cells


def _excerpt(text: str) -> str:
    return repr(text.strip()[:80])
