"""How often the 99.9 % interval of a stream's simulation holds its SNR in the long run.

The truth is a closed form where there is one. Elsewhere it is a plain run, with nothing drawn more
often than in life, that is twenty times as long as the simulation.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

import jda
from experiments.common import drawing
from experiments.common.lab import Lab, Result, main

SAMPLES, SHORTER, PLAIN_RUN = 200_000, 20, 250_000
CODES: dict[str, tuple[str, dict[str, Any]]] = {
    "line": ("linear", {"rho": 0.99, "csnr": 20}),
    "weak line": ("linear", {"rho": 0.999, "csnr": 0}),
    "emphasis": ("linear", {"rho": 0.99, "csnr": 20, "memory": 1}),
    "slow emphasis": ("linear", {"rho": 0.9999, "csnr": -10, "memory": 1}),
    "3 lone sensors": ("linear", {"rho": 0.99, "csnr": 15, "memory": 1, "senders": 3}),
    "DPCM": ("linear", {"rho": 0.99, "bits": 3, "memory": 1}),
    "folds": ("sawtooth", {"rho": 0.99, "csnr": 20}),
    "digital folds": ("sawtooth", {"rho": 0.99, "bits": 3, "packet_loss": 0.05}),
    "4 sensors": ("sawtooth", {"rho": 0.99, "csnr": 15, "senders": 4, "rho_space": 0.99}),
}


class Case(NamedTuple):
    """A code, what changes in its link, and the steps of its plain run: 0 for a closed form."""

    code: str
    link: dict[str, Any]
    steps: int = 0

    @property
    def name(self) -> str:
        changes = (f"{key.replace('_', ' ')} {value:g}" for key, value in self.link.items())
        return ", ".join([self.code, *changes])


def bursts(share: float, length: float) -> dict[str, Any]:
    return {"packet_loss": share, "burst": length}


CASES = (
    Case("emphasis", bursts(0.002, 500)),
    Case("emphasis", {}),
    Case("emphasis", bursts(0.0002, 1000)),
    Case("emphasis", bursts(0.0005, 200)),
    Case("emphasis", bursts(0.02, 500)),
    Case("emphasis", {"packet_loss": 0.01}, 1_000_000),
    Case("line", {}),
    Case("line", bursts(0.002, 500)),
    Case("line", bursts(0.001, 50)),
    Case("line", bursts(0.01, 10)),
    Case("line", {"packet_loss": 0.3}, 1_000_000),
    Case("weak line", {}),
    Case("weak line", bursts(0.01, 1000)),
    Case("slow emphasis", {}),
    Case("3 lone sensors", {}),
    Case("3 lone sensors", bursts(0.002, 500)),
    Case("3 lone sensors", bursts(0.0005, 200)),
    Case("DPCM", {}, 1_000_000),
    Case("DPCM", {"packet_loss": 0.0005}, 4_000_000),
    Case("DPCM", {"packet_loss": 0.01}, 2_000_000),
    Case("DPCM", bursts(0.05, 3), 2_000_000),
    Case("DPCM", bursts(0.01, 50), 4_000_000),
    Case("DPCM", {"bit_error": 0.001}, 2_000_000),
    Case("folds", {}, 2_000_000),
    Case("folds", {"packet_loss": 0.01}, 2_000_000),
    Case("folds", bursts(0.05, 3), 1_000_000),
    Case("folds", bursts(0.02, 30), 2_000_000),
    Case("digital folds", {}, 1_000_000),
    Case("4 sensors", {}, 1_000_000),
    Case("4 sensors", {"packet_loss": 0.01}, 1_000_000),
)


def designed(code: str) -> jda.Design:
    method, stream = CODES[code]
    return jda.design(jda.stream(**stream), method=method, effort="quick")


def closed_form_db(design: jda.Design, packet_loss: float = 0.0, burst: float = 1.0) -> float:
    """Return the SNR of a linear code, whose report has Kalman's error e, under rare bursts.

    The k-th loss of a burst leaves an error of 1 - (1 - e) rho^(2k), and k is geometric. The few
    steps of recovery after it add about a hundredth to that, and are left out.
    """
    error, kept = 10 ** (-design.snr_db / 10), np.mean(design.problem.source.rho) ** 2
    in_burst = 1 - (1 - error) * kept / (burst * (1 - kept) + kept)
    return float(-10 * np.log10((1 - packet_loss) * error + packet_loss * in_burst))


def plain_run_db(design: jda.Design, link: dict[str, Any], steps: int, seed: int) -> float:
    """Return the SNR of a run that is written out here, so that it checks the library's."""
    problem, rng, errors = design.problem.with_link(**link), np.random.default_rng(seed), []
    for _ in range(steps // PLAIN_RUN):
        x = problem.source.sample(rng, PLAIN_RUN).reshape(PLAIN_RUN, -1)
        u = np.column_stack([each(own) for each, own in zip(design.encoders, x.T, strict=True)])
        estimates = design.decoder(*problem.transmit(u, rng).T)
        errors.append(np.mean((estimates.reshape(x.shape) - x) ** 2))
    return float(-10 * np.log10(np.mean(errors)))


def compared(design: jda.Design, case: Case, seed: int) -> dict[str, float]:
    """Return a simulation's SNR and interval, beside the truth."""
    samples = case.steps // SHORTER or SAMPLES
    found = jda.simulate(design, samples=samples, seed=seed, **case.link)
    if case.steps:
        true = plain_run_db(design, case.link, case.steps, seed)
    else:
        true = closed_form_db(design, **case.link)
    low, high = found.interval_db
    return {"snr_db": found.snr_db, "low": low, "high": high, "true": true}


def run(lab: Lab) -> Result:
    found = {}
    for seed, case in enumerate(lab.pick(CASES, CASES[:2])):
        design = lab.kept(f"stream-{case.code}", functools.partial(designed, case.code))
        compute = functools.partial(compared, design, case, seed)
        found[case.name] = lab.remembered(f"stream-{seed}", compute)
    snr, low, high, true = (
        np.array([each[key] for each in found.values()])
        for key in ("snr_db", "low", "high", "true")
    )
    covered = int(np.sum((low <= true) & (true <= high)))

    figure, (axes,) = drawing.panels(1)
    figure.set_size_inches(7, 1.5 + 0.18 * len(found))
    axes.errorbar(snr - true, list(found), xerr=[snr - low, high - snr], fmt=".", lw=1)
    axes.axvline(0, color="black", lw=0.8)
    axes.invert_yaxis()
    axes.set_xlabel("the simulated SNR and its interval, less the truth (dB)")
    axes.set_title(f"{covered} of {len(found)} intervals hold the truth")
    return figure, {"covered": covered, "cases": found}


if __name__ == "__main__":
    main(run)
