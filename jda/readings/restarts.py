"""Where a clock goes back, as opposed to rows that are out of order.

Rows that are out of order fill holes among the others once they are sorted. The rows after a
restart cover times that other rows have covered already, or begin again near zero.
"""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jda.readings.cells import Floats
from jda.readings.dates import DAY

RESTART = "a restart"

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


def share_back(times: Floats) -> float:
    """The share of the changes of time that go back."""
    steps = np.diff(times)
    back = int((steps < 0).sum())
    return back / max(back + int((steps > 0).sum()), 1)


def is_shuffled(times: Floats) -> bool:
    """Whether so many steps go back that the file's order says nothing."""
    return share_back(times) > _SHUFFLED and (np.diff(times) < 0).sum() > 2


def usual_step(times: Floats) -> float:
    """The median of the steps forward, or 1 if there is none."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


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


def find_restarts(times: Floats, values: Floats, is_local: bool, gap: float = 0) -> list[Restart]:
    """The restarts among times in the order of their writing.

    Args:
        values: A reading for each time, which tells rows that were exported twice.
        is_local: Whether the times are dates in no stated zone.
        gap: The time that a restart is taken to last, if that is more than the usual step.
    """
    drops = np.flatnonzero(np.diff(times) < 0) + 1
    if not len(drops):
        return []
    step = usual_step(times)
    if is_shuffled(times) and not _keeps_starting(times, drops):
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
            shift, cause = before - after + max(step, gap), RESTART
            if is_local and abs(shift - _HOUR) < min(step, _HOUR / 4) and before - after < _HOUR:
                shift, cause = _HOUR, _AUTUMN
        restarts.append(Restart(at, before, after, shift, cause))
        start = at
    return restarts


def run_on(times: Floats, restarts: list[Restart]) -> Floats:
    """The times with each run after the one before it."""
    if not restarts:
        return times
    shifts = np.zeros(len(times))
    shifts[[each.at for each in restarts]] = [each.shift for each in restarts]
    return times + np.cumsum(shifts)


def _keeps_starting(times: Floats, drops: np.ndarray) -> bool:
    """Whether nearly every step back lands at the clock's start, as for a device that sleeps."""
    near = times[drops] - times.min() < usual_step(times) / 2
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
