"""Seconds from the columns that give a file's times."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from jda.errors import InputError
from jda.readings import dates
from jda.readings.cells import Floats
from jda.readings.dates import DAY, RARER_MEANINGS, Zones, hours_east, named_zone
from jda.readings.units import split_unit

Column = Sequence[str] | np.ndarray

_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_MONTH_DAY = r"(0[1-9]|1[0-2])[0-3]\d"
_ONE_NUMBER = re.compile(rf"(19|20)\d\d{_MONTH_DAY}((\d\d){{0,3}}|\d{{6}}\.?\d{{3}})")
_SHORT_YEAR = re.compile(rf"[23]\d{_MONTH_DAY}\d{{4}}(\d\d)?")
_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0}


class Clock:
    """Collects the times of a file. Only all of them tell whether 01/02 is in January.

    Attributes:
        dated: Whether the times count from 1970.
        zoned: Whether they are known to do so in UTC.
        spelled_out: Whether they are written as dates, and not as a count.
        of_day: Whether they are times of day, with no date.
        vague_zone: The name of the times' zone, if its offset is not certain.
        notes: What had to be assumed.
    """

    def __init__(self, names: Sequence[str]) -> None:
        """A zone in one of the columns' `names` holds unless the cells name their own."""
        self._header_zone = next((z for z in map(named_zone, names) if z is not None), None)
        self._parts: list[list[Floats]] = []
        self._hours: list[tuple[int, Floats]] = []
        self._named: dict[str, list[np.ndarray]] = {}
        self._counts: list[Floats] = []
        self._example, self._rows, self._empty = "", 0, 0
        self.zoned = self.dated = self.spelled_out = self.of_day = False
        self.vague_zone = ""
        self.notes: list[str] = []

    def add(self, columns: Sequence[Column]) -> None:
        """Take the next rows of a column of times, or of several: date and hour, or Y, M, D..."""
        first = columns[0]
        if len(columns) == 1 and isinstance(first, np.ndarray) and first.dtype.kind in "Mm":
            self.dated = self.zoned = first.dtype.kind == "M"
            since = first - np.datetime64(0, "s") if self.dated else first
            self._parts.append([since / np.timedelta64(1, "s")])
        elif len(columns) == 1:
            self._parts.append(self._parse(spelled(first)))
        else:
            self._parts.append(self._combine(list(map(spelled, columns))))
        self._rows += len(first)
        self._empty += 0 if isinstance(first, np.ndarray) else first.count("")

    def readings(self) -> list[Floats]:
        """The times in seconds, NaN where unreadable. Several lists if a date's order is open."""
        self.spelled_out = self.dated
        self._scale_counts()
        count = max(map(len, self._parts))
        found = [np.concatenate([p[min(k, len(p) - 1)] for p in self._parts]) for k in range(count)]
        self._parts.clear()
        if all(2 * np.isfinite(times).sum() < max(self._rows - self._empty, 1) for times in found):
            raise InputError(
                f"--time must name dates, times or seconds, not cells like {self._example!r}."
            )
        self._add_hours(found)
        self._use_header_zone(found)
        self._take_off_zones(found)
        if count == 1:
            return found
        # A wrong order meets a 13th month, or leaps by a month or a year each night.
        faults = [
            (np.isnan(t).sum(), np.abs(np.diff(t[np.isfinite(t)])).sum().round()) for t in found
        ]
        best: list[Floats] = []
        for times, fault in zip(found, faults, strict=True):
            if fault == min(faults) and not any(np.array_equal(times, t, True) for t in best):
                best.append(times)
        return best

    def _parse(self, cells: list[str], is_date: bool = False) -> list[Floats]:
        example = _usual(cells)
        if not example:
            return [np.full(len(cells), np.nan)]
        if example[0] == "[" and example[-1] == "]":
            cells, example = [cell.strip("[ ]") for cell in cells], example.strip("[ ]")
        self._example = example
        if _NUMBER.fullmatch(example) and not is_date:
            return [self._from_numbers(cells, example)]
        if split_unit(example)[1] in _SECONDS:
            counts, units = zip(*map(split_unit, cells), strict=True)
            return [dates.numbers(counts) * [_SECONDS.get(unit, np.nan) for unit in units]]
        if dates.is_time_of_day(example):
            self.of_day = True
            return self._in_zones(*dates.read_times_of_day(cells))
        self.dated = True
        return self._in_zones(*dates.read_dates(cells, example))

    def _combine(self, columns: list[list[str]]) -> list[Floats]:
        """The times from a date and its time of day, either of which may take several columns."""
        examples = list(map(_usual, columns))
        if _is_date(examples[1]) and not _is_date(examples[0]):
            columns[:2], examples[:2] = columns[1::-1], examples[1::-1]
        is_number = [_NUMBER.fullmatch(example) is not None for example in examples]
        if len(columns) > 2 and is_number[0] and not _is_date(examples[0]):
            years, months, days = map(dates.numbers, columns[:3])
            self.dated, self._example = True, " ".join(examples)
            years[years < 100] += 2000
            found, clock = [dates.midnights(years, months, days)], columns[3:]
            if clock and not is_number[3]:
                seconds = self._in_zones(*dates.read_times_of_day(_joined(clock)))[0]
                return [found[0] + seconds]
        else:
            columns[0] = [re.sub(r"[ T]00:00:00(\.0+)?$", "", cell) for cell in columns[0]]
            if not (is_number[1] and _is_date(examples[0])):
                return self._parse(_joined(columns))
            clock = list(compress(columns[1:], is_number[1:]))
            found = self._parse(_joined([c for c in columns if c not in clock]), is_date=True)
        if len(clock) == 1:
            self._hours.append((self._rows, dates.numbers(clock[0])))
            return found
        later = sum(dates.numbers(c) * size for c, size in zip(clock, (3600, 60, 1), strict=False))
        return [times + later for times in found]

    def _from_numbers(self, cells: list[str], example: str) -> Floats:
        """A count of seconds or of their parts, or a date in digits like 2025030112."""
        if example.endswith(".0") and all(cell[-2:] in (".0", "") for cell in cells):
            cells, example = [cell[:-2] for cell in cells], example[:-2]
        century = "" if _ONE_NUMBER.fullmatch(example) else "20"
        if not century or _SHORT_YEAR.fullmatch(example):
            (times, *_), _ = dates.read_dates([century + cell for cell in cells], century + example)
            if np.isfinite(times).sum() > (0.99 if century else 0.9) * sum(map(bool, cells)):
                self.dated = True
                return times
        self._counts.append(dates.numbers(cells))
        return self._counts[-1]

    def _scale_counts(self) -> None:
        """Turn counts into seconds. Their size tells Unix time in milli-, micro- or nanoseconds."""
        parts = [counts for counts in self._counts if np.isfinite(counts).any()]
        sizes = [float(np.nanquantile(np.abs(counts), 0.9, method="lower")) for counts in parts]
        for counts, size in zip(parts, sizes, strict=True):
            # A stretch of small counts is a clock that was reset, and has the unit of the rest.
            is_unix = 1e9 < size / _scale(size) < 4e9
            counts /= _scale(size if is_unix else max(sizes))
        if sizes:
            self.dated = self.zoned = max(sizes) > 1e8
        self._counts.clear()

    def _add_hours(self, found: list[Floats]) -> None:
        """Add a column of hours, which its largest number tells from HHMM and HHMMSS."""
        every = np.concatenate([hours for _, hours in self._hours] or [np.empty(0)])
        if not len(every := every[np.isfinite(every)]):
            return
        largest = np.quantile(every, 0.99, method="lower")
        scale = 1 if largest <= 24 else 100 if largest <= 2400 else 10_000
        for start, hours in self._hours:
            seconds = 3600 * hours
            if scale > 1:
                whole, rest = np.divmod(hours * (10_000 / scale), 10_000)
                minutes, rest = np.divmod(rest, 100)
                seconds = 3600 * whole + 60 * minutes + rest
                seconds[(minutes >= 60) | (rest > 60)] = np.nan
            seconds[(seconds < 0) | (seconds > DAY)] = np.nan
            if np.isnan(seconds[np.isfinite(hours)]).sum() > max(3, 0.1 * len(hours)):
                raise InputError("the column after the date must hold hours, HHMM or HHMMSS.")
            for times in found:
                times[start : start + len(hours)] += seconds

    def _in_zones(self, found: list[Floats], zones: Zones) -> list[Floats]:
        for zone, rows in zones.items():
            if isinstance(zone, str):
                self._named.setdefault(zone, []).append(self._rows + np.array(rows))
                continue
            self.zoned = True
            for times in found:
                times[rows] -= 3600 * zone
        return found

    def _use_header_zone(self, found: list[Floats]) -> None:
        zone = self._header_zone
        if zone is None or not self.dated or self.zoned or self._named:
            return
        if isinstance(zone, str):
            self._named[zone] = [np.arange(self._rows)]
        else:
            for times in found:
                times -= 3600 * zone
            self.zoned, zone = True, f"UTC{zone:+g}"
        if zone not in ("UTC", "GMT", "UTC+0"):
            self.notes.append(f"the times are taken in {zone}, as the header says")

    def _take_off_zones(self, found: list[Floats]) -> None:
        for name, parts in self._named.items():
            rows = np.concatenate(parts)
            if all(np.isnan(times[rows]).all() for times in found):  # a word in a damaged cell
                continue
            hours = [hours_east(name, self._named, times[rows]) for times in found]
            if hours[0] is None and 2 * len(rows) > self._rows and len(self._named) == 1:
                self.vague_zone = name
                continue
            if hours[0] is None:
                raise InputError(unknown_zone(name))
            self.zoned = True
            meaning, partner = RARER_MEANINGS.get(name, ("", ""))
            if meaning and partner not in self._named:
                self.notes.append(
                    f"{name} is taken for {meaning}: if it is another, write its offset"
                )
            for times, offsets in zip(found, hours, strict=True):
                times[rows] -= 3600 * np.asarray(offsets)


