"""Whole commands beside those of the last release, each with a full cache.

    python -m benchmarks.against_release [--buoy FILE] [--rows readme pair ...] [--turns 3]

The two take turns, with the same Python and libraries. It needs a git clone. The buoy's row needs
the log of NOAA's station 44005 for 2012, or another log with a column ATMP.
"""

import argparse
import compileall
import functools
import io
import json
import statistics
import subprocess
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from benchmarks.timing import print_table, run_jda

RELEASE = "ca97c85"
ROOT = Path(__file__).parents[1]
PAIR = "distributed --rho 0.99 --csnr 20"


class Row(NamedTuple):
    """A design, and how many times faster than the release it should be.

    Attributes:
        warming: For a long design: the options of a shorter run that fills the release's cache.
            Such a design is timed once.
    """

    command: str
    target: float
    warming: str | None = None


ROWS = {
    "readme": Row("side-info --rho 0.99 --csnr 20", 1.3),
    "pair": Row(PAIR, 1.4),
    "eight": Row("distributed --senders 8 --rho 0.99 --csnr 15", 3, "--effort quick"),
    "stream": Row("stream --rho 0.99 --csnr 20", 3, "--effort quick"),
    "buoy": Row("stream --data FILE --columns ATMP --csnr 15", 2, "--effort quick"),
    "other-readme": Row("side-info --rho 0.95 --csnr 12", 1.3),
    "other-pair": Row("distributed --rho 0.97 --csnr 17", 1.4),
    "twelve": Row("distributed --senders 12 --rho 0.97 --csnr 20", 3, "--effort quick"),
    "other-stream": Row("stream --rho 0.97 --csnr 15", 3, "--effort quick"),
}
FADING, MOST_FADING_RATIO = f"{PAIR} --fading rayleigh", 4


class Run(NamedTuple):
    """What one command took and gave. A design from a log has its SNR on the held-out rows."""

    seconds: float
    gigabytes: float
    snr_db: float
    interval_db: list[float] | None

    def snr(self) -> str:
        ends = " ({:.2f} to {:.2f})".format(*self.interval_db) if self.interval_db else ""
        return f"{self.snr_db:.2f}{ends}"


class Side(NamedTuple):
    """A folder that holds the package, and one for its cache and its results."""

    code: Path
    scratch: Path
    buoy: Path | None

    def design(self, command: str) -> Run:
        cache, out = self.scratch / "cache", self.scratch / "out"
        paths = {"PYTHONPATH": str(self.code), "PYTHONSAFEPATH": "1", "JDA_CACHE_DIR": str(cache)}
        words = [str(self.buoy) if word == "FILE" else word for word in command.split()]
        cost = run_jda(["design", *words, "--force", "--out", str(out)], paths)
        report = json.loads((out / "report.json").read_text())
        shown = report.get("held_out") or report
        return Run(*cost, shown["snr_db"], shown.get("snr_interval_db"))

    def with_full_cache(self, command: str) -> Run:
        """Design, and do it again if the cache lacked a program."""
        before, run = self._entries(), self.design(command)
        return run if self._entries() == before else self.design(command)

    def _entries(self) -> set[Path]:
        return set((self.scratch / "cache").iterdir())


def unpacked(folder: Path) -> Path:
    """Put the release's code in this folder."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "jda"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def in_turns(designs: list[tuple[Side, str, str]], turns: int, name: str) -> list[Run]:
    """Run each command once with its options for warming, and then all in turns.

    Returns each one's median time, with its most memory.
    """
    warming = [functools.partial(side.design, " ".join(words)) for side, *words in designs]
    timed = [functools.partial(side.with_full_cache, command) for side, command, _ in designs]
    queue = tqdm(warming + timed * turns, name, leave=False, disable=None)
    runs = [run() for run in queue][len(designs) :]
    return [
        own[0]._replace(
            seconds=statistics.median(run.seconds for run in own),
            gigabytes=max(run.gigabytes for run in own),
        )
        for own in (runs[k :: len(designs)] for k in range(len(designs)))
    ]


def compared(name: str, released: Side, present: Side, turns: int) -> list[str]:
    command, target, warming = ROWS[name]
    designs = [(released, command, warming or ""), (present, command, "")]
    old, new = in_turns(designs, 1 if warming else turns, name)
    times = f"{old.seconds:.1f}, {new.seconds:.1f}", f"{old.seconds / new.seconds:.2f}", str(target)
    memory = f"{old.gigabytes:.2f}, {new.gigabytes:.2f}"
    return [f"`{command}`", *times, f"{old.snr()}, {new.snr()}", memory]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buoy", type=Path, metavar="FILE", help="the buoy's log")
    parser.add_argument("--rows", nargs="+", choices=[*ROWS, "fading"])
    parser.add_argument("--turns", type=int, default=3, help="for the short designs")
    given = parser.parse_args()
    names = given.rows or [name for name in [*ROWS, "fading"] if name != "buoy" or given.buoy]
    if "buoy" in names and not (given.buoy and given.buoy.is_file()):
        parser.error("the row buoy needs a log: give its file with --buoy")
    if given.turns < 1:
        parser.error("--turns must be 1 or more")
    with tempfile.TemporaryDirectory() as scratch:
        released = Side(unpacked(Path(scratch, "code")), Path(scratch, "released"), given.buoy)
        present = Side(ROOT, Path(scratch, "present"), given.buoy)
        for side in (released, present):
            compileall.compile_dir(side.code / "jda", quiet=1)
        print(f"Each pair of figures is that of {RELEASE}, and then today's.")
        print_table(
            ["`jda design`", "Seconds", "Times faster", "Target", "SNR, dB", "Peak, GB"],
            (compared(name, released, present, given.turns) for name in names if name in ROWS),
        )
        if "fading" in names:
            ideal, fading = in_turns([(present, PAIR, ""), (present, FADING, "")], 1, "fading")
            print(
                f"\nTwo senders take {fading.seconds:.1f} s with fading, and {ideal.seconds:.1f} s "
                f"without: {fading.seconds / ideal.seconds:.1f} times as long (the target is "
                f"{MOST_FADING_RATIO} at most). With fading they give {fading.snr()} dB, in "
                f"{fading.gigabytes:.2f} GB."
            )


if __name__ == "__main__":
    main()
