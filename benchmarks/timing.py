"""What the benchmarks share: clocks, child processes and Markdown tables."""

import json
import os
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax

from benchmarks import peak

ROOT = Path(__file__).parents[1]


def seconds(function: Callable[[], Any]) -> float:
    """Return the time of one call, until its result is ready."""
    began = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - began


def median_seconds(function: Callable[[], Any], budget: float = 0.5) -> tuple[float, float]:
    """Return the median time of a call, and how much longer the first took: its compilation."""
    first, times = seconds(function), [seconds(function)]
    while len(times) < 3 or sum(times) < budget:
        times.append(seconds(function))
    median = statistics.median(times)
    return median, max(first - median, 0.0)


def in_turns(functions: Sequence[Callable[[], Any]], rounds: int = 9) -> list[float]:
    """Return each call's median time. They take turns, so that a busy spell slows all alike."""
    times = [[median_seconds(f, 0.08)[0] for f in functions] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def run_python(
    arguments: Sequence[str], environment: Mapping[str, str] = {}
) -> tuple[float, float]:
    """Run Python in a new process. Returns its seconds, and its peak memory in GB."""
    command = [sys.executable, peak.__file__, sys.executable, *arguments]
    taken, size = subprocess.check_output(command, env={**os.environ, **environment}).split()
    return float(taken), int(size) / 2**30


def run_jda(arguments: Sequence[str], environment: Mapping[str, str] = {}) -> tuple[float, float]:
    """Run the command in a new process. Returns its seconds, and its peak memory in GB."""
    return run_python(["-m", "jda", *arguments], environment)


class Run(NamedTuple):
    """What one command took and gave. A design from a log has its SNR on the held-out rows."""

    seconds: float
    gigabytes: float
    snr_db: float
    interval_db: list[float] | None

    def snr(self) -> str:
        ends = " ({:.2f} to {:.2f})".format(*self.interval_db) if self.interval_db else ""
        return f"{self.snr_db:.2f}{ends}"


class Installation(NamedTuple):
    """A folder that holds the package, one for its cache and results, and the log called LOG."""

    code: Path
    scratch: Path
    log: Path | None = None

    def design(self, options: str) -> Run:
        """Run `jda design` in a new process."""
        out = self.scratch / "out"
        environment = {
            "PYTHONPATH": str(self.code),
            "PYTHONSAFEPATH": "1",
            "JDA_CACHE_DIR": str(self.scratch / "cache"),
            "JAX_COMPILATION_CACHE_DIR": "",  # it would take the place of jda's cache
        }
        words = [str(self.log) if word == "LOG" else word for word in shlex.split(options)]
        cost = run_jda(["design", *words, "--force", "--out", str(out)], environment)
        report = json.loads((out / "report.json").read_text())
        shown = report.get("held_out") or report
        return Run(*cost, shown["snr_db"], shown.get("snr_interval_db"))

    def with_full_cache(self, options: str) -> Run:
        """Design, and do it again if the cache lacked a program."""
        before = self.cached()
        run = self.design(options)
        return run if self.cached() == before else self.design(options)

    def cached(self) -> set[Path]:
        """Return all that the cache holds, in its subfolders too."""
        return set((self.scratch / "cache").rglob("*"))


def example_log(folder: Path) -> Path:
    """Write the log of `jda example` into this folder."""
    log = folder / "log.csv"
    run_jda(["example", "--out", str(log)])
    return log


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def ms(value: float) -> str:
    """Format seconds as milliseconds, to about three figures."""
    return f"{1e3 * value:,.0f}" if value > 0.1 else f"{1e3 * value:.3g}"
