"""One file's rows, each with its time and, where a row holds one reading, its sensor."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jda.errors import InputError
from jda.readings.cells import Floats, is_number
from jda.readings.clock import Clock, Column, past_midnight, spelled
from jda.readings.files import blaming, file_chunks, open_file
from jda.readings.names import fold, listed, matches
from jda.readings.source import Account, FileHints, Lines

_MOST_SENSORS = 100_000
_MOST_FIELDS = 100
_MOST_SUSPECTS = 30
_FIELD = re.compile(r"(field|measurement|variable|param(eter)?|metric|quantity|measurand)(name)?")


@dataclass(frozen=True, eq=False)
class Stamped:
    """The rows of one file, in its order.

    Attributes:
        names: In the file's order too, so that the order of the request can change nothing.
        asked: The index in `names` of each column or sensor that was asked for.
        sensors: For each row, its index in `names`, or -1. None if `names` are columns.
        readings: The times, for each order that the file's dates may have.
        lines: Each row's line, or None if rows are simply counted.
    """

    path: Path
    names: tuple[str, ...]
    asked: np.ndarray
    values: Floats
    sensors: np.ndarray | None
    clock: Clock
    readings: list[Floats]
    lines: np.ndarray | None
    account: Account

    def lines_of(self, rows: np.ndarray) -> Lines:
        """Where some rows are in the file."""
        numbers = rows + 1 if self.lines is None else self.lines[rows]
        return Lines.of(numbers, self.account.counts)


class _Labels:
    """A number for each different text in some columns, which are joined by colons."""

    def __init__(self) -> None:
        self.seen: dict[str, int] = {}
        self._parts: list[np.ndarray] = []

    def add(self, columns: Sequence[Column]) -> None:
        first, *rest = map(spelled, columns)
        if rest:
            first = [":".join(p) if any(p) else "" for p in zip(first, *rest, strict=True)]
        for text in dict.fromkeys(first):
            self.seen.setdefault(text, len(self.seen))
        self._parts.append(np.fromiter(map(self.seen.get, first), np.int32, len(first)))

    def codes(self) -> np.ndarray:
        return np.concatenate(self._parts)


def read_stamped(path: Path, columns: Sequence[str] | None, hints: FileHints) -> Stamped:
    """Read the columns of a file, or with `hints.sensor` the sensors that `columns` names."""
    keys = [*hints.time, *hints.sensor_columns]
    if hints.sensor and columns is not None and not isinstance(columns, str):
        hints = replace(hints, chosen=tuple(columns))
    source = open_file(path, [hints.value] if hints.value else columns, hints, keys)
    clock = Clock([source.header[i] for name in hints.time for i in matches(name, source.header)])
    labels, values, lines = _Labels(), [], []
    for chunk in file_chunks(path, source, whole=True):
        values.append(chunk.values)
        lines += [] if chunk.lines is None else [chunk.lines]
        clock.add(chunk.keys[: len(hints.time)])
        if hints.sensor:
            labels.add(chunk.keys[len(hints.time) :])
            if len(labels.seen) > _MOST_SENSORS:
                raise InputError(f"{path}: --sensor names over {_MOST_SENSORS:,} sensors.")
    names, sensors, changes = source.names, None, np.empty(0, int)
    with blaming(path, source.account):
        readings = clock.readings()
        if hints.sensor:
            every, codes = list(labels.seen), labels.codes()
            chosen = [_find(name, every) for name in columns or filter(None, every)]
            if len(set(chosen)) < len(chosen):
                raise InputError("the same sensor is asked for twice. Name different ones.")
            asked, chosen = np.argsort(np.argsort(chosen)), sorted(chosen)
            places = np.full(len(every), -1, dtype=np.int32)
            places[chosen] = range(len(chosen))
            names, sensors = tuple(every[k] for k in chosen), places[codes]
            changes = np.flatnonzero(np.diff(codes)) + 1 if clock.of_day else changes
    if clock.of_day:
        # A log that lists one sensor after another begins its first day anew for each.
        runs = np.split(readings[0], changes if len(changes) < len(labels.seen) else [])
        readings = [np.concatenate([past_midnight(run) for run in runs])]
    numbers = np.concatenate(lines) if lines else None
    if not hints.sensor:
        order = np.argsort(source.indices)
        asked, names = np.argsort(order), tuple(names[k] for k in order)
        for chunk_values in values:
            chunk_values[:] = chunk_values[:, order]
    table = np.concatenate(values)
    file = Stamped(path, names, asked, table, sensors, clock, readings, numbers, source.account)
    if hints.sensor:
        _refuse_mixed_sensors(file, source.header, hints)
    return file


def _find(name: str, sensors: list[str]) -> int:
    found = matches(name, sensors)
    if len(found) != 1:
        known = listed(list(filter(None, sensors)))
        cause = "several sensors fit" if found else "there is no sensor"
        in_parts = ":" in name and ":" not in known
        advice = " For a name in parts, give --sensor A,B." if in_parts else ""
        raise InputError(f"{cause} {name!r}. The sensors are {known}.{advice}")
    return found[0]


def _refuse_mixed_sensors(file: Stamped, header: Sequence[str], hints: FileHints) -> None:
    """Refuse a sensor whose rows another column divides into readings of different things."""
    taken = [*hints.time, *hints.sensor_columns, hints.value or ""]
    used = {i for name in taken for i in matches(name, header) or [int(name) - 1]}
    others = [n for i, n in enumerate(header) if i not in used and matches(n, header) == [i] and n]
    if not others:
        return
    rows = [np.flatnonzero(file.sensors == k) for k in range(min(len(file.names), _MOST_FIELDS))]
    clashes = [_clashes(file, each) for each in rows]
    fields = [name for name in others if _FIELD.fullmatch(fold(name.rpartition(".")[2]))]
    if any(each.shape[1] > 2 for each in clashes):
        fields += [name for name in others if name not in fields][:_MOST_SUSPECTS]
    for column, labels in _read_labels(file.path, fields, hints).items():
        codes, texts = labels.codes(), list(labels.seen)
        is_field = _FIELD.fullmatch(fold(column.rpartition(".")[2])) is not None
        for name, own, pairs in zip(file.names, rows, clashes, strict=False):
            own = own[np.isfinite(file.values[own, 0])]
            kinds = [texts[k] for k in np.unique(codes[own])]
            if not 1 < len(kinds) <= min(_MOST_FIELDS, len(own) / 3):
                continue
            if (is_field and all(kinds)) or _explains(codes, own, pairs, kinds):
                raise InputError(
                    f"{file.path}: the rows of {name!r} hold different things, which {column!r} "
                    f"tells apart: {listed(kinds[:10])}. Give --sensor "
                    f"{','.join([*hints.sensor_columns, column])}, and name sensors as in "
                    f"{name}:{kinds[-1]}."
                )


def _clashes(file: Stamped, rows: np.ndarray) -> np.ndarray:
    """Pairs of rows with one time and different readings, of shape (2, pairs)."""
    times, values = file.readings[0], file.values[:, 0]
    rows = rows[np.argsort(times[rows], kind="stable")]
    at = np.flatnonzero(np.diff(times[rows]) == 0)
    at = at[np.abs(values[rows[at + 1]] - values[rows[at]]) > 0]
    return np.array([rows[at], rows[at + 1]])


def _explains(codes: np.ndarray, rows: np.ndarray, pairs: np.ndarray, kinds: list[str]) -> bool:
    """Whether a column differs wherever rows clash, and is no counter of rows or of restarts."""
    if pairs.shape[1] < 3 or (codes[pairs[0]] != codes[pairs[1]]).mean() < 0.95:
        return False
    takes_turns = int(np.count_nonzero(np.diff(codes[rows]))) > 3 * len(kinds)
    if all(map(is_number, kinds)):
        return takes_turns and len(kinds) < 1.5 * len(rows) / (len(rows) - pairs.shape[1])
    return takes_turns or pairs.shape[1] > len(rows) / 5


def _read_labels(path: Path, columns: list[str], hints: FileHints) -> dict[str, _Labels]:
    """The texts in some further columns, less those with too many to name a field."""
    found = {column: _Labels() for column in columns}
    if columns:
        keys = [*hints.time, *hints.sensor_columns]
        source = open_file(path, [hints.value or ""], hints, [*keys, *columns])
        for chunk in file_chunks(path, source, whole=True):
            for column, cells in zip(columns, chunk.keys[len(keys) :], strict=True):
                if column in found:
                    found[column].add([cells])
                    if len(found[column].seen) > _MOST_SENSORS:
                        del found[column]
    return found
