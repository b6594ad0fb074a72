"""`auto` against linear coding and the best sawtooth, on seeded random problems.

    python -m benchmarks.random_problems [--out DIR] [--count 20]

Designs are kept in DIR, and those that are there already are not made again.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import jda
from benchmarks.timing import print_table
from jda.cli.cache import use_compilation_cache

SETTINGS = ("side-info", "distributed", "difference", "side-info", "sum")


def random_problem(index: int) -> tuple[str, float, list[float], jda.Problem]:
    """Draw 1 - |rho| on a log scale from 1 to 0.001, and each CSNR from -5 to 35 dB."""
    rng, setting = np.random.default_rng([2016, index]), SETTINGS[index % len(SETTINGS)]
    rho = round(float(rng.choice([-1, 1]) * (1 - 10 ** rng.uniform(-3, 0))), 3)
    csnr = [round(float(rng.uniform(-5, 35)), 1)]
    if setting == "side-info":
        return setting, rho, csnr, jda.side_info(rho, csnr=csnr)
    if rng.random() < 0.5:
        csnr.append(round(float(np.clip(csnr[0] + rng.uniform(-6, 6), -5, 35)), 1))
    if setting == "distributed":
        return setting, rho, csnr, jda.distributed(rho, csnr=csnr)
    return setting, rho, csnr, jda.function_computation(setting, rho, csnr=csnr)


def rows(out: Path, count: int) -> Iterator[list[object]]:
    for index in range(count):
        setting, rho, csnr, problem = random_problem(index)
        paths = {method: out / f"{index}-{method}.npz" for method in ("auto", "sawtooth")}
        for method, path in paths.items():
            if not path.exists():
                jda.save(jda.design(problem, method=method), path)
        auto, sawtooth = (jda.load(path).report for path in paths.values())
        snr = auto["linear_snr_db"], sawtooth["snr_db"], auto["snr_db"]
        figures = [f"{value:.3f}" for value in (*snr, snr[2] - max(snr[:2]))]
        yield [setting, rho, ", ".join(map(str, csnr)), *figures, f"{auto['seconds']:.0f}"]
        jax.clear_caches()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/random"))
    parser.add_argument("--count", type=int, default=20)
    arguments = parser.parse_args()
    use_compilation_cache()
    header = ["Setting", "rho", "CSNR", "Linear", "Sawtooth", "auto", "Lead", "Seconds"]
    print_table(header, rows(arguments.out, arguments.count))
