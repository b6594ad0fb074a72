"""Seconds from cells with dates and times of day, however they are spelled, and their zones.

The date parser must never see a zone. It follows POSIX, where ``UTC+2`` lies west of Greenwich, and
it gives an abbreviation a meaning that depends on the machine.
"""

import functools
import math
import re
import warnings
from collections.abc import Collection, Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from jda.readings.cells import Floats

Zones = dict[float | str, list[int]]
"""The rows that name each zone."""

DAY = 86_400.0

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d(:?\d\d)?)?)?")
_TIME_OF_DAY = re.compile(r"\d{1,3}:\d\d?(:\d\d?([.,:]\d+)?)?( ?[AP]\.?M\.?)?", re.IGNORECASE)
_CLOCK_FIRST = re.compile(r"^(\d\d?:\d\d[\d:.]*(?: ?[AP]M)?)[ ,-]+(\d+[-/.]\d+[-/.]\d+)$")
_DATE = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )?(?:"
    r"(\d{4})([-/.:_ ]|\. )(\d\d?)\2(\d\d?)(?!\d)"
    r"|(\d\d?)([-/._]|\. |:(?=\d\d:\d\d \d\d?:))(\d\d?)\6(\d{4}|\d\d?)(?!\d)"
    r"|(\d{4})(\d\d)(\d\d)|(\d\d)(\d\d)(\d\d)(?=[ T_-]\d|$)|(\d{4})年(\d\d?)月(\d\d?)日"
    r")[ .,;:@_Tt/-]*(?:at )?(.*)"
)
_CLOCK = re.compile(
    r"(?:(\d{1,3})([:._-]|[h時时])(\d\d?)(?:(?:\2|(?<=[h時时]\d\d)[m分])(\d\d?)(?:[.,:_-](\d+))?)?"
    r"|(\d\d?)(?:(\d\d)(?:(\d\d)(?:[.,]?(\d+))?)?)?) ?(?:[hms分秒]|uhr|([ap])\.? ?m\.?)?",
    re.IGNORECASE,
)
# Before version 3, pandas ends the process at a number whose exponent overflows 32 bits.
_HUGE_EXPONENT = re.compile(r"[eE][-+]?\d{5}")

_ZONES = {
    0: "Z UT UTC GMT WET",
    1: "CET WEST WAT MEZ MET BST",
    2: "CEST EET SAST CAT MESZ MEST",
    3: "EEST MSK EAT IDT TRT",
    3.5: "IRST",
    4.5: "AFT",
    5: "PKT UZT",
    5.75: "NPT",
    6.5: "MMT",
    7: "WIB ICT",
    8: "AWST HKT SGT MYT PHT WITA",
    9: "JST KST WIT",
    9.5: "ACST",
    10: "AEST CHST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST FJT",
    13: "NZDT",
    -2: "BRST",
    -2.5: "NDT",
    -3: "ADT BRT ART UYT CLST",
    -3.5: "NST",
    -4: "EDT CLT VET BOT",
    -5: "EST CDT COT PET",
    -6: "MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST HDT",
    -10: "HST",
}
_HOURS = {name: hours for hours, names in _ZONES.items() for name in names.split()}
# An abbreviation with several meanings is settled by the one for the rest of the year.
_PARTNERS = {("CST", "CDT"): -6, ("AST", "ADT"): -4, ("IST", "IDT"): 2, ("IST", "GMT"): 1}
# What is taken for a name with a rarer meaning (Bangladesh, Manila, Cuba), and what rules that out.
RARER_MEANINGS = {
    "BST": ("British Summer Time (UTC+1)", ""),
    "PST": ("Pacific Standard Time (UTC-8)", "PDT"),
    "CDT": ("Central Daylight Time (UTC-5)", ""),
}

_OFFSET = r"(?P<sign>[-+−]) ?(?P<hours>\d\d?)(?::?(?P<minutes>\d\d)|(?P<part>\.\d+))?(?![\d:/.-])"
_AFTER_UTC = re.compile(rf"(?P<kept>)\(?(?<!/)(?:UTC|GMT|\bUT) ?{_OFFSET}\)?", re.IGNORECASE)
_AFTER_CLOCK = re.compile(
    rf"(?P<kept>(?::\d\d|[T_ ]\d{{4,6}}|\d{{12}}|T\d\d)(?:[.,]\d+)?(?: ?[AP]M)?) *{_OFFSET}"
)
_PLACE = re.compile(r"[(\[]?((?:US|[A-Z][a-z]+)(?:/[A-Z][\w+-]+)+)[)\]]?")
_WORD = re.compile(r"[(\[]?(?<![^\W\d_])([A-Za-z]{1,5})(?![^\W\d_])[)\]]?")
_ABBREVIATION = re.compile(r"(?!(OCT|OKT|SAT|SEPT|MRT|OUT|OTT|SET)$)[A-Z]{2,4}T")
_REMARK = re.compile(r" ?(\([^()]*\)|\[[^\[\]]*\])$")


