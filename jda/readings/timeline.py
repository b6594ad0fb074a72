"""Each sensor's rows in the order in which they were measured, on times that never go back.

Rows that are out of order fill holes among the others once they are sorted. The rows after a
restart cover times that other rows have covered already, or begin again near zero.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jda.errors import InputError
from jda.readings.cells import Floats
from jda.readings.clock import share_back
from jda.readings.dates import DAY
from jda.readings.source import Lines
from jda.readings.stamped import Stamped

_ALL = slice(None)
_YEAR = 365 * DAY
_EPOCHS = {1970: 0.0, 1980: 315_532_800.0, 2000: 946_684_800.0}

_RESTART = "a restart"
_AUTUMN = "the end of summer time"
_HOUR = 3600.0
_SHUFFLED = 0.25  # the share of steps that go back, from which the file's order says nothing
_LEAST_OVERLAP = 3  # rows
_MOST_OVERLAP_ASKED = 20  # further rows, in a log that is known to have late ones
_WINDOW = 200  # rows after a step back, by which it is judged
_PERIODS = (
    *(2.0**bits for bits in (8, 10, 12, 15, 16, 20, 24, 29, 30, 31, 32)),
    *(2.0**32 / 1e3, 2.0**32 / 1e6, DAY / 2, DAY, 7 * DAY, 366 * DAY, 1000 * DAY, 7000 * DAY),
)


@dataclass(frozen=True, eq=False)
class Series:
    """The rows of one sensor, or of several on one clock, in time order.

    Attributes:
        marks_gaps: Whether a row with no reading says that the sensor has none. Otherwise the row
            may have been written for another column.
    """

    name: str
    times: Floats
    values: Floats
    marks_gaps: bool = False


@dataclass(frozen=True)
class Restart:
    """A clock goes back, from the time `before` to the time `after` in the row `at`.

    Attributes:
        shift: What later times need added, in order to run on.
        cause: The likely cause, in words.
    """

    at: int
    before: float
    after: float
    shift: float
    cause: str


class _Run(NamedTuple):
    times: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class _Track:
    """The rows of a file that share a clock, oldest first, with their times."""

    name: str
    file: Stamped
    rows: np.ndarray
    times: Floats
    columns: slice

    def restarts(self, gap: float = 0) -> list[Restart]:
        clock = self.file.clock
        values = self.file.values[self.rows, self.columns.start or 0]
        return _find_restarts(self.times, values, clock.dated and not clock.zoned, gap)

    def only(self, chosen: np.ndarray) -> "_Track":
        return replace(self, rows=self.rows[chosen], times=self.times[chosen])

    def lines(self, places: Sequence[int] | np.ndarray) -> Lines:
        return self.file.lines_of(self.rows[places])


def in_order(files: Sequence[Stamped], times: Sequence[Floats]) -> list[Series]:
    """A series for each file, or for each of its sensors. Notes go to each file's account."""
    tracks = [track for file, t in zip(files, times, strict=True) for track in _tracks(file, t)]
    unset = [_unset(track) for track in tracks]
    timed = [t.only(~u) if u.any() else t for t, u in zip(tracks, unset, strict=True)]
    timed = _past_restarts(timed)
    for file, own in zip(files, times, strict=True):
        rows = [t.rows[u] for t, u in zip(tracks, unset, strict=True) if t.file is file]
        _note_unset(file, np.concatenate(rows), own, len(tracks) > 1)
    if len(tracks) == 1 and unset[0].any():
        timed = [_with_unset(tracks[0], timed[0], unset[0])]
    return [_sorted(track) for track in timed]


def _tracks(file: Stamped, times: Floats) -> list[_Track]:
    known = np.isfinite(times)
    present = np.isfinite(file.values) & known[:, None]
    if file.sensors is not None:
        parts = [(repr(n), known & (file.sensors == k), _ALL) for k, n in enumerate(file.names)]
    elif present.any(axis=0).all() and not present.all(axis=1).any():  # each has rows of its own
        parts = [(repr(n), present[:, k], slice(k, k + 1)) for k, n in enumerate(file.names)]
    else:
        parts = [(file.path.name, known, _ALL)]
    found = []
    for name, own, columns in parts:
        if not len(rows := np.flatnonzero(own)):
            raise InputError(f"{file.path}: no row of {name} has a time that can be read.")
        rows = rows[::-1] if share_back(times[rows]) > 0.5 else rows
        if file.clock.dated and file.sensors is None:
            rows = rows[~_of_other_fields(times[rows], np.sum(present[rows], axis=1) > 0)]
        found.append(_Track(name, file, rows, times[rows], columns))
    return found


