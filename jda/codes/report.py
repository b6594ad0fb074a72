"""The figures of a design, beside those of linear coding and OPTA."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jda import bounds
from jda.codes.encoders import Encoder
from jda.codes.evaluation import Evaluation, evaluate
from jda.problems.problem import Problem

CONVENTION = (
    "SNR = 10 log10(n / D), where D is the total distortion and n the number of values estimated; "
    "CSNR = 10 log10(mean power for each channel use / noise variance)."
)
SILENCE = 1e-30  # stands for no power at all, which has no value in dB
PROMINENCE = 0.1  # of the largest: a smaller peak in the fall of D comes from the perturbation


def csnr_db(problem: Problem, powers: np.ndarray) -> np.ndarray:
    """Return each sender's E|U|^2 as a CSNR."""
    per_use = powers / np.array(problem.channel_dims) / problem.noise_variance
    return 10 * np.log10(np.maximum(per_use, SILENCE))


def figures(
    problem: Problem,
    result: Evaluation,
    trace: dict[str, np.ndarray] | None,
    linear: Sequence[Encoder],
) -> dict[str, Any]:
    """Return the part of a report that describes the code. `linear` is the best linear one."""
    csnr = csnr_db(problem, result.sent_powers)
    mean_csnr = 10 * np.log10(np.average(10 ** (csnr / 10), weights=problem.channel_dims))
    limited = problem
    if problem.lam is not None and not problem.control:  # compare at the power really used
        shared = np.ptp(problem.lam) == 0
        limited = dataclasses.replace(
            problem, lam=None, csnr=np.array([mean_csnr]) if shared else csnr
        )
    if bounds.is_gaussian(problem):
        linear_distortion = bounds.best_linear(limited)[1]
    else:
        linear_distortion = evaluate(limited, linear).distortion
    opta = bounds.opta_distortion(limited)
    report = {
        "setting": problem.setting,
        "distortion": result.distortion,
        "snr_db": bounds.snr_db(problem, result.distortion),
        "csnr_db": csnr.tolist(),
        "mean_csnr_db": float(mean_csnr),
        "linear_snr_db": bounds.snr_db(problem, max(linear_distortion, SILENCE)),
        "opta_snr_db": bounds.snr_db(problem, opta) if opta else None,
        "critical_temperatures": critical_temperatures(trace) if trace else [],
        "convention": CONVENTION,
    }
    if problem.lam is not None:
        report["lambda"] = problem.lam.tolist()
        report["cost"] = result.distortion + float(problem.lam @ result.powers)
    return report


def critical_temperatures(trace: dict[str, np.ndarray]) -> list[float]:
    """Return the temperatures of an anneal's phase transitions, hottest first.

    Where the models grow from one, these are the steps at which their count reaches a new high.
    A lattice has all its models from the start, and shows a transition as a peak in the fall of D.
    """
    T, counts = trace["T"], trace["models"].sum(1)
    if trace["models"][0].max() <= 2:
        highs = np.maximum.accumulate(np.r_[trace["models"].shape[1], counts])
        return T[np.diff(highs) > 0].tolist()
    if len(T) < 3:
        return []
    fall = -np.diff(np.log(np.maximum(trace["D"], SILENCE)))
    before = np.lib.stride_tricks.sliding_window_view(np.r_[0, 0, 0, fall[:-1]], 3)
    peaks = (fall > before[:, -1]) & (fall >= np.r_[fall[1:], np.inf])
    return T[1:][peaks & (fall - before.min(1) > PROMINENCE * fall.max())].tolist()
