"""Each sensor's rows in the order in which they were measured, on times that never go back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jda.errors import InputError
from jda.readings.cells import Floats
from jda.readings.dates import DAY
from jda.readings.restarts import (
    RESTART,
    Restart,
    find_restarts,
    is_shuffled,
    run_on,
    share_back,
    usual_step,
)
from jda.readings.source import Lines
from jda.readings.stamped import Stamped

_ALL = slice(None)
_YEAR = 365 * DAY
_EPOCHS = {1970: 0.0, 1980: 315_532_800.0, 2000: 946_684_800.0}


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
        return find_restarts(self.times, values, clock.dated and not clock.zoned, gap)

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
    if filled.all() or not filled.any() or is_shuffled(times):
        return np.zeros(len(times), bool)
    stretch, goes_on = np.cumsum(filled), np.r_[True, np.diff(times[filled]) >= 0, True]
    steps, passed = np.diff(times), ~filled & goes_on[stretch]
    if not (passed & np.isin(stretch, stretch[:-1][steps < 0])).any():
        return np.zeros(len(times), bool)
    return passed & np.isin(stretch, stretch[:-1][steps <= 0])


def _sorted(track: _Track) -> Series:
    back = np.flatnonzero(np.diff(track.times) < 0) + 1
    if len(back):
        if not is_shuffled(track.times):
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
    gap = min(usual_step(track.times) for track in tracks)
    if shared := _at_one_time(tracks, own):
        for file in dict.fromkeys(track.file for track in tracks):
            _note_restarts(*next(p for p in zip(tracks, own, strict=True) if p[0].file is file))
        return [replace(t, times=run_on(t.times, r)) for t, r in zip(tracks, shared, strict=True)]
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
    steps = [usual_step(track.times) for track in tracks]
    shared = []
    for alike in zip(*own, strict=True):
        befores, afters = np.array([(each.before, each.after) for each in alike]).T
        shift = alike[0].shift
        if len({each.cause for each in alike}) > 1 or alike[0].cause == RESTART:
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
    times[rows] = run_on(whole.times, restarts)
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
    if is_shuffled(timed.times):
        return track
    steps, places = np.diff(track.times), np.flatnonzero(~unset)
    own = (steps >= 0) & unset[1:] & unset[:-1]
    elapsed = np.r_[0, np.cumsum(np.where(own, steps, usual_step(track.times)))]
    times = np.interp(np.arange(len(unset)), places, timed.times)
    times[: places[0]] += elapsed[: places[0]] - elapsed[places[0]]
    times[places[-1] :] += elapsed[places[-1] :] - elapsed[places[-1]]
    return replace(track, times=times)