def _of_other_fields(times: Floats, filled: np.ndarray) -> np.ndarray:
    """The stretches of empty rows that the readings around them pass over in time.

    An export that lists one field after another has these, for the fields that were not chosen.
    """
    if filled.all() or not filled.any() or _is_shuffled(times):
        return np.zeros(len(times), bool)
    stretch, goes_on = np.cumsum(filled), np.r_[True, np.diff(times[filled]) >= 0, True]
    steps, passed = np.diff(times), ~filled & goes_on[stretch]
    if not (passed & np.isin(stretch, stretch[:-1][steps < 0])).any():
        return np.zeros(len(times), bool)
    return passed & np.isin(stretch, stretch[:-1][steps <= 0])


def _sorted(track: _Track) -> Series:
    back = np.flatnonzero(np.diff(track.times) < 0) + 1
    if len(back):
        if not _is_shuffled(track.times):
            track.file.account.note(
                f"{track.name} is out of order at {track.lines(back)}, and is sorted"
            )
        track = track.only(np.argsort(track.times, kind="stable"))
    values = track.file.values[track.rows, track.columns]
    return Series(track.name, track.times, values, track.file.sensors is not None)


def _past_restarts(tracks: list[_Track]) -> list[_Track]:
    """The tracks with their runs one after another, if all agree on which run a row is in."""
    own = [track.restarts() for track in tracks]
    if not any(own):
        return tracks
    gap = min(_usual_step(track.times) for track in tracks)
    if shared := _at_one_time(tracks, own):
        for file in dict.fromkeys(track.file for track in tracks):
            _note_restarts(*next(p for p in zip(tracks, own, strict=True) if p[0].file is file))
        return [replace(t, times=_run_on(t.times, r)) for t, r in zip(tracks, shared, strict=True)]
    if joined := _by_one_clock(tracks, own, gap):
        return joined
    track, (first, *_) = next(pair for pair in zip(tracks, own, strict=True) if pair[1])
    raise InputError(
        f"{track.file.path}: the time goes back at {track.lines([first.at])}, as after "
        f"{first.cause}, and not alike for every sensor. So nothing tells which readings belong "
        "together. Split the log there, or give its times in UTC."
    )


def _at_one_time(tracks: list[_Track], own: list[list[Restart]]) -> list[list[Restart]] | None:
    """The restarts with shifts in common, if every clock goes back from and to the same times."""
    if len({len(restarts) for restarts in own}) > 1:
        return None
    if len(tracks) == 1:
        return own
    steps = [_usual_step(track.times) for track in tracks]
    shared = []
    for alike in zip(*own, strict=True):
        befores, afters = np.array([(each.before, each.after) for each in alike]).T
        shift = alike[0].shift
        if len({each.cause for each in alike}) > 1 or alike[0].cause == _RESTART:
            shift = befores.max() - afters.min() + min(steps)
        if max(np.ptp(befores), np.ptp(afters)) >= max(steps):
            return None
        shared.append([replace(each, shift=shift) for each in alike])
    return [list(restarts) for restarts in zip(*shared, strict=True)]


def _by_one_clock(tracks: list[_Track], own: list[list[Restart]], gap: float) -> list[_Track]:
    """The tracks past their restarts, if one logger wrote and timed all their rows as they came."""
    file = tracks[0].file
    if any(track.file is not file for track in tracks):
        return []
    rows = np.concatenate([track.rows for track in tracks])
    times = np.full(len(file.values), np.nan)
    times[rows] = np.concatenate([track.times for track in tracks])
    rows = np.sort(rows)[:: -1 if tracks[0].rows[0] > tracks[0].rows[-1] else 1]
    whole = _Track(file.path.name, file, rows, times[rows], tracks[0].columns)
    restarts = whole.restarts(gap)
    spans = [
        sorted(track.rows[each.at - 1 : each.at + 1])
        for track, found in zip(tracks, own, strict=True)
        for each in found
    ]
    low, high = np.array(spans).T
    if not all(((low <= rows[each.at]) & (rows[each.at] <= high)).any() for each in restarts):
        return []
    times[rows] = _run_on(whole.times, restarts)
    joined = [replace(track, times=times[track.rows]) for track in tracks]
    if np.diff(times[rows]).min() < -gap or any(track.restarts() for track in joined):
        return []
    _note_restarts(whole, restarts)
    return joined


