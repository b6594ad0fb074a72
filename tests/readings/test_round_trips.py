"""A random log with restarts, written in each form, reads back as the same numbers."""

import bz2
import gzip
import io
import itertools
import json
import lzma

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jda


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def csv(frame, **options):
    return frame.drop(columns="run").to_csv(index=False, **options)


def rows(frame, row):
    return "".join(row.format(**each) + "\n" for each in frame.to_dict("records"))


def new_headers(frame):
    orders = (["t", "a", "b"], ["b", "t", "a"], ["t", "b", "a"])
    return "".join(csv(run[["run", *orders[k % 3]]]) for k, run in frame.groupby("run"))


def in_parts(module):
    def write(frame):
        runs = (csv(run).encode() for _, run in frame.groupby("run"))
        return b"".join(module.compress(run) + bytes(4) for run in runs)

    return write


def nested(frame):
    return [
        {"t": t, "x": {"a": a}, "y": [{"id": "p", "b": b}]} for _, t, a, b in frame.values.tolist()
    ]


def matlab(version):
    return lambda frame: saved(lambda f: scipy.io.savemat(f, frame.to_dict("list"), format=version))


BY_SENSOR = {"sensor": ["node", "field"], "value": "v", "columns": ["n:a", "n:b"]}
FORMS = {
    "csv": (csv, {}),
    "decimal commas": (lambda frame: csv(frame, sep=";", decimal=","), {"decimal": "comma"}),
    "new headers": (new_headers, {}),
    "units": (lambda frame: "t,a,b\n" + rows(frame, "{t},{a} kPa,{b}°C"), {}),
    "labelled": (lambda frame: rows(frame, "t={t} a={a} W b={b}"), {}),
    "two names": (lambda f: "t,node,field,v\n" + rows(f, "{t},n,a,{a}\n{t},n,b,{b}"), BY_SENSOR),
    "line protocol": (lambda frame: rows(frame, "air,k=1 a={a},b={b} {t}"), {"time": "time"}),
    "json lines": (lambda frame: "\n".join(map(json.dumps, nested(frame))), {}),
    "json array": (lambda frame: json.dumps(nested(frame)), {}),
    "json under a key": (lambda frame: json.dumps({"data": nested(frame)}, indent=1), {}),
    **{module.__name__: (in_parts(module), {}) for module in (gzip, bz2, lzma)},
    "matlab 4": (matlab("4"), {}),
    "matlab 5": (matlab("5"), {}),
    "numpy": (lambda frame: saved(lambda f: np.save(f, frame.to_records(index=False))), {}),
    "parquet": (lambda frame: frame.to_parquet(), {}),
    "workbook": (lambda frame: saved(lambda f: frame.to_excel(f, index=False)), {}),
    "wav": (
        lambda frame: saved(lambda f: scipy.io.wavfile.write(f, 8000, frame.to_numpy().copy())),
        {"time": "2", "columns": [3, 4]},
    ),
}


@st.composite
def logs(draw):
    """Runs of a clock that begins anew near zero, with steps that vary by up to a third."""
    lengths = draw(st.lists(st.integers(8, 50), min_size=1, max_size=5))
    step = draw(st.sampled_from([3, 30, 250, 60_000]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    times = [np.cumsum(step + rng.integers(-step // 3, step // 3 + 1, n)) for n in lengths]
    times[0] += draw(st.sampled_from([0, 10_000])) * step
    values = rng.normal(0, 10.0 ** draw(st.integers(0, 4)), (sum(lengths), 2)).round(4)
    runs = np.repeat(range(len(lengths)), lengths)
    return pd.DataFrame(
        {"run": runs, "t": np.concatenate(times), "a": values[:, 0], "b": values[:, 1]}
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_random_log_reads_back(tmp_path, form):
    write, options = FORMS[form]

    @settings(derandomize=True, deadline=None, max_examples=3 if form == "workbook" else 12)
    @given(logs())
    def check(frame):
        content = write(frame)
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        keywords = {"columns": ["a", "b"], "time": "t", "missing": "none"} | options
        log = jda.read_log(tmp_path / "log", **keywords)
        assert_array_equal(log.series, frame[["a", "b"]])
        assert (np.diff(log.times) > 0).all()
        assert any("goes back" in note for note in log.notes) == frame.run.any()

    check()


def apart(frame, row, in_blocks):
    """A row for each reading. Each sensor has its own lag and gaps, and `c` has half the rate."""
    long = frame.melt(["t"], ["a", "b", "c"], "name").dropna()
    long["t"] += long.name.map({"a": 0, "b": 10, "c": 20})
    return rows(long if in_blocks else long.sort_values("t"), row)


def series(frame):
    pairs = {name: frame[["t", name]].dropna().values.tolist() for name in "abc"}
    return json.dumps([{"metric": {"name": name}, "values": pairs[name]} for name in pairs])


BY_NAME = {"sensor": "name", "value": "value", "time": "time"}
APART = {
    "rows": ("time,name,value\n", "{t},{name},{value}", BY_NAME),
    "line protocol": ("", "air,k=1 {name}={value} {t}", {"time": "time"}),
    "json lines": ("", '{{"t": {t}, "{name}": {value}}}', {"time": "t"}),
}
ANY_ORDER = {
    **{name: (write, {"columns": ["a", "b"]} | more) for name, (write, more) in FORMS.items()},
    "prefixed": (
        lambda f: "a,b\n" + rows(f, "[{t}.000000] {a},{b}"),
        {"columns": "ab", "time": "time"},
    ),
    "series": (series, {"columns": "abc"} | BY_NAME),
    **{
        f"{name}, {'in blocks' if blocks else 'in turn'}": (
            lambda frame, head=head, row=row, blocks=blocks: head + apart(frame, row, blocks),
            {"columns": "abc"} | more,
        )
        for name, (head, row, more) in APART.items()
        for blocks in (True, False)
    },
}


@pytest.mark.parametrize("form", ANY_ORDER)
def test_the_order_of_the_columns_only_permutes_the_result(tmp_path, form):
    write, options = ANY_ORDER[form]
    for seed, hold in enumerate([None] if form == "workbook" else [None, None, 90]):
        rng = np.random.default_rng(seed)
        times = 1_750_000_000 + np.cumsum(rng.integers(40, 80, 80))
        frame = pd.DataFrame(
            {"run": 0, "t": times} | {n: rng.normal(9, 2, 80).round(2) for n in "ab"}
        )
        if len(options["columns"]) == 3:
            frame["c"] = frame.a.where(frame.index % 2 == 0) + 1
            frame[["a", "b"]] = frame[["a", "b"]].mask(rng.random((80, 2)) < 0.1)
        else:
            frame.loc[rng.choice(80, 8), "a"] = -999
            frame["run"] = frame.index // 40
            frame["t"] = times - times[40 * frame.run]
        content = write(frame)
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        first = None
        for order in map(list, itertools.permutations(range(len(options["columns"])))):
            columns = [options["columns"][k] for k in order]
            keywords = {"time": "t", "hold": hold} | options | {"columns": columns}
            log = jda.read_log(tmp_path / "log", **keywords)
            first = first or log
            assert len(log.values) > 2 and log.names == tuple(first.names[k] for k in order)
            assert_array_equal(log.series, first.series[:, order])
            assert_array_equal(log.times, first.times)
