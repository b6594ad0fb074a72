"""JSON, line protocol, and readings that several columns name."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jda.errors import InputError
from jda.readings import jsontext, records

VALUES = np.random.default_rng(0).normal([20, 14], 1.5, (60, 2)).round(3)
FLAT = [{"t": 60 * i, "a": a, "b": b} for i, (a, b) in enumerate(VALUES.tolist())]
FRAME = pd.DataFrame(FLAT)


def lines(row):
    return [
        row.replace("$a", str(r["a"])).replace("$b", str(r["b"])).replace("$t", str(r["t"]))
        for r in FLAT
    ]


FORMS = {
    "lines": lines('{"t": $t, "a": $a, "b": $b}'),
    "nested lines": lines('{"t": $t, "up": {"gw": [{"rssi": -90}], "data": {"b": $b, "a": $a}}}'),
    "numbers in strings": lines('{"t": "$t", "a": "$a", "b": "$b V"}'),
    "a time and a topic before": ["Connected", *lines('$t cellar/node {"a": $a, "x": {"b": $b}}')],
    "printed by Python": lines("{'t': $t, 'ok': True, 'x': {'a': $a, 'b': $b, 'c': None}}"),
    "printed by firmware": lines('{"t":$t,"c":nan,"x":{"a":$a,"b":$b,},}'),
    "a message in a string": [json.dumps({"payload": json.dumps(each)}) for each in FLAT],
    "values with units": lines('{"t": $t, "a": {"value": $a, "unit": "V"}, "b": {"v": $b}}'),
    "rows under names": json.dumps([["t", "a", "b"], *FRAME.values.tolist()]),
    "batches": [json.dumps(FLAT[k : k + 20]) for k in (0, 20, 40)],
    "no line ends": "".join(map(json.dumps, FLAT)),
    "indented records": [json.dumps({"x": each}, indent=2) for each in FLAT],
    "an array": json.dumps(FLAT),
    "an indented array": json.dumps(FLAT, indent=1),
    "an array never closed": ["[", *lines('{"t": $t, "a": $a, "b": $b},')],
    "under a key": json.dumps({"site": {"id": 3}, "tags": [{"k": 1}], "feeds": FLAT}),
    "deep under keys": json.dumps({"results": [{"page": {"rows": FLAT}}]}, indent=1),
    "by columns": json.dumps({"place": [52.5, 13.4], "hourly": FRAME.to_dict("list")}),
    **{f"pandas {o}": FRAME.to_json(orient=o) for o in ("columns", "index", "split", "table")},
    "UTF-16": json.dumps(FLAT).encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_json_gives_every_reading(read_files, form):
    log = read_files(FORMS[form], columns="a,b", time="time" if "topic" in form else "t")
    assert_array_equal(log.series, VALUES)
    assert_array_equal(log.times, FRAME.t)
    assert not log.notes


def test_columns_by_position_or_by_default(read_files):
    for content in (FRAME.to_json(orient="values"), lines("[$t, $a, $b]"), FORMS["lines"]):
        assert_array_equal(read_files(content, columns="2,3").series, VALUES)
    assert read_files(lines('{"at": "10:$t", "a": $a, "b": $b}')).names == ("a", "b")
    assert_array_equal(read_files(FORMS["under a key"], columns="feeds.a,b").series, VALUES)


@pytest.mark.parametrize(
    ("nest", "columns"),
    [
        (lambda temps: {k: {"temp": v} for k, v in temps.items()}, "north.temp,south.temp"),
        (
            lambda temps: {"north": None} | {k: {"t": v} for k, v in temps.items()},
            "north.t,south.t",
        ),
        (lambda temps: {"s": [{"id": k, "v": v} for k, v in temps.items()]}, "north.v,s.south.v"),
        (lambda temps: {"s": [{"v": v, "at": k} for k, v in temps.items()]}, "north.v,south.v"),
    ],
)
def test_a_sensor_that_drops_out_shifts_no_other(read_files, nest, columns):
    expected = VALUES.copy()
    expected[::7, 0] = np.nan
    rows = [{"north": a, "south": b} if a > 0 else {"south": b} for a, b in expected.tolist()]
    log = read_files([json.dumps(nest(row)) for row in rows], columns=columns)
    assert_array_equal(log.series, expected)


def test_a_short_list_of_bare_numbers_is_missing_as_a_whole(read_files):
    content = lines('{"v": [$a, $b]}')
    content[9] = '{"v": [14.1]}'
    log = read_files(content, columns="v.0,v[1]")
    assert_array_equal(log.values, np.delete(VALUES, 9, axis=0))
    assert "'v' varies in length" in log.notes[0]


def test_a_sensor_that_comes_late_is_found_and_makes_a_name_ambiguous(read_files):
    content = ['{"north": {"temp": 1.5}}'] * 1500 + ['{"south": {"temp": 2.5}}']
    assert read_files(content, columns="south.temp").values.tolist() == [[2.5]]
    with pytest.raises(InputError, match="'temp' fits 'north.temp' and 'south.temp'"):
        read_files(content, columns="temp")


def test_sensors_with_records_of_their_own_are_paired_by_time(read_files):
    log = read_files(lines('{"t": $t, "a": $a}\n{"t": $t.5, "b": $b}'), columns="a,b", time="t")
    assert_array_equal(log.series, VALUES)


@pytest.mark.parametrize("at", [0, 9, 59])
@pytest.mark.parametrize(
    "damage",
    ['{"t": 5, "x": {"a": 2', '1, "x": {"a": 2, "b": 3}}', '{"t": 5, "x{"t": 6}', "\0" * 9],
)
def test_a_damaged_record_is_skipped_and_named(read_files, damage, at):
    content = lines('{"t": $t, "x": {"a": $a, "b": $b}}')
    content[at] = damage
    log = read_files(content, columns="a,b")
    assert_array_equal(log.values, np.delete(VALUES, at, axis=0))
    assert log.notes == (f"skipped 1 damaged line: line {at + 1}",)


def test_one_of_several_lists_is_chosen_as_a_sheet(read_files):
    content = json.dumps({"old": FLAT[:30], "new": FLAT[30:]})
    with pytest.raises(InputError, match="'old', 'new' with --sheet"):
        read_files(content, columns="a,b")
    assert_array_equal(read_files(content, columns="a,b", sheet="new").series, VALUES[30:])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[" * 100_000, "32 levels"),
        (['{"a":' * 40 + "1" + "}" * 40] * 3, "32 levels"),
        (['{"a": 1}'] * 300 + ['{"a":' * 5000], "32 levels"),
        (json.dumps(FLAT, indent=1)[:-30], "damaged or cut short .line 29"),
        (json.dumps(FLAT * 50), "limit of 0.11 MB.*each line"),
        ([f'{{"k{i}": 1}}' for i in range(200)], "100 different names"),
        ('[{"a": ' + "1" * 5000 + "}]", "thousands of digits"),
        (lines('{"a": "about $a"}'), "line 1: 'about 20"),
        ("[]", "no rows"),
        (['{"a": 1}'] * 300 + ['{"a":' * 40], "32 levels"),
    ],
    ids=range(10),
)
def test_json_refusals(read_files, monkeypatch, content, cause):
    monkeypatch.setattr(jsontext, "MAX_DOCUMENT_LENGTH", 110_000)
    monkeypatch.setattr(records, "MAX_PATHS", 100)
    with pytest.raises(InputError, match=cause):
        read_files(content, columns="a")


def test_a_table_with_json_in_a_cell_is_still_a_table(read_files):
    content = ["t\ta\tb\tmore", *lines('$t\t$a\t$b\t{"rssi": -90}')]
    assert_array_equal(read_files(content, columns="a,b").series, VALUES)


@pytest.mark.parametrize(
    ("row", "columns", "sensor"),
    [
        ("air,site=s1 v=$a,n=3i $t\nair,site=s2 v=$b,n=4u $t", "s1,s2", "site"),
        ('air,site=a\\ b\\,c s="x, y=1 \\"",v=$a $t\nair,site=s2 ok=t,v=$b $t', "1,2", "site"),
        ("air,site=s1 h=5 $t\nair,site=s1 v=$a $t\nair,site=s2 v=$b $t", "s1,s2", "site"),
        ("air,k=1 v=$a $t\nsoil,k=1 v=$b $t", "air:1,soil:1", ["measurement", "k"]),
        ("air a=$a,b=$b $t", "a,b", None),
        ("air a=$a $t\nair b=$b $t", "a,b", None),
    ],
)
def test_line_protocol(read_files, row, columns, sensor):
    options = {"sensor": sensor, "value": "v"} if sensor else {}
    content = ["# DDL", "CREATE DATABASE air", *lines(row)]
    log = read_files(content, columns=None if columns == "1,2" else columns, time="time", **options)
    assert_array_equal(log.series, VALUES)


def test_line_protocol_in_nanoseconds_with_a_cut_end(read_files):
    content = [f"air,site=s{k % 2} v={k}i {1_751_328_000 + k}000000000" for k in range(9)]
    log = read_files("\n".join(content)[:-4], columns="v", time="time")
    assert_allclose(log.times - 1_751_328_000, range(8))
    assert "--sensor" in log.notes[0] and "line 9" in log.notes[1]


def fields(order, name="field", late=0):
    rows = [
        [f"{r['t']},n1,temp,{r['a']}", f"{r['t'] + late},n1,hum,{50 + r['a']}"]
        + [f"{r['t']},n2,temp,{r['b']}", f"{r['t'] + late},n2,hum,{50 + r['b']}"]
        for r in FLAT
    ]
    return [f"t,node,{name},value", *np.ravel(rows, order)]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("name", "late"), [("_field", 0), ("what", 0), ("variable", 7)])
def test_a_reading_named_by_two_columns(read_files, order, name, late):
    content, options = fields(order, name, late), {"time": "t", "value": "value"}
    log = read_files(content, columns="n1:temp,n2:temp", sensor=["node", name], **options)
    assert_array_equal(log.series, VALUES)
    with pytest.raises(InputError, match=f"'n1'.*'temp', 'hum'.*--sensor node,{name}"):
        read_files(content, columns="n1,n2", sensor="node", **options)


def test_a_coarse_clock_and_a_status_are_no_second_name(read_files):
    rows = [
        f"{i // 3},{i},{'ok' if i % 5 else 'low'},n{k},{VALUES[i, k]}"
        for i in range(60)
        for k in (0, 1)
    ]
    log = read_files(["t,seq,status,node,v", *rows], time="t", sensor="node", value="v")
    assert_array_equal(log.series, VALUES[::3])


def test_an_annotated_export_of_influxdb(read_files):
    content = []
    for table, (node, field, column) in enumerate(["1ta", "1hb", "2tb", "2ha"]):
        content += [
            "#group,false,false,false,false,true,true",
            "#datatype,string,long,dateTime:RFC3339,double,string,string",
            "#default,_result,,,,,",
            ",result,table,_time,_value,_field,node",
            *(
                f",,{table},2025-07-01T00:{i:02}:00Z,{r[column]},{field},n{node}"
                for i, r in enumerate(FLAT)
            ),
            "",
        ]
    options = {"time": "_time", "value": "_value"}
    log = read_files(content, columns="n1:t,n2:t", sensor=["node", "_field"], **options)
    assert_array_equal(log.series, VALUES)
    assert len(log.notes) == 1
    with pytest.raises(InputError, match="--sensor node,_field"):
        read_files(content, columns="n1,n2", sensor="node", **options)
