"""Numbers from the chosen cells of any form: the decimal mark, units, and garbled cells."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np

from jda.errors import InputError
from jda.readings.cells import (
    DAMAGE,
    Floats,
    Row,
    is_garbled,
    is_number,
    parse_cell,
    parse_plain,
    proven_mark,
    too_many,
)
from jda.readings.layout import SAMPLE_ROWS
from jda.readings.names import matches
from jda.readings.source import DECIMAL_MARKS, Account, FileHints
from jda.readings.units import carries_units, is_unit, power_between, split_unit

_FLAGGED = re.compile(r"([-+]?\d+),([0-9A-Z])")


class Values:
    """Parses the chunks of one file, and remembers its decimal mark and each column's unit.

    Attributes:
        mark: The decimal mark, or None while the chosen columns hold whole numbers only.
        with_units: The chosen columns whose cells carry units.
    """

    def __init__(
        self, names: Sequence[str], hints: FileHints, separator: str, account: Account
    ) -> None:
        self.mark = DECIMAL_MARKS.get(hints.decimal or "")
        self._names, self._separator, self._account = names, separator, account
        self._sensor_keys = slice(len(hints.time), len(hints.time) + len(hints.sensor_columns))
        self._chosen = hints.chosen
        self._is_chosen = functools.cache(self._may_be_chosen)
        self._flagged: dict[int, bool] = {k: False for k in range(len(names)) if self.mark == ","}
        self.with_units: set[int] = set()
        self._first_units: dict[tuple[int, tuple[str, ...]], str] = {}
        self._changes: set[tuple[int, str, str]] = set()

    def parse(
        self,
        chunk: list[Row],
        columns: list[list[str]],
        keys: list[list[str]],
        beside: dict[int, list[str]],
        known: Floats | None = None,
    ) -> tuple[Floats, set[int]]:
        """The values of the `columns` of a chunk, and the rows that a restart has garbled.

        `beside` has the units of those columns whose units stand in cells of their own.
        `known` has the values that a form stores as numbers, and NaN elsewhere.
        """
        garbled: set[int] = set()
        columns = [self._without_flags(k, cells) for k, cells in enumerate(columns)]
        plain = [parse_plain(cells, self.mark) if self.mark else None for cells in columns]
        unwanted = np.zeros(len(chunk), bool)
        if self._chosen and plain[0] is None:  # Another sensor may hold anything.
            unwanted[:] = [not self._is_chosen(each) for each in self._sensors(keys)]
            columns = [np.where(unwanted, "", np.array(columns[0], object)).tolist()]
        split = [
            self._split(k, cells) if plain[k] is None else (cells, [])
            for k, cells in enumerate(columns)
        ]
        self.mark = self.mark or self._find_mark(chunk, [numbers for numbers, _ in split])
        table = np.empty((len(chunk), len(columns)))
        for k, (numbers, units) in enumerate(split):
            table[:, k] = self._parse(k, numbers, chunk, garbled) if plain[k] is None else plain[k]
            if known is not None:
                table[:, k] = np.where(np.isnan(known[:, k]), table[:, k], known[:, k])
            if units or k in beside:
                sensors = self._sensors(keys) or [()] * len(chunk)
                found = zip(chunk, sensors, units or beside[k], strict=True)
                garbled |= self._convert(k, table[:, k], list(found), in_cell=bool(units))
        table[unwanted] = 0  # so that a misspelled sensor is not taken for a lack of numbers
        return table, garbled

    def _sensors(self, keys: list[list[str]]) -> list[tuple[str, ...]]:
        return list(zip(*keys[self._sensor_keys], strict=True))

    def _may_be_chosen(self, sensor: tuple[str, ...]) -> bool:
        name = ":".join(part.strip() for part in sensor)
        return any(matches(chosen, [name]) for chosen in self._chosen)

    def _without_flags(self, k: int, cells: list[str]) -> list[str]:
        """A column's cells, less any quality flag after a comma, as in NOAA's ``+0123,1``."""
        if k not in self._flagged and any(cells):
            self._flagged[k] = _has_flags(cells, self._separator)
            if self._flagged[k]:
                self._account.note(
                    f"what follows the comma in {self._names[k]!r}, as in "
                    f"{excerpt(max(cells))}, is taken for a quality flag and left out: "
                    "if it is a decimal, give --decimal comma"
                )
        return [cell.partition(",")[0] for cell in cells] if self._flagged.get(k) else cells

    def _split(self, k: int, cells: list[str]) -> tuple[list[str], list[str]]:
        """A column's numbers, and their units if it carries any."""
        if parse_plain(cells, ".") is not None:
            return cells, []
        pairs = [split_unit(cell) for cell in cells]
        numbers, units = [number for number, _ in pairs], [unit for _, unit in pairs]
        if k not in self.with_units and not (any(units) and carries_units(units, numbers)):
            return cells, []
        self.with_units.add(k)
        return numbers, units

    def _convert(
        self, k: int, column: Floats, rows: list[tuple[Row, tuple[str, ...], str]], in_cell: bool
    ) -> set[int]:
        """Bring each row's reading to its sensor's first unit. Return the rows that are damaged."""
        damaged = set()
        for at in np.flatnonzero(np.isfinite(column)).tolist():
            (line, _), sensor, unit = rows[at]
            unit = unit.strip()
            if not unit or unit == self._first_units.setdefault((k, sensor), unit):
                continue
            if in_cell and _is_broken(unit, self._first_units[k, sensor], at == len(rows) - 1):
                damaged.add(at)
            elif power := self._power(k, sensor, unit, line, in_cell):
                column[at] = float(f"{column[at] * 10.0**power:.15g}")
        return damaged

    def _power(self, k: int, sensor: tuple[str, ...], unit: str, line: int, in_cell: bool) -> int:
        """The power of ten that brings a reading to its column's first unit."""
        first = self._first_units[k, sensor]
        power = power_between(unit, first)
        if power == 0:
            return 0
        if (k, first, unit) not in self._changes:
            self._changes.add((k, first, unit))
            name, place = ":".join(sensor) or self._names[k], self._account.place(line)
            change = f"{name!r} changes from {first} to {unit} at {place}"
            if power is not None:
                self._account.note(f"{change}, and all of it is read in {first}")
            elif in_cell:
                raise InputError(
                    f"{change}. Use one unit throughout"
                    + (", or add to --sensor the column that tells them apart." if sensor else ".")
                )
            elif is_unit(unit) and is_unit(first):
                self._account.note(f"{change}, and is not converted")
        return power or 0

    def _find_mark(self, chunk: list[Row], columns: list[list[str]]) -> str | None:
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
            if self._separator == ";":
                return ","
        doubtful = with_comma or marked[0]
        at = min(cells.index(doubtful) for cells in columns if doubtful in cells)
        raise InputError(
            f"{self._account.place(chunk[at][0])}: {doubtful.strip()!r} may have a decimal mark "
            "or a thousands separator. Give --decimal comma or --decimal point."
        )

    def _parse(self, k: int, cells: list[str], chunk: list[Row], garbled: set[int]) -> Floats:
        """A column's values. The rows that a restart has garbled are added to ``garbled``."""
        mark = self.mark or "."
        values = parse_plain(cells, mark)
        if values is not None:
            return values
        parsed = [parse_cell(cell, mark) for cell in cells]
        bad = [at for at, value in enumerate(parsed) if value is None]
        for at in bad:
            is_message = cells[at].strip()[:1].isalpha() and not any(map(is_number, chunk[at][1]))
            if too_many(len(bad), len(cells)) or not (is_garbled(cells[at]) or is_message):
                raise InputError(
                    f"{self._account.place(chunk[at][0])}: {excerpt(cells[at])} in "
                    f"{self._names[k]!r} is not a number. " + _fix(cells[at], cells, mark)
                )
        garbled.update(bad, (at for at, cell in enumerate(cells) if DAMAGE in cell))
        return np.array(parsed, dtype=np.float64)