def _note_restarts(track: _Track, restarts: list[Restart]) -> None:
    for cause in dict.fromkeys(each.cause for each in restarts):
        lines = track.lines([each.at for each in restarts if each.cause == cause])
        track.file.account.note(
            f"the time goes back at {lines}, as after {cause}, so the log is taken as runs in "
            "the order of their writing"
        )


def _unset(track: _Track) -> np.ndarray:
    """The rows that are dated just after a clock's first day, years before all the others."""
    times = track.times
    unset = np.zeros(len(times), dtype=bool)
    if not track.file.clock.dated or times.min() > max(_EPOCHS.values()) + _YEAR:
        return unset
    for epoch in _EPOCHS.values():
        unset |= (times >= epoch - DAY) & (times < epoch + _YEAR)
    others = times[~unset]
    # A timer near 2**31 or beyond is no date.
    apart = len(others) and others.min() > times[unset].max(initial=1e9 - _YEAR) + _YEAR
    return unset & bool(apart and np.median(others) < 2.1e9)


def _note_unset(file: Stamped, rows: np.ndarray, times: Floats, paired: bool) -> None:
    if len(rows):
        year = max(year for year, epoch in _EPOCHS.items() if times[rows[0]] >= epoch - DAY)
        fate = "left out, since they cannot be paired" if paired else "kept where they stand"
        file.account.note(
            f"{len(rows):,} rows are dated {year}, as by a clock that was not set, and are {fate}: "
            f"{file.lines_of(np.sort(rows))}"
        )
    elif file.clock.spelled_out and -DAY <= np.nanmin(times) <= np.nanmax(times) < _YEAR:
        file.account.note("the rows are dated 1970, as by a clock that was never set")


def _with_unset(track: _Track, timed: _Track, unset: np.ndarray) -> _Track:
    """The track with times for its unset rows, evenly between those of the rows around them."""
    if _is_shuffled(timed.times):
        return track
    steps, places = np.diff(track.times), np.flatnonzero(~unset)
    own = (steps >= 0) & unset[1:] & unset[:-1]
    elapsed = np.r_[0, np.cumsum(np.where(own, steps, _usual_step(track.times)))]
    times = np.interp(np.arange(len(unset)), places, timed.times)
    times[: places[0]] += elapsed[: places[0]] - elapsed[places[0]]
    times[places[-1] :] += elapsed[places[-1] :] - elapsed[places[-1]]
    return replace(track, times=times)


def _is_shuffled(times: Floats) -> bool:
    """Whether so many steps go back that the file's order says nothing."""
    return share_back(times) > _SHUFFLED and int((np.diff(times) < 0).sum()) > 2


def _usual_step(times: Floats) -> float:
    """The median of the steps forward, or 1 if there is none."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def _find_restarts(times: Floats, values: Floats, is_local: bool, gap: float = 0) -> list[Restart]:
    """The restarts among times in the order of their writing.

    Args:
        values: A reading for each time, which tells rows that were exported twice.
        is_local: Whether the times are dates in no stated zone.
        gap: The time that a restart is taken to last, if that is more than the usual step.
    """
    drops = np.flatnonzero(np.diff(times) < 0) + 1
    if not len(drops):
        return []
    step = _usual_step(times)
    if _is_shuffled(times) and not _keeps_starting(times, drops):
        return []
    tiles = _tiles(times, len(drops))
    # After one late row the next is back in its place.
    lasting = times[np.minimum(drops + 1, len(times) - 1)] <= times[drops - 1]
    late = int((~lasting).sum())
    least = _LEAST_OVERLAP + min(2 * late, _MOST_OVERLAP_ASKED)
    stops = np.r_[drops[lasting], len(times)]
    restarts: list[Restart] = []
    start = 0
    for at, lasts in zip(drops.tolist(), lasting.tolist(), strict=True):
        before, after = float(times[max(start, at - 10) : at].max()), float(times[at])
        if period := _period(before, after, step):
            shift, cause = period, f"a timer that wraps at {period:.10g}"
        elif is_local and _is_autumn(before, after, step):
            shift, cause = _HOUR, _AUTUMN
        elif tiles or (not lasts and at - start > 2) or (late > 3 and at - start < least):
            continue
        else:
            stop = min(stops[np.searchsorted(stops, at, side="right")], at + _WINDOW)
            first = max(start, at - 10 - int(min(3 * (before - after) / step, at)))
            old, new = (_Run(times[a:b], values[a:b]) for a, b in ((first, at), (at, stop)))
            begins = _begins_again(times[start:at], new.times, step)
            if not (begins or _overlaps(old.times, new.times, least)) or _is_one_log(old, new):
                continue
            shift, cause = before - after + max(step, gap), _RESTART
            if is_local and abs(shift - _HOUR) < min(step, _HOUR / 4) and before - after < _HOUR:
                shift, cause = _HOUR, _AUTUMN
        restarts.append(Restart(at, before, after, shift, cause))
        start = at
    return restarts


def _run_on(times: Floats, restarts: list[Restart]) -> Floats:
    """The times with each run after the one before it."""
    if not restarts:
        return times
    shifts = np.zeros(len(times))
    shifts[[each.at for each in restarts]] = [each.shift for each in restarts]
    return times + np.cumsum(shifts)


def _keeps_starting(times: Floats, drops: np.ndarray) -> bool:
    """Whether nearly every step back lands at the clock's start, as for a device that sleeps."""
    near = times[drops] - times.min() < _usual_step(times) / 2
    return bool(near.mean() > 0.9 and share_back(times) < 0.45)


