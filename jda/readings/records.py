"""Numbers from records that name their own values, as JSON and InfluxDB's line protocol do."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from jda.errors import InputError
from jda.readings.cells import Row, too_many
from jda.readings.layout import SAMPLE_ROWS
from jda.readings.names import choose
from jda.readings.source import TIME, Account, Chunk, FileHints, check_size, line_numbers
from jda.readings.text import Text
from jda.readings.units import is_quantity, names_units
from jda.readings.values import Values

Value = str | float | None
Record = dict[str, Value]
"""Values by their paths, such as ``north.temp``."""

MAX_PATHS = 10_000

LENGTH = "\0length"
"""After a list's path, the key of the list's length. It is no column."""
SERIES = "\0series"
"""The key of what says whose record this is, in a form that says so. It is no column."""

_CHUNK_ROWS = 2000

_NAME = r"(?:[^\s,=\\]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^\s,"]++'
_LINE = re.compile(
    rf'\s*(?![{{\["#])({_NAME})((?:,{_NAME}={_NAME})*+) +'
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: +(-?\d+))?\s*"
)
_TAG = re.compile(rf"({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_STAMP = re.compile(r"\d[\d\W_TZ]*([mu]?s)?")  # which begins a labelled line
_TRUTHS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}
_SKIPPED = ("#", "CREATE DATABASE")


@dataclass(frozen=True)
class RecordFile:
    """A file of records.

    Attributes:
        records: Gives each record from the top with its number, and None for a damaged one.
        counts: What those numbers count.
        under: The path to the records within a document.
    """

    records: Callable[[], Iterator[tuple[int, Record | None]]]
    counts: str = "line"
    under: str = ""


class Records:
    """The chosen columns of a file of records. A record that lacks one has a missing reading."""

    def __init__(
        self, form: RecordFile, columns: Sequence[str] | None, keys: Sequence[str], hints: FileHints
    ) -> None:
        if hints.transpose:
            raise InputError("records are read by their names. Leave out --transpose.")
        self._form, self._by_sensor = form, bool(hints.sensor)
        sample = [record for _, record in islice(form.records(), SAMPLE_ROWS) if record]
        header = _paths(iter(sample))

        def inner(names: Sequence[str]) -> list[str]:
            return [n if n in header else n.removeprefix(f"{form.under}.") for n in names]

        columns, keys = columns and inner(columns), inner(keys)
        # Only the whole file tells whether a short name is unique, or a sensor comes late.
        if not columns or not {*columns, *keys} <= set(header):
            header = _paths(record for _, record in form.records() if record)
        if not header:
            raise InputError("there are no rows of readings.")
        self.indices, key_indices = choose(columns, keys, header, len(header))
        if columns is None:
            numeric = [i for i in self.indices if not _is_text(header[i], sample)]
            self.indices = numeric or self.indices
        self.names = tuple(header[i] for i in self.indices)
        self.header: Sequence[str] = header
        self.account = Account(counts=form.counts)
        self._keys = [header[i] for i in key_indices]
        self._values = Values(self.names, hints, "", self.account)
        self._units = {k: p for k, name in enumerate(self.names) if (p := _unit_path(name, header))}
        self._lists = _usual_lengths(self.names, sample)
        self._series: dict[str, Value] = {}

    def chunks(self, keep_empty: bool) -> Iterator[Chunk]:
        """The values in file order. A damaged record gives a row of NaN."""
        records, cells = self._form.records(), 0
        while batch := list(islice(records, _CHUNK_ROWS)):
            damaged = [line for line, record in batch if record is None]
            if too_many(len(damaged), max(len(batch), SAMPLE_ROWS)):
                raise InputError(f"line {damaged[0]} is no whole record, and nor are many more.")
            for line in damaged:
                self.account.damaged.add(line)
            rows = [(line, record or {}) for line, record in batch]
            if self._by_sensor:  # Other fields may have records of their own.
                rows = [(line, record) for line, record in rows if self.names[0] in record]
            cells += len(rows) * len(self.names)
            if not keep_empty:
                check_size(cells)
            if rows:
                yield self._chunk([line for line, _ in rows], [record for _, record in rows])

    def _chunk(self, lines: list[int], records: list[Record]) -> Chunk:
        found = [[record.get(name) for record in records] for name in self.names]
        texts = [[v if isinstance(v, str) else "" for v in column] for column in found]
        keys = [[_spell(record.get(key)) for record in records] for key in self._keys]
        units = {k: [_spell(r.get(path)) for r in records] for k, path in self._units.items()}
        rows: list[Row] = list(zip(lines, map(list, zip(*texts, strict=True)), strict=True))
        numbers = np.array([list(map(_number, column)) for column in found]).T
        values, garbled = self._values.parse(rows, texts, keys, units, numbers)
        for at in garbled:
            values[at] = np.nan
            self.account.damaged.add(lines[at])
        for (k, path), (usual, is_full) in self._lists.items():
            for at, record in enumerate(records):
                if record.get(path + LENGTH, usual) not in (usual, 0):
                    values[at, k] = np.nan if is_full else values[at, k]
                    fate = "missing where it is not full" if is_full else "read by position"
                    self.account.note(f"the list {path!r} varies in length, and is {fate}")
        if not self._by_sensor and SERIES in records[0]:
            self._check_series(records)
        return Chunk(values, keys, line_numbers(rows) if keys else None)

    def _check_series(self, records: list[Record]) -> None:
        for name in self.names:
            for series in (record[SERIES] for record in records if name in record):
                if series != (first := self._series.setdefault(name, series)):
                    self.account.note(
                        f"{name!r} has readings of {first} and of other series, in one column: "
                        "--sensor and --value tell them apart"
                    )
                    break


def _paths(records: Iterator[Record]) -> list[str]:
    """Every path in the order of its first coming, less those of objects that are null at times."""
    seen: Record = {}
    for record in records:
        seen.update(record)
        if len(seen) > MAX_PATHS:
            raise InputError(f"the records are past the limit of {MAX_PATHS:,} different names.")
    parents = {path[:i] for path in seen for i, sign in enumerate(path) if sign == "."}
    return [p for p, v in seen.items() if "\0" not in p and (v is not None or p not in parents)]


def _is_text(path: str, sample: list[Record]) -> bool:
    values = [record[path] for record in sample if record.get(path) is not None]
    return bool(values) and all(isinstance(v, str) and not is_quantity(v) for v in values)


def _unit_path(path: str, header: list[str]) -> str | None:
    """The path of a value's unit: ``a_unit`` for ``a``, or ``a.unit`` for ``a.value``."""
    parent, dot, last = path.rpartition(".")
    is_value = last.lower() in ("value", "val", "v")
    starts = (f"{path}_", f"{parent}{dot}u") if is_value else f"{path}_"
    return next((p for p in header if p.startswith(starts) and names_units(p)), None)


