"""Time and memory to read two columns of a log: ``python -m benchmarks.reading [FORM...]``.

Each read runs in a fresh process. A cost is linear in the rows if it grows about 10 times or less.
"""

import json
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import jda
from benchmarks.peak import peak_bytes

ROWS = (1_000_000, 10_000_000)
JSON_ROWS = (100_000, 1_000_000)
FORMS: dict[str, dict[str, Any]] = {
    "csv": {},
    "parquet": {},
    "paired": {"time": "time", "sensor": "sensor", "value": "value"},
    "jsonl": {},
}


def write(form: str, rows: int, path: Path) -> None:
    """Write a timestamp and four readings a row, or for "paired" a row for each of two sensors."""
    rng, seconds = np.random.default_rng(0), 1_700_000_000 + np.arange(rows)
    columns = {"time": seconds.astype("datetime64[s]")}
    if form == "paired":
        columns = {"time": (30 * (seconds // 2) + seconds % 2 - 24 * 10**9).astype("datetime64[s]")}
        columns["sensor"] = np.where(seconds % 2, "a", "b")
    for name in ["value"] if form == "paired" else "abcd":
        columns[name] = rng.normal(20, 5, rows).round(4)
    if form == "parquet":
        parquet.write_table(pa.table(columns), path)
    elif form == "jsonl":
        with path.open("w") as file:
            for stamp, a, b, c, d in zip(*columns.values(), strict=True):
                record = {"time": str(stamp), "north": {"a": a, "c": c}, "south": {"b": b, "d": d}}
                print(json.dumps(record), file=file)
    else:
        csv.write_csv(pa.table(columns), path)


def read(form: str, path: Path) -> tuple[float, float]:
    """Return the processor time, and the megabytes that reading adds to the process's peak."""
    read_log = jda.read_log
    before, start = peak_bytes(), time.process_time()
    read_log(path, ["a", "b"], **FORMS[form])
    return time.process_time() - start, (peak_bytes() - before) / 1e6


def main() -> None:
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder) / "log"
        for form in sys.argv[1:] or FORMS:
            costs = []
            for rows in JSON_ROWS if form == "jsonl" else ROWS:
                pool.apply(write, (form, rows, path))
                seconds, peak = pool.apply(read, (form, path))
                costs.append((seconds, peak))
                print(f"{form:<8}{rows:>11,} rows {seconds:6.1f} s {peak:6.0f} MB", flush=True)
            slower, larger = np.divide(costs[1], costs[0])
            print(f"{form:<8}time grows {slower:.1f} times, and memory {larger:.1f} times")


if __name__ == "__main__":
    main()
