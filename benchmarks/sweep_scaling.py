"""How a sweep's time and memory grow with its size, and what Dask adds to each design.

    python -m benchmarks.sweep_scaling

Each sweep runs in a fresh process, after one design that compiles the programs. The designs are
sawtooth codes for side information at rho = 0.9, at CSNRs from 5 dB up. They lie close enough to
share their programs; with a wide `--span` they do not, which tries the bound on memory.
"""

import argparse
import contextlib
import dataclasses
import importlib.util
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import jda
from benchmarks.peak import peak_bytes

STUDY, WORKERS = 10_000, 100
REQUEST: dict[str, Any] = {"rho": 0.9, "method": "sawtooth", "effort": "quick"}


@dataclasses.dataclass(frozen=True)
class Measurement:
    """One sweep. With Dask, the measured process holds the client and the scheduler.

    Attributes:
        seconds: From the first design's start until the last is saved.
        designing: The part of `seconds` that was spent in `jda.design`.
        cpu: The processor time of the measured process over `seconds`.
    """

    count: int
    seconds: float
    designing: float
    cpu: float
    peak_mb: float

    @property
    def overhead(self) -> float:
        """The seconds for each design that were not spent designing."""
        return (self.seconds - self.designing) / self.count


def measure(count: int, span: float, on_dask: bool) -> Measurement:
    """Run one sweep in this process."""
    clocks = []

    def note(stage: str, done: int, total: int) -> None:
        clocks.append((time.perf_counter(), time.process_time()))

    with contextlib.ExitStack() as stack:
        client = _one_worker(stack) if on_dask else None
        for csnr in (5.0, np.linspace(5, 5 + span, count)):
            clocks.clear()
            out = stack.enter_context(tempfile.TemporaryDirectory())
            result = jda.sweep(
                jda.side_info, out, csnr=csnr, client=client, progress=note, **REQUEST
            )
            if result.failures:
                raise jda.DesignError(str(result.failures[0]))
    seconds, cpu = np.subtract(clocks[-1], clocks[0])
    peak_mb = peak_bytes() / 2**20
    return Measurement(count, seconds, sum(row["seconds"] for row in result.rows), cpu, peak_mb)


def _one_worker(stack: contextlib.ExitStack) -> Any:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",  # or its HTTP port opens on every interface
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    return stack.enter_context(Client(stack.enter_context(cluster)))


def in_fresh_process(count: int, span: float, on_dask: bool = False) -> Measurement:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, count, span, on_dask).result()


def estimate(design: float, overhead: float, central: float) -> float:
    """Return the seconds for the large study: the workers or the client set the pace."""
    return max(STUDY * (design + overhead) / WORKERS, STUDY * central)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--counts", type=int, nargs=2, default=(10, 100), metavar="N")
    parser.add_argument("--span", type=float, default=0.1, help="the range of the CSNRs in dB")
    parser.add_argument(
        "--design-seconds",
        type=float,
        nargs="+",
        default=(10.0, 60.0),
        help="other times for one design, to make the estimate for",
    )
    options = parser.parse_args()
    if not importlib.util.find_spec("distributed"):
        parser.error('this needs Dask: pip install ".[cluster]"')
    small, large = (in_fresh_process(count, options.span) for count in options.counts)
    dask = in_fresh_process(large.count, options.span, on_dask=True)

    print("| Run | Designs | Time (s) | Overhead for each design (ms) | Peak memory (MB) |")
    print("|---|---|---|---|---|")
    for name, run in (("local", small), ("local", large), ("Dask, one worker", dask)):
        memory = f"{run.peak_mb:.0f}" + " (client and scheduler)" * (run is dask)
        print(f"| {name} | {run.count} | {run.seconds:.1f} | {1e3 * run.overhead:.0f} | {memory} |")
    central = dask.cpu / dask.count
    print(
        f"\n{large.count} designs take {large.seconds / small.seconds:.1f} times as long as "
        f"{small.count}, in {large.peak_mb / small.peak_mb:.2f} times the memory.\n"
        f"On Dask, o = {1e3 * dask.overhead:.0f} ms and c = {1e3 * central:.0f} ms.\n\n"
        f"Estimate for N = {STUDY:,} designs on W = {WORKERS} workers, max(N (t + o) / W, N c):"
    )
    for design in (dask.designing / dask.count, *options.design_seconds):
        print(f"  t = {design:.2g} s: {estimate(design, dask.overhead, central) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
