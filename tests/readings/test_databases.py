"""Exports of time-series databases, radio messages, and cells that may be taken in two ways."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jda.errors import InputError

VALUES = np.random.default_rng(0).normal(17, 2, (60, 2)).round(2)
TIMES = 1_751_328_000 + 600 * np.arange(60)
ROWS = list(zip(TIMES.tolist(), *VALUES.T.tolist(), strict=True))
SERIES = {"a": [(t, a) for t, a, _ in ROWS], "b": [(t, b) for t, _, b in ROWS]}
BY_NODE = {"time": "time", "sensor": "node", "value": "value", "columns": "a,b"}


def by_field(shard):
    fields = {"fw": [(t, '"1.2.3"') for t in TIMES[::25]], **SERIES, "rssi": SERIES["a"][5:]}
    return ["# DDL", "CREATE DATABASE air WITH NAME autogen", "# DML"] + [
        f"air,site=s {name}={value} {t}000000000"
        for start in range(0, 60, shard)
        for name, samples in fields.items()
        for t, value in samples
        if t in TIMES[start : start + shard]
    ]


@pytest.mark.parametrize("shard", [60, 25])
@pytest.mark.parametrize("hold", [None, 600])
@pytest.mark.parametrize("columns", ["a,b", "b,a", "a", "b"])
def test_one_field_after_another_is_no_restart(read_files, shard, hold, columns):
    log = read_files(by_field(shard), columns=columns, time="time", hold=hold)
    assert_array_equal(log.series, VALUES[:, ["ab".index(name) for name in log.names]])
    assert_array_equal(log.times, TIMES)
    assert not any("back" in note or "order" in note for note in log.notes)


@pytest.mark.parametrize("start", ["1wire,site=s", "1wire", "28-0316a2,bus=1", "42", "2.4GHz"])
def test_a_measurement_may_begin_with_a_digit(read_files, start):
    log = read_files([f"{start} a={a},b={b} {t}" for t, a, b in ROWS], columns="a,b", time="time")
    assert_array_equal(log.series, VALUES)
    assert_array_equal(log.times, TIMES)


def prometheus(node, samples):
    return {
        "metric": {"__name__": "temp", "node": node},
        "values": [(t, str(v)) for t, v in samples],
    }


def victoria(node, samples):
    times, values = zip(*samples, strict=True)
    return {"metric": {"node": node}, "values": values, "timestamps": [1000 * t for t in times]}


def influx(node, samples):
    return {"name": "air", "tags": {"node": node}, "columns": ["time", "value"], "values": samples}


def graphite(node, samples):
    return {"tags": {"node": node}, "datapoints": [each[::-1] for each in samples]}


def opentsdb(node, samples):
    return {"metric": "temp", "tags": {"node": node}, "aggregateTags": [], "dps": dict(samples)}


DOCUMENTS = {
    "list": json.dumps,
    "lines": lambda series: "\n".join(map(json.dumps, series)),
    "response": lambda series: json.dumps({"data": {"resultType": "matrix", "result": series}}),
    "results": lambda series: json.dumps({"results": [{"id": 0, "series": series}]}, indent=2),
}


@pytest.mark.parametrize("document", DOCUMENTS)
@pytest.mark.parametrize("write", [prometheus, victoria, influx, graphite, opentsdb])
def test_series_with_labels(read_files, write, document):
    content = DOCUMENTS[document]([write(*each) for each in SERIES.items()])
    log = read_files(content, **BY_NODE)
    assert_array_equal(log.series, VALUES)
    assert_array_equal(log.times, TIMES)
    assert "other series" in read_files(content, columns="value").notes[0]


def test_one_series_is_also_read_by_position(read_files):
    content = DOCUMENTS["response"]([prometheus("a", SERIES["a"])])
    for time, column in [("1", "2"), ("time", "value")]:
        assert_array_equal(read_files(content, columns=column, time=time).series, VALUES[:, :1])


@pytest.mark.parametrize("text", ["1.2.3", "v2.1-rc3", "192.168.0.7", "2,5", "3 V", "a4:cf:12"])
@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_sensor_that_is_not_chosen_may_hold_text(read_files, text, form):
    nodes = {"fw": [(t, text) for t in TIMES], **SERIES}
    rows = [(t, node, value) for node, samples in nodes.items() for t, value in samples]
    frame = pd.DataFrame(rows, columns=["time", "node", "value"])
    content = frame.to_csv(index=False) if form == "csv" else frame.to_json(orient="records")
    assert_array_equal(read_files(content, **BY_NODE).series, VALUES)
    with pytest.raises(InputError, match="no sensor 'c'"):
        read_files(content, **BY_NODE | {"columns": "c,d"})


@pytest.mark.parametrize("delays", [[1], [0, 1], [0.2, 0.4, 3]])
@pytest.mark.parametrize("every", [1, 7])
def test_a_message_that_is_heard_again_counts_once(read_files, delays, every):
    heard = [
        (t + delay, a, b)
        for k, (t, a, b) in enumerate(ROWS)
        for delay in [0, *(delays if k % every == 0 else [])]
    ]
    long = ["time,node,value", *(f"{t},a,{a}\n{t + 7},b,{b}" for t, a, b in heard)]
    wide = ["time,a,b", *(f"{t},{a},{b}" for t, a, b in heard)]
    options = {"columns": "a,b", "time": "time"}
    logs = read_files(wide, **options), read_files(wide, **options, hold=60)
    for log in read_files(long, **BY_NODE), *logs:
        assert_array_equal(log.series, VALUES)
        assert f"left out {len(heard) - 60} readings" in log.notes[0]


@pytest.mark.parametrize("times", [np.arange(60), np.arange(60) // 4 * 600 + np.arange(60) % 4])
def test_equal_readings_of_a_slow_or_a_bursting_sensor_all_count(read_files, times):
    rows = [f"{t},{k // 3}" for k, t in enumerate(times)]
    assert len(read_files(["time,a", *rows], columns="a", time="time").series) == 60


@pytest.mark.parametrize("end", ["", ","])
def test_rows_that_are_all_short_get_a_note(read_files, end):
    rows = [f"{a},{b},{t}{end}" for t, a, b in ROWS]
    (note,) = read_files([f"remark,a,b,time{end}", *rows], columns="a,b").notes
    assert "4 names but the rows have 3 cells" in note and "'remark', 'a', 'b'" in note
    with pytest.raises(InputError, match="4 names but the rows have 3 cells"):
        read_files([f"remark,a,b,time{end}", *rows], columns="a,b", time="time")
    assert not read_files(["a,b,time,", *rows], columns="a,b").notes


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_rows_of_several_lengths_with_no_header(read_files, separator):
    rows = [(t, 7, a, b)[: 2 if k % 3 else 4] for k, (t, a, b) in enumerate(ROWS)]
    log = read_files([separator.join(map(str, row)) for row in rows], columns="3,4", time="1")
    assert_array_equal(log.values, VALUES[::3])


@pytest.mark.parametrize("flags", ["1", "15", "55555555555A", "4"])
@pytest.mark.parametrize("spelling", ["{:+05d}", "{:05d}", "{}"])
def test_a_quality_flag_is_no_decimal(read_files, flags, spelling):
    tenths = (10 * VALUES[:, 0]).astype(int)
    rows = [f'{k},"{spelling.format(v)},{flags[k % len(flags)]}"' for k, v in enumerate(tenths)]
    log = read_files(["n,TMP", *rows], columns="TMP")
    assert_array_equal(log.series[:, 0], tenths)
    assert "quality flag" in log.notes[0]


@pytest.mark.parametrize("step", [0.1, 0.2, 0.5, 1])
def test_a_decimal_is_no_quality_flag(read_files, step):
    values = (np.round(5 * VALUES[:, 0] / step) * step).round(1)
    rows = [f'{k},"{v:+07.1f}"'.replace(".", ",") for k, v in enumerate(values)]
    log = read_files(["n,TMP", *rows], columns="TMP")
    assert_array_equal(log.series[:, 0], values)
    assert not log.notes
