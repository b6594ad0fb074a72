"""Rows of cells from a delimited text file."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from jda.errors import InputError
from jda.io.readings.cells import Row
from jda.io.readings.encoding import detect_encoding
from jda.io.readings.hints import FileHints
from jda.io.readings.layout import SAMPLE_ROWS
from jda.io.readings.separator import WHITESPACE, detect_separator

MAX_LINE_LENGTH = 100_000

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class TextFile:
    """A text file whose encoding and separator are known."""

    def __init__(self, path: Path, columns: Sequence[str], hints: FileHints) -> None:
        self._path = path
        with path.open("rb") as file:
            self._encoding = detect_encoding(file.read(1 << 16), columns, hints.encoding)
        sample = list(islice(self._lines(), SAMPLE_ROWS))
        self.separator = detect_separator(sample, hints.decimal, len(columns))

    def rows(self) -> Iterator[Row]:
        """Every row from the top. A blank line is a row of no cells."""
        return self._spaced_rows() if self.separator == WHITESPACE else self._delimited_rows()

    def _lines(self) -> Iterator[str]:
        with self._path.open(encoding=self._encoding, errors="replace", newline="") as file:
            previous = ""
            while line := file.readline(MAX_LINE_LENGTH + 2):
                if len(line) == MAX_LINE_LENGTH + 2:
                    raise InputError(
                        f"a line is past the limit of {MAX_LINE_LENGTH:,} characters. "
                        "Put each reading on a line of its own."
                    )
                # Line ends translated twice on Windows come out as CR CR LF.
                if line != "\r\n" or not previous.endswith("\r"):
                    yield line
                previous = line

    def _spaced_rows(self) -> Iterator[Row]:
        for number, line in enumerate(self._lines(), 1):
            if '"' in line:
                yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
            else:
                yield number, line.split()

    def _delimited_rows(self) -> Iterator[Row]:
        exhausted = False

        def lines() -> Iterator[str]:
            nonlocal exhausted
            yield from self._lines()
            exhausted = True

        reader = csv.reader(lines(), delimiter=self.separator, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                # The reader looks past a row's last line only from inside a quoted cell.
                if exhausted:
                    raise csv.Error
                yield number, [] if len(cells) == 1 and not cells[0].strip() else cells
                number = reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {number} opens a quote that is never closed.") from None
