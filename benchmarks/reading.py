"""Time to read two columns of a CSV log, by its length: ``python -m benchmarks.reading``."""

import tempfile
import time
from pathlib import Path

import numpy as np

from jda.io.readings import read_columns


def seconds_to_read(rows: int, folder: Path) -> float:
    """The processor time for a log of a timestamp and four readings a row."""
    path = folder / "log.csv"
    values = np.random.default_rng(0).normal(20, 5, (rows, 4))
    row = "2024-01-05 10:00:00" + ",%.4f" * 4
    np.savetxt(path, values, fmt=row, header="time,a,b,c,d", comments="")
    start = time.process_time()
    read_columns(path, ["a", "b"])
    return time.process_time() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            print(f"{rows:>9,} rows  {seconds_to_read(rows, Path(folder)):.2f} s")


if __name__ == "__main__":
    main()