def unknown_zone(name: str) -> str:
    """Why times in this zone cannot be set beside others."""
    return (
        f"the zone {name!r} is ambiguous or unknown. Write its offset in its place, as in +05:30."
    )


def share_back(times: Floats) -> float:
    """The share of the changes of time that go back."""
    steps = np.diff(times)
    back = int((steps < 0).sum())
    return back / max(back + int((steps > 0).sum()), 1)


def past_midnight(times: Floats) -> Floats:
    """Times of day in file order, with a day added at each midnight."""
    known, days = np.flatnonzero(np.isfinite(times)), np.zeros(len(times))
    share = share_back(times[known])
    distinct = len(np.unique(times[known])) > max(20, 0.95 * len(known))
    if distinct and 0.36 < share < 0.64:  # the shuffled rows of one day
        return times
    known = known[::-1] if share > 0.5 else known
    days[known[1:]] = np.cumsum(np.diff(times[known]) < -DAY / 2)
    return times + DAY * days


def spelled(column: Column) -> list[str]:
    """A column's cells as text, with nothing for a missing one."""
    if not isinstance(column, np.ndarray):
        return [cell.strip() for cell in column]
    texts = (str(cell).strip() for cell in column)
    whole = (text.removesuffix(".0") for text in texts) if column.dtype.kind == "f" else texts
    return ["" if absent else text for text, absent in zip(whole, pd.isna(column), strict=True)]


def _scale(size: float) -> float:
    return 1000.0 ** sum(size > limit for limit in (1e11, 1e14, 1e17))


def _usual(cells: list[str]) -> str:
    """A cell of the commonest length, which is not one that a restart has damaged."""
    some = list(filter(None, cells[:: len(cells) // 500 + 1])) or list(filter(None, cells))
    lengths = Counter(map(len, some)).most_common(1)
    return next((cell for cell in some if len(cell) == lengths[0][0]), "")


def _is_date(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return cell.isdecimal() and len(cell) == 8
    return bool(re.search(r"\d\D+\d", cell)) and not dates.is_time_of_day(cell)


def _joined(columns: Sequence[list[str]]) -> list[str]:
    return [" ".join(cells).strip() for cells in zip(*columns, strict=True)]
