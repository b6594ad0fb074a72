"""Logs that are read by their times, with the sensors side by side."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jda.errors import InputError
from jda.readings.cells import Floats
from jda.readings.clock import unknown_zone
from jda.readings.dates import DAY
from jda.readings.source import FileHints, check_size
from jda.readings.stamped import Stamped, read_stamped
from jda.readings.timeline import Series, in_order

Part = tuple[Path, Sequence[str] | None, FileHints]
"""A file, the columns or sensors to take from it, and how to read it."""

_SPREADSHEET_1970 = 25_569

_CLOCK_ERROR = 10.0  # seconds
_REPEAT_DELAY = 10.0  # seconds, at most
_ROUNDING = 1e-6  # of seconds since 1970


def read_timed(
    parts: Sequence[Part], first_only: bool = False
) -> tuple[tuple[str, ...], Floats, Floats, list[str]]:
    """Return the names, the times in order, the readings at those times, and notes."""
    files = [read_stamped(*part) for part in parts]
    anchor = np.nanmin(min(files, key=lambda file: len(file.readings)).readings[0])
    series = in_order(files, [_times(file, files, anchor) for file in files])
    notes = [
        f"{file.path.name}: {note}" if len(files) > 1 else note
        for file in files
        for note in file.account.notes()
    ]
    names, starts = _names(files), np.cumsum([0, *(len(file.names) for file in files)])
    asked = np.concatenate([start + f.asked for start, f in zip(starts, files, strict=False)])
    del files
    start = 1 if first_only else 0  # A series that gives the rows keeps them all.
    series[start:] = [_heard_once(each, notes) for each in series[start:]]
    if seconds := parts[-1][2].hold:
        times, table, more = hold(series, seconds, first_only)
    elif len(series) > 1:
        times, table, more = pair(series, first_only)
    else:
        times, table, more = series[0].times, series[0].values, []
    if (np.diff(asked) < 0).any():
        table = np.ascontiguousarray(table[:, asked])
    return tuple(names[k] for k in asked), times, table, notes + more


def _heard_once(series: Series, notes: list[str]) -> Series:
    """A series less the messages that a radio sent again, or that a second gateway heard."""
    steps, (before, after) = np.diff(series.times), (series.values[:-1], series.values[1:])
    equal = before == after
    same = (equal | (np.isnan(before) & np.isnan(after))).all(axis=1) & equal.any(axis=1)
    if not (same & (steps > 0)).any() or same.all():
        return series
    soon = steps <= min(_REPEAT_DELAY, np.median(steps[~same]) / 5)
    again = same & soon
    if not steps[again].any() or again.sum() < 0.9 * soon.sum():
        return series
    notes.append(
        f"left out {again.sum():,} readings of {series.name} that repeat the one before within "
        f"{steps[again].max():.3g} s, as a message that is heard again does"
    )
    kept = np.r_[True, ~again]
    return replace(series, times=series.times[kept], values=series.values[kept])


def _times(file: Stamped, files: Sequence[Stamped], anchor: float) -> Floats:
    """A file's times, read so that they agree with the other files'."""
    clock = file.clock
    times = min(file.readings, key=lambda each: abs(np.nanmin(each) - anchor))
    file.account.assumed.extend(clock.notes)
    if len(file.readings) > 1:
        day = np.datetime64(int(np.nanmin(times)), "s").astype("datetime64[D]")
        years = np.ptp([np.nanmin(each) for each in file.readings]) > 360 * DAY
        parts = "day, month and year" if years else "day and month"
        file.account.note(f"{parts} could be swapped, and the first day is taken as {day}")
    counts_days = not (clock.dated or clock.of_day) and 3e4 < np.nanmin(times) < 8e4
    if counts_days and any(f.clock.dated for f in files):
        times = np.round((times - _SPREADSHEET_1970) * DAY, 3)
        file.account.note("the times are taken as a spreadsheet's count of days")
    if untimed := int((np.isnan(times) & np.isfinite(file.values).any(axis=1)).sum()):
        file.account.note(f"left out {untimed:,} rows whose time cannot be read")
    if clock.vague_zone:
        if any(f.clock.vague_zone != clock.vague_zone for f in files):
            raise InputError(f"{file.path}: {unknown_zone(clock.vague_zone)}")
        file.account.note(
            f"the zone {clock.vague_zone} is ambiguous or unknown, and is taken as UTC"
        )
    elif clock.dated and not clock.zoned and any(f.clock.zoned for f in files):
        file.account.note("the times name no zone, and are taken as UTC")
    return times


def _names(files: Sequence[Stamped]) -> tuple[str, ...]:
    names = [name for file in files for name in file.names]
    if len(set(names)) < len(names):
        stems = [file.path.name.partition(".")[0] for file in files]
        if len(set(stems)) < len(stems):
            stems = [f"file {k + 1}" for k in range(len(files))]
        names = [f"{s}:{name}" for s, file in zip(stems, files, strict=True) for name in file.names]
    return tuple(names)


def pair(series: Sequence[Series], first_only: bool = False) -> tuple[Floats, Floats, list[str]]:
    """Return the times, the readings with NaN where a sensor has none, and notes.

    Two readings pair if each is the other's nearest and they are within half the shortest usual
    step. There is a row for every time, or with ``first_only`` for those of the first series.
    """
    notes, distinct = [], []
    for each in series:
        fresh = np.diff(each.times, prepend=-np.inf) > 0
        distinct.append(Series(each.name, each.times[fresh], _first_readings(each.values, fresh)))
        if repeats := int((~fresh).sum()):
            notes.append(f"left out {repeats:,} readings of {each.name} that repeat a time")
    reach = min(_reach(each.times) for each in distinct)
    times, homes, lag = distinct[0].times, [distinct[0].times], 0.0
    for each in distinct[1:]:
        nearest = _nearest(times, each.times)
        home = times[nearest]
        apart = np.abs(home - each.times)
        paired = (apart <= reach) & (_nearest(each.times, times)[nearest] == np.arange(len(home)))
        lag = max(lag, apart[paired].max(initial=0))
        homes.append(np.where(paired, home, np.nan if first_only else each.times))
        if not first_only:
            times = np.union1d(times, each.times[~paired])
    widths = np.cumsum([0] + [each.values.shape[1] for each in distinct])
    table, present = _empty_table(len(times), widths[-1]), np.zeros(len(times), int)
    for each, home, start, stop in zip(distinct, homes, widths, widths[1:], strict=False):
        rows = np.searchsorted(times, home[np.isfinite(home)])
        table[rows, start:stop] = each.values[np.isfinite(home)]
        present[rows] += 1
    count = int((present == len(series)).sum())
    if not count:
        overlap = max(s.times[0] for s in distinct) < min(s.times[-1] for s in distinct)
        advice = " If they write on change, give --hold." if overlap else ""
        raise _never_together(distinct, reach, advice)
    sizes = ", ".join(f"{len(each.times):,}" for each in series)
    note = f"paired {count:,} rows by time, of {sizes} readings"
    return times, table, [f"{note}, at most {lag:.3g} s apart" if lag else note, *notes]


def hold(
    series: Sequence[Series], seconds: float, first_only: bool = False
) -> tuple[Floats, Floats, list[str]]:
    """Return what `pair` does, where a reading stands until the next, for at most `seconds`.

    With ``first_only`` the first series is not held, and gives the rows.
    """
    times = series[0].times if first_only else np.unique(np.concatenate([s.times for s in series]))
    columns = [(each, values) for each in series for values in each.values.T]
    table, held = _empty_table(len(times), len(columns)), 0
    for k, (each, values) in enumerate(columns):
        if first_only and each is series[0]:
            table[:, k] = values
            continue
        written = np.isfinite(values) | each.marks_gaps
        stamps, values = np.r_[-np.inf, each.times[written]], np.r_[np.nan, values[written]]
        latest = np.searchsorted(stamps, times, side="right") - 1
        age = times - stamps[latest]
        table[:, k] = np.where(age <= seconds + _ROUNDING, values[latest], np.nan)
        held += int((np.isfinite(table[:, k]) & (age > 0)).sum())
    if not np.isfinite(table).all(axis=1).any():
        raise _never_together(series, seconds)
    return times, table, [f"filled {held:,} cells with readings held for up to {seconds:g} s"]


def _first_readings(values: Floats, fresh: NDArray[np.bool_]) -> Floats:
    """For each time, which begins at a `fresh` row, each column's first reading."""
    first = values[fresh]
    if not fresh.all():
        groups = np.cumsum(fresh) - 1
        for k, column in enumerate(values.T):
            rows = np.flatnonzero(np.isfinite(column))
            rows = rows[np.diff(groups[rows], prepend=-1) > 0]
            first[groups[rows], k] = column[rows]
    return first


def _empty_table(rows: int, columns: int) -> Floats:
    check_size(rows * columns)
    return np.full((rows, columns), np.nan)


def _never_together(series: Sequence[Series], reach: float, advice: str = "") -> InputError:
    spans = "; ".join(f"{each.name} {_span(each.times)}" for each in series[:4])
    return InputError(
        f"no time has a reading of every sensor, within {reach:g} s: {spans}.{advice}"
    )


def _reach(times: Floats) -> float:
    """Half a short step, so that a gap is not bridged. Bursts still allow for a clock's error."""
    if len(times) < 2:
        return _CLOCK_ERROR
    short, usual = np.quantile(np.diff(times), [0.1, 0.5], method="lower")
    return float(max(short / 2, min(usual / 2, _CLOCK_ERROR)))


def _nearest(times: Floats, others: Floats) -> NDArray[np.intp]:
    """The index of the time that is nearest to each of the others."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, others)


def _span(times: Floats) -> str:
    ends = [np.datetime64(int(t), "s") if 1e8 < t < 1e11 else f"{t:g}" for t in times[[0, -1]]]
    return f"runs from {ends[0]} to {ends[1]}"
