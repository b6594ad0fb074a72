"""How time and memory grow with the senders: ``python -m benchmarks.networks [SENDERS...]``.

Each design runs in a fresh process, at rho 0.99 and 15 dB. Times are processor times. The run fails
if 64 senders take over 12 times as long as 8, to design or to decode, or any size takes over 4 GB.
"""

import argparse
import multiprocessing
import sys
import time

import numpy as np

import jda
from benchmarks.peak import peak_bytes
from benchmarks.timing import print_table

ROWS, ROUNDS = 10_000, 5
MOST_RATIO, MOST_GIGABYTES = 12, 4


def designed(senders: int) -> tuple[jda.Design, float, float]:
    """Return a design, the seconds that it took, and the peak gigabytes, decoding included."""
    began = time.process_time()
    code = jda.design(jda.distributed(0.99, senders=senders, csnr=15))
    return code, time.process_time() - began, peak_bytes() / 2**30


def decoding(code: jda.Design) -> float:
    """Return the seconds to decode `ROWS` rows."""
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.99**0.5, ROWS) + rng.normal(0, 0.1, (len(code.encoders), ROWS))
    y = [e(own) + rng.standard_normal(ROWS) for e, own in zip(code.encoders, x, strict=True)]
    began = time.process_time()
    code.decoder(*y)
    return time.process_time() - began


def three_senders(guard: bool) -> list[str]:
    """Return what the guard against a silent sender costs and gives, as a row."""
    problem = jda.distributed(0.99, senders=3, csnr=10)
    report = jda.design(problem, method="in-turn", effort="quick", guard_silence=guard).report
    figures = f"{report['snr_db']:.2f}", f"{min(report['silent_snr_db']):.1f}"
    return ["Guarded" if guard else "Not guarded", *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("senders", nargs="*", type=int, help="sizes besides 8 and 64")
    sizes = sorted({8, 64, *parser.parse_args().senders})
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        codes, seconds, peaks = zip(*pool.map(designed, sizes, chunksize=1), strict=True)
    # The sizes take turns, so that a busy spell slows all alike.
    decodes = np.median([[decoding(code) for code in codes] for _ in range(ROUNDS)], axis=0)
    reports = [code.report for code in codes]
    found = dict(zip(sizes, zip(seconds, decodes, peaks, reports, strict=True), strict=True))
    header = ["Senders", "SNR, dB", "Linear, dB", "Worst silence, dB", "Design, s"]
    print_table(
        [*header, "Decode a row, µs", "Peak, GB"],
        (
            [
                senders,
                "{:.2f} ({:.2f} to {:.2f})".format(report["snr_db"], *report["snr_interval_db"]),
                f"{report['linear_snr_db']:.2f}",
                f"{min(report['silent_snr_db']):.1f}",
                f"{designing:.0f}",
                f"{decode / ROWS * 1e6:.1f}",
                f"{peak:.2f}",
            ]
            for senders, (designing, decode, peak, report) in found.items()
        ),
    )
    print_table(
        ["Three senders", "SNR, dB", "Worst silence, dB"], map(three_senders, (True, False))
    )
    ratios = np.divide(found[64][:2], found[8][:2])
    print("\n64 senders against 8: {:.1f} times to design, {:.1f} to decode".format(*ratios))
    if max(ratios) > MOST_RATIO or max(each[2] for each in found.values()) > MOST_GIGABYTES:
        sys.exit(f"that is over {MOST_RATIO} times, or over {MOST_GIGABYTES} GB")


if __name__ == "__main__":
    main()
