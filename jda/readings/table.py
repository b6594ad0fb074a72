"""Chunks of numbers from the rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np

from jda.errors import InputError
from jda.readings.cells import (
    DAMAGE,
    Row,
    is_cut,
    is_empty,
    is_number,
    is_text,
    proven_mark,
    too_many,
)
from jda.readings.header import (
    Sections,
    align,
    first_section,
    join_clock,
    short_rows_note,
    with_later_names,
)
from jda.readings.layout import SAMPLE_ROWS, find_layout, readings
from jda.readings.names import NoColumnError, choose, label, matches
from jda.readings.source import TIME, WHITESPACE, Account, Chunk, FileHints, Rows, line_numbers
from jda.readings.units import is_unit, names_units, split_unit, without_units
from jda.readings.values import Values, excerpt

_CHUNK_CELLS = 50_000
_WIDE = 200

MAX_TRANSPOSED_CELLS = 25_000_000


class Table:
    """The chosen columns of a source of rows."""

    def __init__(
        self, source: Rows, columns: Sequence[str] | None, keys: Sequence[str], hints: FileHints
    ) -> None:
        self._source = source
        self._spaced = source.separator == WHITESPACE
        stamped = source.stamps is not None
        asked = [c for c in (*(columns or ()), *keys) if not (stamped and matches(c, [TIME]))]
        sample = without_units(list(islice(source.rows(), SAMPLE_ROWS)))
        sample = first_section(sample, asked)
        self._layout = find_layout(sample, asked, hints.header_line, source.separator)
        body = [cells for _, cells in readings(sample, self._layout)]
        fit = align(self._layout.header, body, self._layout.width, source, columns or (), hints)
        fit = with_later_names(fit, source.rows(), columns or ())
        header, self._width, self._joins_clock = fit.header, fit.width, fit.joins_clock
        self.account = Account(assumed=[fit.assumed] if fit.assumed else [])
        if self._width > max(_WIDE, len(sample)) and not hints.transpose:
            self.account.note("if a row holds one sensor, give --transpose")
        if note := short_rows_note(header[: len(header) - fit.added], body):
            self.account.note(note)
        self.header: Sequence[str] = header
        if stamped and not matches(TIME, header):  # The stamps follow the line's own cells.
            self.header = [*(header or [""] * self._width), TIME]
        width = max(self._width, len(self.header))
        try:
            self.indices, self._keys = choose(columns, keys, self.header, width)
        except NoColumnError as error:
            raise InputError(f"{error}{self._advice(error.column, header, sample)}") from None
        if columns is None:
            used = {i for cells in [header, *body] for i, c in enumerate(cells) if c.strip()}
            self.indices = [i for i in self.indices if i in used]
        self.names = tuple(label(self.header, i) for i in self.indices)
        self._values = Values(self.names, hints, source.separator, self.account)
        self._sections = Sections(self._layout, fit, self._spaced, self.indices)
        if self._joins_clock:
            body = [join_clock(cells, self._spaced) for cells in body]
        full = min(self._width, self._layout.width)
        self._examples = [cells for cells in body[:-1] if len(cells) >= full]
        self._first_is_text = all(is_text(c[0]) for c in self._examples[-20:] if c)
        usual = self._examples[-1][: self._width] if self._examples else []
        self._numeric = [i for i, cell in enumerate(usual) if is_number(cell)]
        lengths = Counter(len(cells) for cells in body if not header and any(map(is_number, cells)))
        self._lengths = {size for size, count in lengths.items() if count > max(3, len(body) / 20)}
        self._odd_rows: list[Row] = []
        self._unit_columns = {
            k: i + 1
            for k, i in enumerate(self.indices)
            if i + 1 < len(usual) and is_unit(usual[i + 1].strip())
            if i + 1 >= len(header) or not header[i + 1].strip() or names_units(header[i + 1])
        }

    def chunks(self, keep_empty: bool) -> Iterator[Chunk]:
        """The values in file order, with or without a row of NaN for each empty row."""
        rows = self._full_rows(keep_empty)
        size = max(SAMPLE_ROWS, _CHUNK_CELLS // self._width)
        while chunk := list(islice(rows, size)):
            self._check_widths(len(chunk))
            stamped = self._with_stamps(chunk)
            columns = [[cells[i] for _, cells in stamped] for i in self.indices]
            keys = [[cells[i] for _, cells in stamped] for i in self._keys]
            units = {k: [cells[i] for _, cells in chunk] for k, i in self._unit_columns.items()}
            values, garbled = self._values.parse(chunk, columns, keys, units)
            if chunk[-1][0] == self._source.open_line and self._ends_early(chunk):
                garbled.add(len(chunk) - 1)
            for at in garbled:
                values[at] = np.nan
                self.account.damaged.add(chunk[at][0])
            yield Chunk(values, keys, line_numbers(chunk) if keys else None)
        if self._sections.changes.count:
            self.account.note(
                f"the header changes at {self._sections.changes}, and columns follow their names"
            )

    def _with_stamps(self, chunk: list[Row]) -> list[Row]:
        """The rows with each one's stamp after its cells, where lines have a prefix."""
        if (stamps := self._source.stamps) is None:
            return chunk
        passed = {line: stamps.pop(line) for line in list(stamps) if line <= chunk[-1][0]}
        return [(line, [*cells[: self._width], passed.get(line, "")]) for line, cells in chunk]

    def _advice(self, column: str, header: list[str], sample: list[Row]) -> str:
        """The option that would find a column which the header lacks, if there is one."""
        places = [i for _, cells in sample[self._layout.start :] for i in matches(column, cells)]
        if len(places) > 1:
            return (
                f" If a row holds one reading, give --sensor {label(header, places[0])!r} "
                "with --value and --time."
            )
        if self._width > len(sample) and any(matches(column, cells[:1]) for _, cells in sample):
            return " If a row holds one sensor, give --transpose."
        if self._source.guessed_encoding and not "".join(header).isascii():
            return " If these look garbled, give --encoding."
        return ""

    def _passed(self, row: Row) -> None:
        line, cells = row
        if all(i < len(cells) and is_number(cells[i]) for i in self.indices):
            self.account.passed.add(line)

    def _full_rows(self, keep_empty: bool) -> Iterator[Row]:
        """Rows that all have the table's width. A damaged line gives a row of empty cells."""
        width = self._width
        blank = [""] * width
        blank_lines = 0
        rows = readings(self._source.rows(), self._layout, self._passed, self._sections.rows)
        for row in rows:
            line, cells = row
            if len(cells) == width and not blank_lines and cells[0].strip():
                yield row
                continue
            if not cells:
                if keep_empty and width == 1:
                    blank_lines += 1
                continue
            if not keep_empty and not cells[0].strip() and is_empty(cells):
                continue
            while blank_lines:
                yield line - blank_lines, blank
                blank_lines -= 1
            if self._joins_clock and len(cells) != width:
                cells = join_clock(cells, self._spaced)
            if len(cells) != width:
                if not self._is_whole(cells):
                    self.account.damaged.add(line)
                    if len(cells) > width:
                        self._odd_rows.append((line, cells))
                    cells = blank
                cells = cells + blank[len(cells) :]
            yield line, cells

    def _is_whole(self, cells: list[str]) -> bool:
        """Whether the chosen cells of a row that is too short or too long can be trusted."""
        if is_empty(cells):
            return True
        if len(cells) > self._width:
            spare = cells[self._width :]
            after = cells[max(self._numeric, default=self._width - 1) + 1].strip()
            is_remark = not after or not any(map(str.isdigit, spare[0].strip()[:2]))
            shifted = (is_text(cells[i]) for i in [*self.indices, *self._numeric])
            return is_empty(spare) or (is_remark and not any(shifted))
        if (len(cells) >= self._layout.width or len(cells) in self._lengths) and not self._spaced:
            return True
        # Spaces do not show which cell is absent, and nor does a line that lost its start.
        if self._spaced or cells == [DAMAGE] or (self._first_is_text and is_number(cells[0])):
            return False
        return max(self.indices) < len(cells) and not self._is_cut(cells, self._examples)

    def _is_cut(self, cells: list[str], examples: list[list[str]]) -> bool:
        """Whether a row stops in the middle of a chosen number."""
        last = len(cells) - 1
        if last not in self.indices:
            return False
        column = [row[last] for row in examples[-100:] if last < len(row)]
        return is_cut(cells[last], column, self._values.mark or proven_mark(column) or ".")

    def _ends_early(self, chunk: list[Row]) -> bool:
        """Whether a last line with no line end has lost a part of its last reading."""
        cells = chunk[-1][1]
        if not self._source.separator:  # Labelled lines end with a reading, their rows with a time.
            cells = cells[: 1 + max((i for i in self.indices if cells[i]), default=0)]
        if self._sections.last is not None:
            cells = cells[: self._sections.last + 1]
        last = len(cells) - 1
        if last in self.indices and self.indices.index(last) in self._values.with_units:
            return is_number(cells[last]) and bool(split_unit(chunk[len(chunk) - 2][1][last])[1])
        return self._is_cut(cells, self._examples + [row for _, row in chunk[:-1]])

    def _check_widths(self, rows: int) -> None:
        odd, self._odd_rows = self._odd_rows, []
        if too_many(len(odd), rows):
            line, cells = odd[0]
            raise InputError(
                f"line {line} has {len(cells)} cells where the table has {self._width} columns, "
                f"and so have many more: {excerpt(self._source.separator.join(cells))}. "
                "Name every column, or put quotes around cells that hold the separator."
            )


class Transposed(Rows):
    """The columns of a source as rows. Titles and other lines with no numbers are left out."""

    def __init__(self, source: Rows) -> None:
        self.guessed_encoding = source.guessed_encoding
        self._sensors: list[list[str]] = []
        total = 0
        for _, cells in source.rows():
            total += len(cells)
            if total > MAX_TRANSPOSED_CELLS:
                raise InputError(f"--transpose has a limit of {MAX_TRANSPOSED_CELLS:,} cells.")
            if not is_empty(cells[2:]) or any(map(is_number, cells)):
                self._sensors.append(cells)
        longest = max(map(len, self._sensors), default=0)
        while self._sensors and 10 * len(self._sensors[0]) < longest:
            del self._sensors[0]  # Export details above the table.
        if len(self._sensors) > max(200, 10 * longest):
            raise InputError("the file has a column for each sensor. Leave out --transpose.")

    def rows(self) -> Iterator[Row]:
        """Each column of the file, numbered from 1."""
        return enumerate(map(list, zip_longest(*self._sensors, fillvalue="")), 1)
