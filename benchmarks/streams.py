"""Streams beside their rivals on Gauss-Markov readings, and the time that their filters take.

python -m benchmarks.streams [TABLE ...] [--rows 0 1]
"""

import argparse
import functools
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import psutil

import jda
from benchmarks.timing import median_seconds, print_table
from jda.cli.cache import use_compilation_cache
from jda.designers.streams.plans import MapPlan, SensorPlan
from jda.designers.streams.scenarios import ModelScenario

SEED = 100
Row = list[Any]

MODELS: dict[str, list[dict[str, Any]]] = {
    "analog": [
        {"rho": 0.99, "csnr": 20},
        {"rho": 0.999, "csnr": 15},
        {"rho": 0.99, "csnr": 20, "packet_loss": 0.01},
        {"rho": 0.99, "csnr": 20, "packet_loss": 0.05, "burst": 3},
    ],
    "memory": [
        {"rho": 0.9, "csnr": 20, "memory": 1},
        {"rho": 0.99, "csnr": 20, "memory": 1},
        {"rho": 0.999, "csnr": 15, "memory": 1},
    ],
    "digital": [
        {"rho": 0.99, "bits": 3, "packet_loss": loss, "memory": 1} for loss in (0, 0.01, 0.05)
    ],
    "sensors": [
        {"rho": 0.99, "csnr": 15, "senders": count, "rho_space": 0.99, "packet_loss": loss}
        for count, loss in ((4, 0), (4, 0.01), (16, 0))
    ],
}


def models(cases: Sequence[dict[str, Any]]) -> Iterator[Row]:
    """The figures are those of each design's report. Recovery is the 99th percentile."""
    rivals, figures = ["Line or quantizer", "Pre-emphasis or DPCM"], ["Recovery", "Margin for loss"]
    yield ["Stream", *rivals, "jda", "Made by", "Slips in a million", *figures]
    for case in cases:
        report = jda.design(jda.stream(**case)).report
        keeping = report.get("emphasis_snr_db") or report["dpcm_snr_db"]
        margin = report["fragility"]["packet_loss"]
        yield [
            ", ".join(f"{name} {value}" for name, value in case.items() if value),
            *(f"{report['linear_snr_db']:.2f}", f"{keeping:.2f}"),
            "{:.2f} ({:.2f} to {:.2f})".format(report["snr_db"], *report["snr_interval_db"]),
            report["method"],
            f"{1e6 * report['slip_rate']:.0f}",
            ", ".join(str(each["p99"]) for each in report["recovery_steps"].values()),
            "none" if margin is None else f"{margin:.2g}",
        ]


def scaling() -> Iterator[Row]:
    """The time of one step of the Kalman filter that follows the folds of several sensors."""
    yield ["Sensors", "Microseconds a step"]
    for count in (2, 4, 8, 16, 32):
        problem = jda.stream(0.99, csnr=15, senders=count, rho_space=0.99)
        plan = MapPlan((SensorPlan(periods=(9.0, 12.0, 7.5)),) * count)
        code, rng = plan.candidate(ModelScenario(problem, 0, 0)).code, np.random.default_rng(SEED)
        x = problem.source.sample(rng, 4096)
        u = np.array([encoder(own) for encoder, own in zip(code.encoders, x.T, strict=True)])
        y = problem.transmit(u.ravel(), rng).reshape(u.shape)
        seconds = median_seconds(functools.partial(code.decoder, *y))[0]
        yield [count, f"{1e6 * seconds / len(x):.0f}"]


def decoding() -> Iterator[Row]:
    """Memory is NumPy's peak less the estimates, and how much the whole process grew."""
    yield ["Steps", "CPU seconds", "Steps a second", "Peak less output (kB)", "Process (kB)"]
    problem = jda.stream(0.99, csnr=20)
    code = jda.design(problem, method="sawtooth", effort="quick")
    rng, process = np.random.default_rng(SEED), psutil.Process()
    y = problem.transmit(code.encoders[0](problem.source.sample(rng, 500_000)), rng)
    for steps in (50_000, 500_000):
        began = time.process_time()
        code.decoder(y[:steps])
        seconds, before = time.process_time() - began, process.memory_info().rss
        tracemalloc.start()
        output = code.decoder(y[:steps]).nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        sizes = (peak - output, process.memory_info().rss - before)
        speed = f"{steps / seconds:,.0f}"
        yield [f"{steps:,}", f"{seconds:.2f}", speed, *(f"{size / 1e3:,.0f}" for size in sizes)]


TIMES = {"scaling": scaling, "decoding": decoding}
TABLES = (*MODELS, *TIMES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--rows", type=int, nargs="+", help="Only these rows, counted from 0.")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}: choose from {', '.join(TABLES)}")

    use_compilation_cache()

    def chosen(cases: Sequence[Any]) -> list[Any]:
        return [each for k, each in enumerate(cases) if k in (given.rows or [k])]

    for name in given.tables or TABLES:
        rows = models(chosen(MODELS[name])) if name in MODELS else TIMES[name]()
        print_table(next(rows), rows)


if __name__ == "__main__":
    main()