def _period(before: float, after: float, step: float) -> float | None:
    """The length of a timer, with or without a sign, that passes its end between two times."""
    for period in _PERIODS:
        passed = after + period - before
        if 0 < passed <= min(3 * step, period / 20) and (
            after >= 0 and before < period or -period / 2 <= after and before < period / 2
        ):
            return period
    return None


def _is_autumn(before: float, after: float, step: float) -> bool:
    """Whether a step back stays in the hour that Europe, America or Australia lives twice."""
    if before // _HOUR != after // _HOUR or not 0 < after < 1e10:
        return False
    when = datetime.datetime.fromtimestamp(after, datetime.UTC)
    is_night = when.weekday() == 6 and 1 <= when.hour <= 3
    is_day = (when.month == 10 and when.day > 24) or (when.month in (4, 11) and when.day < 8)
    return is_night and is_day and after + _HOUR - before < max(4 * step, _HOUR / 4)


def _tiles(times: Floats, drops: int) -> bool:
    """Whether sorting moves only whole stretches of rows, which then join with no unusual gap."""
    order = np.argsort(times, kind="stable")
    gaps, moved = np.diff(times[order]), np.diff(order) != 1
    if moved.sum() > 3 * drops or not gaps[moved].all():
        return False
    return bool(gaps[moved].max() <= 2 * gaps[~moved].max(initial=0))


def _overlaps(old: Floats, new: Floats, least: int) -> bool:
    """Whether the new rows cover a time that the old ones have covered, about as densely."""
    new = new[(new >= old.min()) & (new <= old.max())]
    if len(new) < 2:
        return False
    if len(np.intersect1d(old, new)) > max(1, len(np.unique(new)) / 2):
        return True
    places = np.unique(np.searchsorted(np.sort(old), new))
    return len(places) >= least and len(new) >= 0.6 * (places[-1] - places[0])


def _begins_again(old: Floats, new: Floats, step: float) -> bool:
    """Whether the new rows count up from where the old ones began, or from far below that."""
    first, last = old[0], old[-1]
    near = max(step, (last - first) / len(old))
    if new[0] > first + near or (first > 1e8 and first / 2 < new[0] < first - near):
        return False
    if (new <= last).all():
        return True
    # Late rows are followed by a leap over the old ones, or by shorter steps than their own.
    steps, at = np.diff(new), int((new > last).argmax()) - 1
    steady = not 3 <= at <= len(steps) - 5 or np.median(steps[:at]) < 2.5 * np.median(steps[at:])
    return bool(steady and steps[at] < max(1.5 * step, (last - first) / 2))


def _is_one_log(old: _Run, new: _Run) -> bool:
    """Whether the readings show two exports of one true clock: they agree, or they take turns."""
    _, ours, theirs = np.intersect1d(old.times, new.times, return_indices=True)
    same = np.isclose(old.values[ours], new.values[theirs], rtol=1e-6, atol=0, equal_nan=True)
    if len(same) > 1 and same.mean() > 0.9:
        return True
    inside = (new.times >= old.times.min()) & (new.times <= old.times.max())
    # An uptime is no true clock, and readings that warm up may be alike after each start.
    if new.times[0] < 1e8 or inside.sum() < 30:
        return False
    times, values = new.times[inside], new.values[inside]
    shared = (old.times >= times.min()) & (old.times <= times.max())
    merged = np.r_[old.values[shared], values][np.argsort(np.r_[old.times[shared], times])]
    return _roughness(merged) < 0.85 * _roughness(values)


def _roughness(values: Floats) -> float:
    return float(np.abs(np.diff(values[np.isfinite(values)])).sum() / max(len(values) - 1, 1))
