"""Spellings of dates, times and zones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jda.errors import InputError

TIMES = pd.date_range("2025-07-01", periods=60, freq="h")
SECONDS = 1_751_328_000 + 3600 * np.arange(60)


def table(spelling, hours=0, head="t", times=TIMES):
    stamps = (times + pd.Timedelta(hours=hours)).strftime(spelling)
    return [f"{head}|a", *(f"{stamp}|{k % 7}.5" for k, stamp in enumerate(stamps))]


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        *[(" UTC+02:00", 2), (" GMT+2", 2), ("UTC-5", -5), (" GMT-0330", -3.5), (" utc+5:30", 5.5)],
        *[(" UTC +2", 2), (" (UTC+02:00)", 2), (" UTC−8", -8), (" UTC+5.75", 5.75), (" +02", 2)],
        *[(" GMT+0200 (Central European Summer Time)", 2), (" +0530 IST", 5.5), ("-07:00", -7)],
        *[("+02:00[Europe/Berlin]", 2), (" UTC", 0), (" GMT", 0), ("Z", 0), (" CEST", 2)],
        *[(" EDT", -4), (" PDT", -7), (" JST", 9), (" AEST", 10), (" NZDT", 13), (" (MESZ)", 2)],
        *[(" Europe/Berlin", 2), (" US/Eastern", -4), (" Etc/GMT+2", -2)],
    ],
)
def test_zones(read_files, zone, hours):
    for spelling in ("%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%a %b %d %Y %I:%M:%S %p "):
        log = read_files(table(spelling + zone, hours), time="t")
        assert_array_equal(log.times, SECONDS)
        assert not log.notes


@pytest.mark.parametrize(("zone", "hours"), [("BST", 1), ("PST", -8), ("CDT", -5)])
def test_a_zone_with_two_meanings_gets_a_note(read_files, zone, hours):
    in_cells = table(f"%Y-%m-%d %H:%M {zone}", hours)
    for content in in_cells, table("%Y-%m-%d %H:%M", hours, head=f"t ({zone})"):
        log = read_files(content, time="t")
        assert_array_equal(log.times, SECONDS)
        assert f"{zone} is taken for" in log.notes[-1] and f"UTC{hours:+}" in log.notes[-1]


def test_summer_time_settles_which_pst_is_meant(read_files):
    content = table("%Y-%m-%d %H:%M PST", -8)[:30] + table("%Y-%m-%d %H:%M PDT", -7)[30:]
    assert not read_files(content, time="t").notes


@pytest.mark.parametrize(
    "spelling",
    [
        *["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S000", "%y%m%d%H%M%S", "%y%m%d%H%M", "%Y%m%d%H:%M"],
        *["%Y%m%dT%H%M%SZ", "%Y%m%dT%H%M%S.000+0000", "%Y%m%dT%H%M", "%Y%m%dT%HZ", "%Y%m%d_%H%M%S"],
        *[
            "%Y%m%d-%H%M",
            "%Y%m%d %H:%M:%S",
            "%y%m%d %H%M%S",
            "%Y:%m:%d %H:%M:%S",
            "%Y.%m.%d. %H:%M",
        ],
        *["%Y:%m:%d:%H:%M:%S", "%Y-%m-%d_%H-%M-%S", "%Y-%m-%d %H-%M", "%Y-%m-%d-%H.%M.%S.000000"],
        *["%y/%m/%d %H:%M", "%y-%m-%d %H:%M:%S", "%y.%m.%d %H:%M", "%y/%m/%d,%H:%M:%S+00"],
        *["%d/%m/%y %H:%M", "%m/%d/%y %I:%M %p", "%a %d/%m/%Y %H:%M", "%H:%M:%S %d/%m/%Y"],
        *["%d/%m/%Y, %Hh%M", "%Y年%m月%d日 %H時%M分", "%d/%b/%Y:%H:%M:%S +0000", "%Y-%m-%d %H"],
        *["%a %b %d %H:%M:%S UTC %Y", "%a, %d %b %Y %H:%M:%S GMT", "%B %d, %Y at %I:%M%p"],
        "%Y%m%d%H.0",
    ],
)
def test_spellings_of_a_date(read_files, spelling):
    log = read_files(table(spelling), time="t")
    assert_array_equal(log.times, SECONDS)
    assert not log.notes


@pytest.mark.parametrize(
    "spelling",
    [
        *["%Y-%m-%d|%H", "%Y%m%d|%H", "%d.%m.%Y|%H", "%y/%m/%d|%H", "%H|%Y-%m-%d", "%d %b %Y|%H.0"],
        *["%Y-%m-%d|%H%M", "%Y%m%d|%H%M%S", "%Y%m%d|%H:%M", "%Y-%m-%d 00:00:00|%H", "%x|%I %p"],
        *["%Y-%m-%d|%H|%M", "%Y|%m|%d|%H", "%Y|%m|%d|%H%M", "%Y|%m|%d|%H:%M", "%x|%X|UTC"],
        *["%Y-%m-%d %H:%M|UTC", "%Y-%m-%d|%H|UTC"],
    ],
)
def test_a_time_in_several_columns(read_files, spelling):
    names = list("pqrs"[: spelling.count("|") + 1])
    assert_array_equal(read_files(table(spelling, head="|".join(names)), time=names).times, SECONDS)


@pytest.mark.parametrize(("row", "time"), [("{},{},1.5", ["d", "h"]), ("{}{:02},0,1.5", "d")])
def test_hours_may_count_from_1_to_24(read_files, row, time):
    rows = [row.format(20250701 + k // 24, k % 24 + 1) for k in range(60)]
    assert_array_equal(read_files(["d,h,a", *rows], columns="a", time=time).times, SECONDS + 3600)


def test_minutes_of_the_day_are_not_taken_for_hours(read_files):
    with pytest.raises(InputError, match="must hold hours"):
        read_files(["d,m,a", *(f"2025-07-01,{10 * k},1" for k in range(99))], time=["d", "m"])


@pytest.mark.parametrize(
    ("start", "zone"), [("2025-10-25", "Europe/Berlin"), ("2025-11-01", "America/Chicago")]
)
@pytest.mark.parametrize("by_place", [False, True])
def test_a_zone_carries_a_log_across_autumn(read_files, start, zone, by_place):
    times = pd.date_range(start, periods=99, freq="30min", tz=zone)
    log = read_files(table(f"%Y-%m-%d %H:%M {zone if by_place else '%Z'}", times=times), time="t")
    assert_array_equal(log.times, [each.timestamp() for each in times])


@pytest.mark.parametrize("zone", ["IST", "CST", "XYZT", "Mars/Gale"])
def test_an_ambiguous_zone_is_noted_alone_and_refused_beside_another(read_files, zone):
    lines = table(f"%Y-%m-%d %H:%M {zone}")
    assert zone in read_files(lines, time="t").notes[0]
    with pytest.raises(InputError, match="is ambiguous or unknown"):
        read_files(lines, table("%Y-%m-%dT%H:%MZ"), time="t")


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        *[("Date Time, GMT+02:00", 2), ("time (EDT)", -4), ("t [Europe/Paris]", 2), ("t_UTC", 0)],
        *[("Date/Time", 0), ("MET", 0), ("time est", 0), ("Start Date/Time", 0)],
    ],
)
def test_a_zone_in_the_header_holds_unless_the_cells_have_one(read_files, name, hours):
    log = read_files(table("%Y-%m-%d %H:%M", hours, name), time=name)
    assert_array_equal(log.times, SECONDS)
    assert len(log.notes) == bool(hours)
    assert_array_equal(read_files(table("%Y-%m-%d %H:%MZ", head=name), time=name).times, SECONDS)


def test_a_count_with_a_unit_is_read_in_seconds(read_files):
    log = read_files(["t,a", *(f"{250 * k} ms,{k % 7}.5" for k in range(60))], time="t")
    assert_array_equal(log.times, np.arange(60) / 4)


def test_monthly_dates_are_not_taken_for_a_year_first(read_files):
    times = pd.date_range("2019-01-15", periods=60, freq="MS") + pd.Timedelta(days=14)
    log = read_files(table("%d/%m/%y", times=times), time="t")
    assert_array_equal(log.times, [each.timestamp() for each in times])


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%d %b %Y %H:%M", "%j%H", "%Y|%m|%d|%H"])
@pytest.mark.parametrize("cell", ["1E3000000000", "1.5e3000000000", "now"])
def test_a_time_that_old_pandas_dies_of_is_left_out(read_files, spelling, cell):
    names = list("pqrs"[: spelling.count("|") + 1])
    lines = table(spelling, head="|".join(names))
    lines[9] = "|".join([cell] * len(names) + ["1.5"])
    assert read_files(lines, time=names).notes == ("left out 1 rows whose time cannot be read",)
