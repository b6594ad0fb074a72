"""Which name belongs to which cell: where header and rows differ, and under later headers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from jda.errors import InputError
from jda.readings.cells import DAMAGE, Row, is_empty, is_number, is_text
from jda.readings.layout import Layout, is_prose, is_units, uncommented
from jda.readings.names import fold, is_position, label, listed, matches, stem
from jda.readings.source import WHITESPACE, FileHints, Lines, Rows
from jda.readings.units import is_unit, power_between

_CLOCK = re.compile(r"\d{1,2}:\d\d\S*")
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+")
_UNIT = re.compile(r"([(\[].*[)\]]|°.|deg ?[CF]|%\w*|[mkhµ]?([CFKVAWgms]|Pa|bar)|m/s|ppm)( \(.*)?")
_TIME_NAME = re.compile(r"time|date|stamp|zeit|datum", re.IGNORECASE)
_COUNTER_NAME = re.compile(
    r"time|date|stamp|zeit|epoch|tick|milli|sec|minute|hour|day|sample|index|record|count|seq|step"
    r"|scan|frame|^\W*(|[tnik]|ms|min|id|idx|no|nr|num|row|line)\W*$",
    re.IGNORECASE,
)

_NUMBER_STARTS = "0123456789-+."  # and the empty cell, which is in every string
_LEAST_ROWS = 3  # under a header that is not a summary's
_SEARCHED_ROWS = 50_000


@dataclass(frozen=True)
class Alignment:
    """A name for each column, perhaps empty, and what had to be assumed to get there.

    The last ``added`` columns are not in the first header's rows, but come under a later one.
    """

    header: list[str]
    width: int
    joins_clock: bool = False
    assumed: str = ""
    added: int = 0


def align(
    header: list[str],
    body: list[list[str]],
    width: int,
    source: Rows,
    readings: Sequence[str],
    hints: FileHints,
) -> Alignment:
    """Fit ``header`` to the rows in ``body``, most of which have ``width`` cells."""
    spaced = source.separator == WHITESPACE
    if not header:
        return Alignment([], width)
    names = _with_units(header, width, spaced)
    body = [cells for cells in body if any(map(is_number, cells))]
    if not spaced:
        width = _filled_width(body, width)
    if len(names) == width or not body or (len(names) > width and not spaced):
        return Alignment(names, len(names))
    if width == 1:
        return Alignment([" ".join(names)], 1)
    rows = [cells[:width] for cells in body if len(cells) >= width]
    table = [[cell.strip() for cell in column] for column in zip(*rows, strict=True)]
    units = [i for i in range(1, len(table)) if _is_unit_column(table[i], table[i - 1])]
    if len(names) + len(units) == width:
        rest = iter(names)
        return Alignment(["" if i in units else next(rest) for i in range(width)], width)
    if width == len(names) + 1 and table:
        # A name that is asked for as readings cannot belong to a column of timestamps.
        stamps = any(matches(each, names[:1]) for each in readings) and all(map(is_text, table[0]))
        if stamps or _has_row_names(names, table, source.quotes_first):
            assumed = "the header is one name short, and the first cells are taken for row names"
            return Alignment(["", *names], width, assumed=assumed)
        if any(len(join_clock(cells, spaced)) == len(names) for cells in rows):
            return Alignment(names, len(names), joins_clock=True)
    if len(names) < width and table and not _splits_a_cell(names, table, spaced):
        has_commas = source.separator == "," and hints.decimal != "point"
        if has_commas and _may_split_numbers(table, len(names)):
            raise InputError(
                f"the header has {len(names)} names but the rows have {width} cells, as if decimal "
                "commas had split the numbers. Save the file with semicolons, or give --decimal "
                "point if these are whole numbers."
            )
        assumed = f"the header's {len(names)} names are taken for the first of {width} columns"
        return Alignment(names + [""] * (width - len(names)), width, assumed=assumed)
    if all(map(is_position, [*readings, *hints.time])):
        return Alignment([], width)
    raise InputError(
        f"{'split at spaces, ' if spaced else ''}the header has {len(names)} names but the rows "
        f"have {width} cells. Give the columns by position."
    )


def short_rows_note(header: list[str], body: list[list[str]]) -> str:
    """What to say if no row has a cell for each name, since any of them may be the absent one."""
    named = max((i + 1 for i, name in enumerate(header) if name.strip()), default=0)
    rows = [cells for cells in body if any(map(is_number, cells))]
    if len(header) > named and not any(cells[-1].strip() for cells in rows):
        rows = [cells[:-1] for cells in rows]  # Every line ends with a separator.
    lengths = Counter(map(len, rows))
    if not rows or sum(lengths[size] for size in lengths if size >= named) > len(rows) // 100:
        return ""
    usual = lengths.most_common(1)[0][0]
    return (
        f"the header has {named} names but the rows have {usual} cells, which are taken for "
        f"{listed([label(header, i) for i in range(usual)])}: if an earlier cell is the absent "
        "one, give the columns by position"
    )


def join_clock(cells: list[str], spaced: bool) -> list[str]:
    """The row with its time of day put back in the cell of the date before it."""
    for i in range(1, len(cells)):
        if _CLOCK.fullmatch(cells[i]) and (spaced or _DATE.fullmatch(cells[i - 1])):
            return [*cells[: i - 1], f"{cells[i - 1]} {cells[i]}", *cells[i + 1 :]]
    return cells


def _with_units(header: list[str], width: int, spaced: bool) -> list[str]:
    """The header with each unit that the separator split off put back on its name."""
    names: list[str] = []
    for word in header[1:] if spaced and header[0] in ("#", "%") else header:
        is_split = word[:1] in ("(", "[") if spaced else _UNIT.fullmatch(word.strip())
        if names and is_split and len(header) > width:
            names[-1] += f" {word}" if spaced else f", {word}"
        else:
            names.append(word)
    # Single letters may as well name columns that the rows leave out at their ends.
    sure = any(re.search(r", .*[°%(\[/]", name) for name in names if name not in header)
    return names if spaced or (len(names) == width and sure) else header


def _filled_width(body: list[list[str]], width: int) -> int:
    """The most cells that rows commonly fill, which leaves out trailing separators and remarks."""

    def filled(cells: list[str]) -> int:
        beside = len(cells) > width and not is_number(cells[width])
        cells = cells[:width] if beside else cells
        return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)

    counts = Counter(map(filled, body))
    common = [size for size, count in counts.items() if count > max(3, len(body) / 10)]
    return max(common or [size for size, _ in counts.most_common(1)] or [width])


def _is_unit_column(column: list[str], before: list[str]) -> bool:
    usual = Counter(column).most_common(1)[0][0]
    if not (_UNIT.fullmatch(usual) or is_unit(usual)) or not is_number(before[0]):
        return False
    return sum(power_between(cell, usual) is not None for cell in column) > 0.9 * len(column)


def _has_row_names(names: list[str], table: list[list[str]], quoted: bool) -> bool:
    """Whether the first column is one that R or pandas wrote without a name."""
    first, second, last = table[0], table[1], table[-1]
    if len(set(first)) < 0.99 * len(first):
        return False
    counter = _COUNTER_NAME.search(names[0])
    if not all(cell.isdecimal() for cell in first):
        words = all(is_text(cell) and cell[:1].isalpha() and ":" not in cell for cell in first)
        return words and (quoted or not counter)
    if quoted and len(first[0]) < 9:
        return True
    if int(first[0]) > 1:
        return False
    if not counter:
        return len(set(last)) > 1
    try:
        steps = [float(cell) for cell in second]
    except ValueError:
        return _TIME_NAME.search(names[0]) is not None and second[0][:1].isdigit()
    return steps == sorted(steps) and len(set(steps)) == len(steps) > 10


def _splits_a_cell(names: list[str], table: list[list[str]], spaced: bool) -> bool:
    """Whether the spare cells may be parts of a date or a name, and not the ends of the rows."""
    if spaced and is_number(table[-1][0]) and any(is_text(c[0]) for c in table[1 : len(names)]):
        return True
    if not _TIME_NAME.search(names[0]):
        return False
    years = [all(re.fullmatch(r"(19|20)\d\d( .*)?", cell) for cell in c) for c in table[:3]]
    milliseconds = ":" in table[0][0] and all(re.fullmatch(r"\d{3}", cell) for cell in table[1])
    clock = _CLOCK.fullmatch(table[1][0]) and not _TIME_NAME.search("".join(names[1:2]))
    return any(years) or milliseconds or bool(clock)


def _may_split_numbers(table: list[list[str]], named: int) -> bool:
    if any("." in cell and is_number(cell) for column in table for cell in column):
        return False
    last = [cell for cell in table[-1] if not is_empty([cell])]
    steady = len(last) > 10 and len(set(last)) == 1
    return all(cell.isdecimal() for cell in last) and not steady and len(table) <= 2 * named


def first_section(sample: list[Row], columns: Sequence[str]) -> list[Row]:
    """The rows above the first header that differs from the one before it."""
    named = [column for column in columns if not is_position(column)]
    top: list[str] = []
    count = 0.0  # of rows with numbers. Those that begin with a word may be statistics.
    for at, (_, cells) in enumerate(sample):
        # Names may be numbers, as in "time,101,102", if the rows around begin with a digit.
        around = [row for _, row in sample[max(at - 1, 0) : at + 2]]
        if any(map(is_number, cells)) and not (is_prose(cells) and sum(map(is_prose, around)) == 1):
            count += 0.25 if is_prose(cells) else 1
            continue
        names = _names(cells)
        if len(names) < 2:
            continue
        old, new = [fold(name) for name in top], [fold(name) for name in names]
        enough = count >= _LEAST_ROWS or (count and sorted(old) == sorted(new))
        if enough and old != new and _are_alike(old, new):
            return sample[:at]
        is_wanted = any(matches(c, names) for c in named) if named else not top or count
        if is_wanted and (count < _LEAST_ROWS or not top):
            top, count = names, 0
    return sample


def with_later_names(fit: Alignment, rows: Iterable[Row], columns: Sequence[str]) -> Alignment:
    """The header, and after it those of the columns that only a later header names."""
    absent = [c for c in columns if not is_position(c) and not matches(c, fit.header)]
    if not absent or len(fit.header) != fit.width:
        return fit
    stems = list(map(stem, fit.header))
    added: dict[str, None] = {}
    for _, cells in islice(rows, _SEARCHED_ROWS):
        if is_prose(cells[-1:]) and _are_alike(stems, list(map(stem, names := _names(cells)))):
            added |= {names[i]: None for column in absent for i in matches(column, names)[:1]}
    header = [*fit.header, *added]
    return replace(fit, header=header, width=len(header), added=len(added))


def _names(cells: list[str]) -> list[str]:
    cells = cells[1:] if cells[:1] in (["#"], ["%"]) else cells
    return [] if is_empty(cells) else uncommented([cell.strip(' \t"\ufeff') for cell in cells])


def _are_alike(old: list[str], new: list[str]) -> bool:
    """Whether two lists of folded names can be headers of one log."""
    ours, theirs = set(old) - {""}, set(new) - {""}
    shared = len(ours & theirs)
    if shared < 2:
        return False
    return shared == min(len(ours), len(theirs)) or (old[0] == new[0] and 2 * shared >= len(ours))


class Sections:
    """Puts the cells under each later header in the order of the first.

    Attributes:
        changes: The headers at which the order changed.
        last: The column that the lines now end with, or None in the first header's order.
    """

    def __init__(self, layout: Layout, fit: Alignment, spaced: bool, used: Sequence[int]) -> None:
        self._layout, self._fit, self._spaced, self._used = layout, fit, spaced, used
        self._header = fit.header
        self._named = [i for i, name in enumerate(fit.header) if name.strip()]
        self._stems = [stem(name) for name in fit.header]
        self.changes = Lines()
        self.last: int | None = None

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of the table, less later headers and their rows of units."""
        if len(self._named) < 2 or not self._layout.spelling:
            yield from rows
            return
        width, first = self._layout.width, self._layout.spelling[0]
        probe = min(self._layout.numeric[-1:] or [0])
        own = len(self._header) - self._fit.added
        order = [*range(own), *[None] * self._fit.added] if self._fit.added else None
        pending: tuple[int, list[str]] | None = None
        size, quick = own, order is None
        for row in rows:
            line, cells = row
            usual = len(cells) == width and cells[probe][:1] in _NUMBER_STARTS
            if quick and usual and (cells[0] != first or not first):
                yield row
                continue
            if names := self._as_header(cells):
                follows_row = len(cells) > len(names) + 1 or cells[0][:1].isdigit()
                if follows_row and not matches(cells[0], names):
                    yield line, [DAMAGE]
                pending, quick = (line, names), False
                continue
            if is_empty(cells) or (cells[0].startswith("#") and not any(map(is_number, cells))):
                yield row
                continue
            if pending and is_units(cells, list(range(len(cells)))):
                self._check_units(line, cells, self._order(*pending)[0])
                continue
            if self._fit.joins_clock and (pending or order):
                cells = join_clock(cells, self._spaced)
            if pending:
                found, length = self._order(*pending)
                if length == self._fit.width or self._fits(cells, length):
                    earlier, size = order, length
                    is_first = found == list(range(size)) and size == len(self._header)
                    order = None if is_first else found
                    if order != earlier:
                        self.changes.add(pending[0])
                    self.last = order.index(size - 1) if order and size - 1 in order else None
                else:
                    yield pending[0], [DAMAGE]
                pending, quick = None, order is None
            if order and not (len(cells) == 1 and is_prose(cells)):
                whole = self._fits(cells, size)
                cells = ["" if i is None else cells[i] for i in order] if whole else [DAMAGE]
            yield line, cells

    def _fits(self, cells: list[str], size: int) -> bool:
        return len(cells) >= size and not any(map(is_number, cells[size:]))

    def _as_header(self, cells: list[str]) -> list[str]:
        """The names in a row, if it is a header, even one that begins in the midst of a line."""
        if cells == self._layout.spelling:
            return [self._header[i] for i in self._named[: len(self._named) - self._fit.added]]
        count = len(self._named)
        if not cells or (is_number(cells[-1]) and stem(cells[-1]) not in self._stems):
            return []
        names = _names(cells)
        if any(name[:1].isdigit() and stem(name) not in self._stems for name in names):
            tail = names[-count:]
            if len(tail) < count or any(is_number(n) and n not in self._header for n in tail):
                return []
            rest = [self._header[i] for i in self._named if not matches(self._header[i], tail[1:])]
            return [*rest, *tail[1:]] if len(rest) == 1 and tail[0].endswith(rest[0]) else []
        return names if _are_alike(self._stems, list(map(stem, names))) else []

    def _order(self, line: int, names: list[str]) -> tuple[list[int | None], int]:
        """For each column of the table, its place under these names, and the width there."""
        filled = [k for k, name in enumerate(names) if name]
        places: dict[int, int] = {}
        for spell in (fold, stem):
            for i in (i for i in self._named if i not in places):
                free = (k for k in filled if spell(names[k]) == spell(self._header[i]))
                if (k := next((k for k in free if k not in places.values()), None)) is not None:
                    places[i] = k
        for i in set(self._used) & set(places):
            self._refuse_change(line, _unit(self._header[i]), _unit(names[places[i]]), i)
        width = self._fit.width
        if len(places) == len(filled) == len(self._named) and len(names) < width:
            slots = dict(zip(filled, self._named, strict=True))
            return [slots[places[i]] if i in places else i for i in range(width)], width
        if self._fit.assumed:
            raise InputError(
                f"line {line} is a header with other columns than the first. Split the file there."
            )
        unnamed = {i: i for i in range(min(width, len(names))) if i not in filled}
        return [places.get(i, unnamed.get(i)) for i in range(width)], len(names)

    def _check_units(self, line: int, cells: list[str], order: list[int | None]) -> None:
        units = self._layout.units or []
        for i in self._used:
            k = order[i] if i < min(len(units), len(order)) else None
            if k is not None and k < len(cells):
                self._refuse_change(line, units[i], cells[k], i)

    def _refuse_change(self, line: int, old: str, new: str, column: int) -> None:
        old, new = (unit.strip(" ()[]") for unit in (old, new))
        if old and new and old != new and not old[0].isdigit():
            raise InputError(
                f"{self._header[column]!r} changes from {old} to {new} at line {line}. "
                "Use one unit throughout, or split the file there."
            )


def _unit(name: str) -> str:
    found = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", name)
    return found[1] if found else ""
