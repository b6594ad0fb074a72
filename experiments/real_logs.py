"""Every table on real logs in the manual.

    python -m experiments.real_logs HOUSE BUOY [--only TABLE ...] [--out DIR] [--quick]

HOUSE is `testing.csv` from L. M. Candanedo, V. Feldheim and D. Deramaix, "Data driven prediction
models of energy use of appliances in a low-energy house", Energy and Buildings 140 (2017), 81-97
(GitHub: LuisM78/Appliances-energy-prediction-data). BUOY is the year 2012 of buoy 44005, from the
US National Data Buoy Center (GitHub: mgimond/ES218).

After an interruption, the same command goes on.
"""

import argparse
import dataclasses
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jda
from benchmarks.timing import print_table
from experiments.common.lab import Lab, Numbers

CSNR, SETTLING, PASSES = 15.0, 50, 20
HOUSE = ("T6", "T_out", "T7", "T9")
PAIRS = {"side-info": ("T6", "T_out"), "distributed": ("T7", "T9")}
Rows = Iterator[Iterable[Any]]


class Logs(NamedTuple):
    """The two files, and where their designs are kept."""

    house: Path
    buoy: Path
    lab: Lab

    def read(self, columns: tuple[str, ...], setting: str = "stream") -> Any:
        if columns[0] not in HOUSE:
            return jda.read_log(self.buoy, columns)
        return jda.read_log(self.house, columns, time="date" if setting == "stream" else None)

    def design(
        self, setting: str, columns: tuple[str, ...], csnr: float = CSNR, **options: Any
    ) -> jda.Design:
        def make() -> jda.Design:
            log, effort = self.read(columns, setting), self.lab.pick("normal", "quick")
            with warnings.catch_warnings(action="ignore", category=jda.DataWarning):  # reported
                return jda.design_from_data(setting, log, csnr=csnr, effort=effort, **options)

        words = setting, *columns, f"{csnr:.2f}", *options.values()
        return self.lab.kept("-".join(map(str, words)), make)


def figures(*values: float) -> list[str]:
    return [f"{value:z.2f}" for value in values]


def gain(verdict: Numbers) -> str:
    return "{} ({} to {})".format(*figures(verdict["gain_db"], *verdict["gain_interval_db"]))


def errors(sizes: Numbers) -> str:
    """Return the first target's rms and largest error."""
    return f"{sizes['rms'][0]:.2f}, {sizes['max'][0]:.1f}"


def pairs(logs: Logs) -> Rows:
    yield "Code", "Rows", "CSNR", "SNR", "Gain (90 % interval)", "Error, °C", "Linear error, °C"
    for setting, columns in PAIRS.items():
        report = logs.design(setting, columns).report
        for rows, verdict in (("Held out", report["held_out"]), ("Later", report["later"])):
            yield (
                f"`{setting}` {', '.join(columns)}",
                rows,
                *figures(verdict["mean_csnr_db"], verdict["snr_db"]),
                gain(verdict),
                *map(errors, (verdict["error"], verdict["linear_error"])),
            )


def settled(design: jda.Design, x: np.ndarray) -> list[str]:
    """Return the CSNR and the SNR of a run over `x`, without the receiver's first steps."""
    u = design.encoders[0](x)
    noises = np.random.default_rng(0).standard_normal((PASSES, len(u)))
    misses = np.array([design.decoder(u + noise) - x for noise in noises])[:, SETTLING:]
    ratios = np.nanmean(u[SETTLING:] ** 2), np.nanvar(x[SETTLING:]) / np.nanmean(misses**2)
    csnr_db, snr_db = 10 * np.log10(ratios)
    return figures(csnr_db, snr_db)


def streams(logs: Logs) -> Rows:
    names = "CSNR", "SNR", "Line", "Pre-emphasis", "Gain (90 % interval)", "Worst quarter's gain"
    yield "Column", "Memory", "Method", *names, f"From step {SETTLING}: CSNR, SNR"
    for column in ("ATMP", "PRES"):
        for memory in (0, 1):
            design = logs.design("stream", (column,), memory=memory)
            report, held = design.report, design.report["held_out"]
            keys = "mean_csnr_db", "snr_db", "linear_snr_db", "emphasis_snr_db"
            latest = logs.read((column,)).series[held["first_row"] - 1 :, 0]
            yield (
                f"`{column}`",
                memory,
                report["method"],
                *figures(*(held[key] for key in keys)),
                gain(held),
                *figures(min(each["gain_db"] for each in report["periods"] if each)),
                ", ".join(settled(design, latest)),
            )


def alone(logs: Logs, column: str, csnr: float, late: slice) -> float:
    """Return the distortion of one column's own stream, where it really uses this CSNR.

    Its limit is moved to within a dB of that, and the noise makes up the rest.
    """
    log, limit = logs.read((column,)), CSNR
    for _ in range(2):
        design = logs.design("stream", (column,), limit)
        if abs(excess := design.report["held_out"]["mean_csnr_db"] - csnr) < 1:
            break
        limit -= excess
    rows = dataclasses.replace(log, series=log.series[late], times=log.times[late])
    return jda.score(design, rows, samples=50_000, noise_gain=10 ** (excess / 20)).distortion


def sensors(logs: Logs) -> Rows:
    yield "Method", "Each sensor's CSNR", "Together", "Four separate streams"
    report = logs.design("stream", HOUSE).report
    held = report["held_out"]
    late, powers = slice(held["first_row"] - 1, None), held["csnr_db"]
    apart = sum(alone(logs, *each, late) for each in zip(HOUSE, powers, strict=True))
    snrs = held["snr_db"], held["snr_db"] + 10 * np.log10(held["distortion"] / apart)
    yield report["method"], ", ".join(figures(*powers)), *figures(*snrs)


TABLES = {table.__name__: table for table in (pairs, streams, sensors)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("house", type=Path)
    parser.add_argument("buoy", type=Path)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, help="default: all")
    parser.add_argument("--quick", action="store_true", help="quick designs, saved in OUT/quick")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    given = parser.parse_args(arguments)
    logs = Logs(given.house, given.buoy, Lab(given.out, given.quick))
    for name in given.only:
        rows = TABLES[name](logs)
        print_table(list(next(rows)), map(list, rows))


if __name__ == "__main__":
    main()