def _usual_lengths(
    names: Sequence[str], sample: list[Record]
) -> dict[tuple[int, str], tuple[Value, bool]]:
    """For each column and list that it is in, the usual length and whether none is longer."""
    found: dict[tuple[int, str], tuple[Value, bool]] = {}
    for k, name in enumerate(names):
        for path in ["", *(name[:i] for i, sign in enumerate(name) if sign == ".")]:
            if lengths := Counter(filter(None, (record.get(path + LENGTH) for record in sample))):
                usual, count = lengths.most_common(1)[0]
                is_full = usual == max(lengths) and 2 * count > lengths.total()
                found[k, path] = usual, is_full
    return found


def _number(value: Value) -> float:
    try:
        return math.nan if value is None or isinstance(value, str) else float(value)
    except OverflowError:
        return math.nan


def _spell(value: Value) -> str:
    return "" if value is None else str(value)


def line_protocol(text: Text) -> RecordFile | None:
    """The file's records, if it has this form. Without tags or times it is just labelled lines.

    A line looks like ``air,site=s1 temp=10.2,count=3i 1751328000000000000``.
    """
    lines = [line for line in text.head.splitlines()[:200] if _has_content(line)]
    found = [match for line in lines if (match := _LINE.fullmatch(line))]
    named = [m for m in found if len(m[4] or "") > 9 or not _STAMP.fullmatch(m[1])]
    if 2 * sum(bool(m[2] or m[4]) for m in named) <= len(lines):
        return None
    timed = 2 * sum(bool(match[4]) for match in found) > len(found)
    return RecordFile(lambda: _records(text, timed))


def _has_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(_SKIPPED)


def _records(text: Text, timed: bool) -> Iterator[tuple[int, Record | None]]:
    digits = 0
    for number, line in enumerate(text.lines(), 1):
        if not _has_content(line):
            continue
        match = _LINE.fullmatch(line)
        stamp = match and match[4] or ""
        if not match or (timed and number == text.open_line and len(stamp) < digits):
            yield number, None
            continue
        record: Record = {"measurement": _unescaped(match[1]), SERIES: match[1] + match[2]}
        record |= {_unescaped(key): _unescaped(tag) for key, tag in _TAG.findall(match[2])}
        record |= {_unescaped(key): _value(field) for key, field in _FIELD.findall(match[3])}
        if stamp:
            record[TIME], digits = stamp, len(stamp)
        yield number, record


def _unescaped(word: str) -> str:
    return re.sub(r'\\([ ,="\\])', r"\1", word) if "\\" in word else word


def _value(field: str) -> Value:
    if field[0] == '"':
        return _unescaped(field[1:-1])
    try:
        return float(field[:-1] if field[-1] in "iu" else field)
    except ValueError:
        return _TRUTHS.get(field.lower(), field)