def _has_flags(cells: list[str], separator: str) -> bool:
    """Whether what follows a comma in each cell is far too steady to be its decimal."""
    distinct = {cell.strip() for cell in cells} - {""}
    found = [match for cell in distinct if (match := _FLAGGED.fullmatch(cell))]
    if not found or len(found) < 0.9 * len(distinct):
        return False
    padded = all(re.fullmatch(r"[-+]\d{4,5}|\d{5,6}", match[1]) for match in found)
    if not padded and (separator != "," or len(found) < 10):
        return False
    (flag, count), (other, more), *_ = Counter(m[2] for m in found).most_common(2) + [("", 0)]
    if count >= 0.8 * len(found):
        return flag != "0" and (len(found) > 4 or any(re.match("[-+]0", m[1]) for m in found))
    halves = (flag + other).isdecimal() and abs(int(flag) - int(other)) == 5
    return count + more >= 0.8 * len(found) > 6 and not halves


def _is_broken(unit: str, first: str, is_last: bool) -> bool:
    """Whether a unit is only the start of one, or has other text run into it."""
    if power_between(unit, first) is not None:
        return False
    is_start = first.startswith(unit) and (is_last or not is_unit(unit.strip("°")))
    return is_start or unit == "k" or (not is_unit(unit) and is_garbled(f"0{unit}"))


def _fix(cell: str, column: list[str], mark: str) -> str:
    if not is_number(cell):
        return "Correct or empty the cell, or choose another column."
    word, other = ("point", "comma") if mark == "." else ("comma", "point")
    works = all(parse_cell(each, DECIMAL_MARKS[other]) is not None for each in column)
    fix = f"give --decimal {other}" if works else "use one mark throughout"
    return f"The file is read with a decimal {word}: {fix}."


def excerpt(text: str) -> str:
    """The start of a text, in quotes."""
    return repr(text.strip()[:80])
