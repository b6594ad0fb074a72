"""Numbers that do not mean what they say: codes such as -999, wraps, and stuck sensors."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jda.errors import InputError
from jda.readings.cells import Floats

Missing = str | float | Iterable[str | float] | None
"""Numbers that are codes in every column. The word ``"none"`` turns the search for others off."""

# What it takes to stand apart: (repeats, gap in deviations, gap over what the tail predicts).
_ANY_VALUE = (3, 3.0, 15.0)
_USUAL_CODE = (2, 1.0, 8.0)
_WRONG_SIGN = (2, 0.0, 8.0)
_LEAST_STEPS = 3.5  # of the column's resolution, so that whole-number readings never qualify
_LEAST_LEVELS = 5  # a column with fewer is a switch, and only a usual code is taken from it
_NEIGHBOURS = 20
_SUSPECTS = 8
_FAR_ZERO = 30.0  # deviations, as for a barometer
_MOST_FAR_ZEROS = 0.25

_NINES = re.compile(r"[67]?99+[78]?|88888*")
_REGISTER_ENDS = {str(2**bits - less) for bits in (7, 8, 15, 16, 31, 32) for less in (0, 1)}

_LEAST_ROWS = 20
_LEAST_STUCK = 12  # rows
_STUCK_OVER_USUAL = 10  # times the longest of 95 % of the column's runs of one value


@dataclass(frozen=True)
class FoundCode:
    """A number that stands for a missing reading in a column, and how often it is there."""

    column: str
    value: float
    count: int

    def __str__(self) -> str:
        times = "1 time" if self.count == 1 else f"{self.count:,} times"
        return f"{self.value:.10g} in {self.column!r} is taken for a missing reading, {times}"


def parse_missing(missing: Missing) -> tuple[tuple[float, ...], bool]:
    """The numbers given, and whether to search for others.

    >>> parse_missing("-999,85"), parse_missing(["none", 0])
    (((-999.0, 85.0), True), ((0.0,), False))
    """
    if isinstance(missing, str):
        missing = missing.split(",")
    items = [] if missing is None else missing if isinstance(missing, Iterable) else [missing]
    words = [str(item).strip().lower().replace("\N{MINUS SIGN}", "-") for item in items]
    try:
        numbers = tuple(dict.fromkeys(float(word) for word in words if word != "none"))
    except ValueError:
        raise InputError(f"--missing takes numbers or 'none', not {','.join(words)!r}.") from None
    return tuple(filter(math.isfinite, numbers)), "none" not in words


def holds(column: Floats, code: float) -> NDArray[np.bool_]:
    """Where a column holds the code, also after a trip through single precision."""
    with np.errstate(over="ignore"):
        return (column == code) | (column == float(np.float32(code)))


def blank_codes(
    table: Floats, names: Sequence[str], missing: Missing, known: Sequence[Sequence[float]] = ()
) -> tuple[tuple[FoundCode, ...], list[str]]:
    """Put NaN in place of each code in ``table``. Return the codes, and notes on doubtful values.

    ``known`` has the codes of each column that an earlier log showed. They count as found.
    """
    given, search = parse_missing(missing)
    codes, notes = [], []

    def blank(k: int, value: float) -> None:
        found = holds(table[:, k], value)
        table[found, k] = np.nan
        codes.append(FoundCode(names[k], value, int(found.sum())))

    for k in range(len(names)):
        for value in dict.fromkeys([*given, *(known[k] if search and k < len(known) else ())]):
            blank(k, value)
    doubts = []
    for k in range(len(names)) if search else ():
        for value, gap in list(_suspects(table[:, k])):
            if value and gap:
                blank(k, value)
            else:
                doubts.append((k, value, gap))
    before = table.copy() if len(doubts) > 1 else table  # so that no column goes first
    for k, value, gap in doubts:
        rows = table[:, k] == value
        far = gap > _FAR_ZERO and rows.mean() < _MOST_FAR_ZEROS
        if far or (gap and _contradicted(before, k, rows)):
            blank(k, value)
        else:
            notes.append(
                f"{value:.10g} occurs {rows.sum():,} times in {names[k]!r} and is kept as a "
                f"reading: if it stands for a missing one, give --missing {value:.10g}"
            )
    return tuple(codes), notes


def _suspects(column: Floats) -> Iterator[tuple[float, float]]:
    """Each repeated value that stands apart, with its gap in deviations.

    A run of nines that is oddly frequent among the readings comes with a gap of 0.
    """
    levels, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    repeated = np.flatnonzero(counts > 1)
    frequent = repeated[np.argsort(-counts[repeated], kind="stable")[:_SUSPECTS]]
    suspects = np.unique(np.r_[frequent, repeated[:_SUSPECTS], repeated[-_SUSPECTS:]])
    usual = [i for i in suspects if _is_usual_code(float(levels[i]))]
    for i in suspects:
        value, count = float(levels[i]), int(counts[i])
        others, weights = np.delete(levels, [i, *usual]), np.delete(counts, [i, *usual])
        if len(others) < (2 if i in usual else _LEAST_LEVELS):
            continue
        rule = _USUAL_CODE if i in usual else _ANY_VALUE
        if value < 0 <= others[0] and (i in usual or value.is_integer()):
            rule = _WRONG_SIGN
        with np.errstate(all="ignore"):
            gap = _gap(value, count, others, weights, rule)
        if gap:
            yield value, gap
        elif _NINES.fullmatch(_digits(value)) and 0 < i < len(levels) - 1:
            beside = np.r_[counts[max(i - 10, 0) : i], counts[i + 1 : i + 11]]
            if count > 8 * beside.max():
                yield value, 0.0


def _gap(
    value: float, count: int, others: Floats, weights: np.ndarray, rule: tuple[int, float, float]
) -> float:
    """The distance from ``value`` to the other levels in deviations, or 0 if it belongs to them.

    A sensor that saturates piles its tail on one value, and readings crowd up to that value: the
    gap before a pile of n is then about an nth of the tail's scale. A code leaves a wider gap.
    """
    repeats, deviations, surprise = rule
    if count < repeats:
        return 0.0
    size = len(others)
    deviation = (others[size * 3 // 4] - others[(size - 1) // 4]) / 1.35
    glitches = min(count // 5, 1 + int(weights.sum()) // 1000)
    at, reach = np.searchsorted(others, value), glitches + _NEIGHBOURS + 1
    near = slice(max(at - reach, 0), at + reach)
    step = np.median(np.diff(others[near]))
    order = np.argsort(np.abs(others[near] - value))
    distances, numbers = np.abs(others[near] - value)[order], weights[near][order]
    for skip in {0, int(np.searchsorted(np.cumsum(numbers), glitches, side="right"))}:
        tail = slice(skip, skip + _NEIGHBOURS + 1)
        spacings = np.diff(distances[tail]) * (count + np.cumsum(numbers[tail])[:-1])
        scale = np.sort(spacings)[:-1].sum() / numbers[tail].sum()
        gap = distances[min(skip, len(distances) - 1)]
        wide = gap > max(deviations * deviation, _LEAST_STEPS * step)
        if wide and count * gap > surprise * (skip + 1) * scale:
            return float(gap / deviation)
    return 0.0


def _contradicted(table: Floats, k: int, rows: NDArray[np.bool_]) -> bool:
    """Whether a column that follows column ``k`` elsewhere goes on as usual in these rows."""
    for other in (table[:, j] for j in range(table.shape[1]) if j != k):
        both = np.isfinite(other) & np.isfinite(table[:, k])
        there, elsewhere = other[both & rows], other[both & ~rows]
        if len(there) < 3 or len(elsewhere) < 30:
            continue
        with np.errstate(all="ignore"):
            follows = abs(np.corrcoef(elsewhere, table[both & ~rows, k])[0, 1]) > 0.7
        low, high = np.quantile(elsewhere, [0.05, 0.95])
        if follows and low < np.median(there) < high:
            return True
    return False


def _digits(value: float) -> str:
    text = f"{abs(value):.0f}" if float(value).is_integer() else f"{abs(value):.7g}"
    return text.replace(".", "")


def _is_usual_code(value: float) -> bool:
    """Whether loggers are known to use the value: nines, a register's end, a probe's 85."""
    digits = _digits(value)
    if len(digits) < 5 and abs(value) < 99:
        return value in (85, -9, -9.9, -9.99)
    return digits in _REGISTER_ENDS or _NINES.fullmatch(digits) is not None


def _cycles() -> Iterator[tuple[float, float, str]]:
    """Each range whose ends may be one point: its start, its length, and what that suggests."""
    angle = "it may be an angle that wraps at {}: unwrap it, or use its sine and cosine"
    for turn, name in ((360, "360"), (2 * math.pi, "2 pi (360 degrees)"), (3600, "360.0")):
        yield from ((start, turn, angle.format(name)) for start in (0, -turn / 2))
    unsigned = "negative counts may be stored unsigned: subtract {:.10g} from those over {:.10g}"
    for count in (2**8, 2**10, 2**12, 2**14, 2**16, 2**24, 2**32):
        yield 0, count, unsigned.format(count, count / 2 - 1)
    for size in (2**16 / scale for scale in (10, 100, 1000)):
        yield 0, size, unsigned.format(size, size / 2) + ", which is 65536 counts"
    yield -(2**15), 2**16, "counts over 32767 may be stored signed: add 65536 to the negative ones"


def wrap_notes(table: Floats, names: Sequence[str]) -> list[str]:
    """A note for each column that leaps between the ends of an angle's or a register's range."""
    notes = []
    for name, column in zip(names, table.T, strict=True):
        values = column[np.isfinite(column)]
        if len(values) < _LEAST_ROWS:
            continue
        low, high = float(values.min()), float(values.max())
        for start, length, cause in _cycles():
            inside = start - length / 1e3 <= low and high <= start + 1.001 * length
            if inside and high - low > 0.9 * length and _wraps(values, length):
                notes.append(f"{name!r} leaps between {low:.10g} and {high:.10g}, so {cause}")
                break
    return notes


def _wraps(values: Floats, length: float) -> bool:
    """Whether the readings would run smoothly if the ends of the range were joined."""
    steps = np.abs(np.diff(values)) / length
    leaps = steps > 0.75
    if leaps.sum() <= ((steps > 0.35) & (steps < 0.65)).sum():
        return False
    levels = np.unique(values) / length
    if len(levels) < 5:  # a switch
        return False
    spacing = max(10 * np.median(np.diff(levels)), 3 * np.median(np.minimum(steps, 1 - steps)))
    return bool(1 - np.ptp(levels) <= spacing)


def stuck_notes(table: Floats, names: Sequence[str]) -> list[str]:
    """A note for each column that keeps one value for far longer than it does elsewhere."""
    notes = []
    for k, name in enumerate(names):
        if found := _longest_stay(table, k):
            value, count, row = found
            notes.append(
                f"{name!r} stays at {value:.10g} for {count:,} rows from row {row + 1:,}, so the "
                f"sensor may be stuck: if it is, give --missing {value:.10g}"
            )
    return notes


def _longest_stay(table: Floats, k: int) -> tuple[float, int, int] | None:
    """The value, length and first row of a column's longest suspect run of one value."""
    present = np.isfinite(table[:, k])
    values = table[present, k]
    same = np.r_[False, values[1:] == values[:-1], False]
    starts, ends = np.flatnonzero(same[1:] != same[:-1]).reshape(-1, 2).T
    lengths, runs = ends - starts + 1, len(values) - int(same.sum())
    if runs < _LEAST_ROWS or lengths.max(initial=0) < _LEAST_STUCK:
        return None
    usual = np.sort(lengths)[-1 - runs // 20] if runs // 20 < len(lengths) else 1
    long = np.flatnonzero(lengths >= max(_LEAST_STUCK, _STUCK_OVER_USUAL * usual))
    for at in long[np.argsort(-lengths[long], kind="stable")][:10]:
        value, count = float(values[starts[at]]), int(lengths[at])
        # Zeros at night and a sensor that saturates come back to the same value.
        recurs = (values[starts] == value).sum() > 2
        rests = value in (0, values.min(), values.max()) and recurs
        if rests or value == 0 == values.min():
            continue
        rows = np.flatnonzero(present)[starts[at] : ends[at] + 1]
        others = np.delete(table[rows], k, axis=1)
        moves = (np.abs(np.diff(others, axis=0)) > 0).mean(axis=0).max(initial=0) > 1 / (2 * usual)
        if moves or count >= 2 * _STUCK_OVER_USUAL * usual:
            return value, count, int(rows[0])
    return None