def numbers(cells: Sequence[str]) -> Floats:
    """Each cell's number, or NaN. `pandas.to_numeric` is avoided for its flaw with exponents."""

    def number(cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return math.nan

    values = np.fromiter(map(number, cells), np.float64, len(cells))
    return np.where(np.isfinite(values), values, np.nan)


def midnights(years: Floats, months: Floats, days: Floats) -> Floats:
    """The start of each day in seconds since 1970, or NaN where there is no such day."""
    valid = (years >= 1) & (years < 10_000) & (months >= 1) & (months <= 12) & (days >= 1)
    index = np.where(valid, 12 * (years - 1970) + months - 1, 0).astype(np.int64)
    first, following = ((index + k).astype("M8[M]").astype("M8[D]").astype(int) for k in (0, 1))
    return np.where(valid & (days <= following - first), (first + days - 1) * DAY, np.nan)


@functools.lru_cache(maxsize=1 << 12)
def time_of_day(cell: str) -> float:
    """The seconds since midnight, or NaN.

    >>> time_of_day("1:30 PM"), time_of_day("133000"), time_of_day("13h30")
    (48600.0, 48600.0, 48600.0)
    """
    if not (found := _CLOCK.fullmatch(cell)):
        return math.nan
    *parts, fraction = found.group(1, 3, 4, 5) if found[1] else found.group(6, 7, 8, 9)
    hours, minutes, seconds = (int(part or 0) for part in parts)
    if found[10]:
        hours = hours % 12 + (12 if found[10] in "pP" else 0)
    if minutes > 59 or seconds > 60:
        return math.nan
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction or 0}")


def is_time_of_day(cell: str) -> bool:
    """Whether a cell has a time and no date."""
    return _TIME_OF_DAY.fullmatch(split_zone(cell)[0]) is not None


def read_times_of_day(cells: Sequence[str]) -> tuple[list[Floats], Zones]:
    """The seconds since midnight, and the zones."""
    zones: Zones = {}
    texts = [c if _TIME_OF_DAY.fullmatch(c) else _unzoned(c, i, zones) for i, c in enumerate(cells)]
    return [np.array([time_of_day(t) if ":" in t else np.nan for t in texts])], zones


def read_dates(cells: Sequence[str], example: str) -> tuple[list[Floats], Zones]:
    """The seconds since 1970, for each order that a date like 01/02/03 may have, and the zones.

    The zones' offsets are yet to be taken off. `example` is one of the usual cells.
    """
    zones: Zones = {}
    readings = np.full((1, len(cells)), np.nan)
    if iso := _ISO.fullmatch(example):
        usual = [cell if len(cell) == len(example) and cell[4] == "-" else "" for cell in cells]
        readings[0] = _by_pandas(usual, "ISO8601")
        zones = {0.0: []} if iso[4] else {}
    elif split_zone(example)[1] is None:
        readings = _in_digits(cells)
    left = [i for i in np.flatnonzero(np.isnan(readings).all(axis=0)).tolist() if cells[i]]
    if left:
        texts = [_CLOCK_FIRST.sub(r"\2 \1", _unzoned(cells[i], i, zones)) for i in left]
        found = _in_digits(texts)
        in_words = np.flatnonzero(np.isnan(found).all(axis=0))
        found[:, in_words] = _in_words([texts[i] for i in in_words], example)
        if len(found) > len(readings):
            readings = np.repeat(readings, len(found), axis=0)
        readings[:, left] = found
    return list(readings), zones


def _unzoned(cell: str, row: int, zones: Zones) -> str:
    text, zone = split_zone(cell)
    if zone is not None:
        zones.setdefault(zone, []).append(row)
    return text


def _in_digits(cells: Sequence[str]) -> Floats:
    """A row of seconds, or three where the order is open. The likeliest comes first."""
    rows: list[tuple[int, int, int, float]] = []
    slashes = 0
    for cell in cells:
        found = _DATE.fullmatch(cell)
        if not found:
            rows.append((0, 0, 0, math.nan))
            continue
        *parts, rest = found.groups()
        x, y, z = (int(part) for part in parts if part and part.isdecimal())
        slashes += found[6] == "/"
        rows.append((x, y, z, time_of_day(rest or "0")))
    a, b, c, clock = np.array(rows, dtype=np.float64).reshape(-1, 4).T
    clock = np.where(clock <= DAY, clock, np.nan)
    year_first = midnights(_year(a), b, c) + clock
    if not (is_open := (a < 100) & np.isfinite(clock)).any():
        return year_first[None]
    orders = [(a, b), (b, a)] if 2 * slashes > is_open.sum() else [(b, a), (a, b)]
    year_last = [midnights(_year(c), *order) + clock for order in orders]
    return np.array([*(np.where(is_open, each, year_first) for each in year_last), year_first])


