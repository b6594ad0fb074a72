"""Whole commands beside those of the last release, each with a full cache.

    python -m benchmarks.against_release [--buoy FILE] [--rows readme pair ...] [--turns 3]

The two take turns, with the same Python and libraries. Run it from the top of a git clone. The
buoy's row needs the log of NOAA's station 44005 for 2012, or another log with a column ATMP.
"""

import argparse
import compileall
import io
import statistics
import subprocess
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from benchmarks.timing import ROOT, Installation, Run, print_table

RELEASE = "d774500"
ROWS = {
    "readme": "side-info --rho 0.99 --csnr 20",
    "pair": "distributed --rho 0.99 --csnr 20",
    "fading": "distributed --rho 0.99 --csnr 20 --fading rayleigh",
    "eight": "distributed --senders 8 --rho 0.99 --csnr 15",
    "stream": "stream --rho 0.99 --csnr 20",
    "buoy": "stream --data LOG --columns ATMP --csnr 15",
    "other-readme": "side-info --rho 0.95 --csnr 12",
    "other-pair": "distributed --rho 0.97 --csnr 17",
    "twelve": "distributed --senders 12 --rho 0.97 --csnr 20",
    "other-stream": "stream --rho 0.97 --csnr 15",
}


def unpacked(folder: Path) -> Path:
    """Put the release's code in this folder."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "jda"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def typical(runs: Sequence[Run]) -> Run:
    """Return the median time of these runs, with their most memory."""
    return runs[0]._replace(
        seconds=statistics.median(run.seconds for run in runs),
        gigabytes=max(run.gigabytes for run in runs),
    )


def compared(name: str, released: Installation, present: Installation, turns: int) -> list[str]:
    options, old_runs, new_runs = ROWS[name], [], []
    for _ in tqdm(range(turns), name, leave=False, disable=None):
        old_runs.append(released.with_full_cache(options))
        new_runs.append(present.with_full_cache(options))
    old, new = typical(old_runs), typical(new_runs)
    return [
        f"`{options}`",
        f"{old.seconds:.1f}, {new.seconds:.1f}",
        f"{old.seconds / new.seconds:.2f}",
        f"{old.snr()}, {new.snr()}",
        f"{old.gigabytes:.2f}, {new.gigabytes:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buoy", type=Path, metavar="FILE", help="the buoy's log")
    parser.add_argument("--rows", nargs="+", choices=ROWS)
    parser.add_argument("--turns", type=int, default=3, help="timed runs of each design")
    given = parser.parse_args()
    names = given.rows or [name for name in ROWS if name != "buoy" or given.buoy]
    if "buoy" in names and not (given.buoy and given.buoy.is_file()):
        parser.error("the row buoy needs a log: give its file with --buoy")
    if given.turns < 1:
        parser.error("--turns must be 1 or more")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        released = Installation(unpacked(scratch / "code"), scratch / "released", given.buoy)
        present = Installation(ROOT, scratch / "present", given.buoy)
        for installation in (released, present):
            compileall.compile_dir(installation.code / "jda", quiet=1)
        print(f"Each pair of figures is that of {RELEASE}, and then today's.")
        print_table(
            ["`jda design`", "Seconds", "Times faster", "SNR, dB", "Peak, GB"],
            (compared(name, released, present, given.turns) for name in names),
        )


if __name__ == "__main__":
    main()
