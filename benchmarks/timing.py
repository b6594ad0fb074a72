"""What the benchmarks share: clocks, child processes and Markdown tables."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax

from benchmarks import peak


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


def run_jda(arguments: Sequence[str], environment: Mapping[str, str] = {}) -> tuple[float, float]:
    """Run the command in a new process. Returns its seconds, and its peak memory in GB."""
    command = [sys.executable, peak.__file__, sys.executable, "-m", "jda", *arguments]
    taken, size = subprocess.check_output(command, env={**os.environ, **environment}).split()
    return float(taken), int(size) / 2**30


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def ms(value: float) -> str:
    """Format seconds as milliseconds, to about three figures."""
    return f"{1e3 * value:,.0f}" if value > 0.1 else f"{1e3 * value:.3g}"