def _year(years: Floats) -> Floats:
    return years + np.select([years < 69, years < 100], [2000, 1900], 0)


def _in_words(cells: list[str], example: str) -> Floats:
    """Try the example's format, and then pandas' slow parser of any spelling."""

    def tidy(cell: str) -> str:
        is_stamp = re.search(r"\d[-/.: ]", cell) and not _TIME_OF_DAY.fullmatch(cell)
        if not is_stamp or _HUGE_EXPONENT.search(cell):
            return ""
        return re.sub(r"(?<=/\d{4}):", " ", re.sub(r"(:\d\d),(\d)", r"\1.\2", cell))

    example = tidy(_CLOCK_FIRST.sub(r"\2 \1", split_zone(example)[0]))
    if _DATE.fullmatch(example):  # What is left of such a column is damage, unless it has a word.
        cells, example = [cell if re.search(r"[^\W\d]{3}", cell) else "" for cell in cells], ""
    texts = np.array(list(map(tidy, cells)), dtype=object)
    seconds = np.full(len(texts), np.nan)
    with warnings.catch_warnings(action="ignore"):
        guess = guess_datetime_format(example) if example else None
    for spelling in filter(None, [guess, "mixed"]):
        left = np.isnan(seconds) & (texts != "")
        if left.any():
            seconds[left] = _by_pandas(list(texts[left]), spelling)
    return seconds


def _by_pandas(cells: list[str], spelling: str) -> Floats:
    with warnings.catch_warnings(action="ignore"):
        texts = pd.Index(cells, dtype=object)
        dates = pd.to_datetime(texts, format=spelling, errors="coerce", utc=True)
    return (dates.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def split_zone(cell: str) -> tuple[str, float | str | None]:
    """A timestamp without its zone, and the zone: hours east of Greenwich, or a name.

    >>> split_zone("10:00 GMT+5:30"), split_zone("Jul 1 10:00 CEST 2025")
    (('10:00', 5.5), ('Jul 1 10:00 2025', 'CEST'))
    """
    zone: float | str | None = None
    if found := _AFTER_UTC.search(cell) or _AFTER_CLOCK.search(cell):
        hours = int(found["hours"]) + int(found["minutes"] or 0) / 60 + float(found["part"] or 0)
        if hours > 14:
            return "", None
        zone = hours if found["sign"] == "+" else -hours
        cell = _REMARK.sub("", f"{cell[: found.start()]}{found['kept']} {cell[found.end() :]}")
    words = (
        w for w in _WORD.finditer(cell) if w[1].upper() in _HOURS or _ABBREVIATION.fullmatch(w[1])
    )
    if found := _PLACE.search(cell) or next(words, None):
        name = found[1] if "/" in found[1] else found[1].upper()
        cell = f"{cell[: found.start()]} {cell[found.end() :]}"
        zone = name if zone is None else zone
    return " ".join(cell.split()), zone


def named_zone(name: str) -> float | str | None:
    """The zone in a column's name.

    >>> named_zone("Date Time, GMT+02:00"), named_zone("time (CEST)"), named_zone("Date/Time")
    (2.0, 'CEST', None)
    """
    zone = split_zone(name)[1]
    if not isinstance(zone, str):
        return zone
    # A word counts in capitals and after another: "MET" alone may be a mission's elapsed time.
    return zone if name.find(zone) > 0 and hours_east(zone, (), np.empty(0)) is not None else None


def hours_east(
    name: str, others: Collection[str], seconds: np.ndarray
) -> float | np.ndarray | None:
    """A zone's offset at these local times, in a file that also names `others`, if certain."""
    if "/" in name:
        return _in_place(name, seconds)
    return next((_PARTNERS[name, o] for o in others if (name, o) in _PARTNERS), _HOURS.get(name))


def _in_place(place: str, seconds: np.ndarray) -> np.ndarray | None:
    """The offsets at some local times in a place like Europe/Berlin, or None if it is unknown.

    In the hour that autumn repeats, they are NaN unless the order of the times settles them.
    """
    try:
        zone = ZoneInfo(place)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
    known, hours = (seconds > -9e9) & (seconds < 9e9), np.full(len(seconds), np.nan)
    local = pd.to_datetime(seconds[known].astype(np.int64), unit="s")
    try:
        zoned = local.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    except Exception:  # Its class depends on the version of pandas.
        zoned = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    hours[known] = (local - zoned.tz_convert(None)) / pd.Timedelta(hours=1)
    return hours
