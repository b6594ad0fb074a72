"""The Markov law that fits one column of readings."""

import numpy as np
import scipy

from jda.errors import InputError
from jda.measuring.log import Log
from jda.problems.distributions import RHO_LIMIT
from jda.problems.markov import SPAN, Markov

LEAST_STEPS = 100
COMPONENTS = 3
LEAST_SPREAD = 0.3  # of the rms: rounded readings have many steps of exactly zero
FITTED_STEPS = 30_000
GROWTH_LIMITS = (0.25, 2.0)
GROWTH_PRECISION = 4.0  # of a prior about 1, for logs with few gaps
HEADROOM = 1.25  # the span, over the farthest reading


def fit_markov(log: Log) -> Markov:
    """Return the law with the log's mean and variance, and with steps like its own."""
    clock = np.arange(float(len(log))) if log.gaps is None else log.gaps.cumsum()
    x, gaps = log.values[:, 0], np.diff(clock[log.sound])
    before, after, gaps = x[:-1][gaps > 0], x[1:][gaps > 0], gaps[gaps > 0]
    if len(gaps) < LEAST_STEPS or (before == after).all():
        raise InputError(
            f"column {log.names[0]!r} must change, and have {LEAST_STEPS} readings at distinct "
            "times, in the rows that are fitted"
        )
    mean, deviation = x.mean(), x.std()
    stride = -(-len(gaps) // FITTED_STEPS)
    before, after = ((v[::stride] - mean) / deviation for v in (before, after))
    gaps, squares = gaps[::stride], (after - before) ** 2 + 1e-12

    def misfit(guess: np.ndarray) -> float:
        """The Gaussian likelihood of the differences, whose variance is 2 (1 - rho ** gap)."""
        variance = -2 * np.expm1(-np.exp(guess[0]) * gaps ** guess[1])
        prior = GROWTH_PRECISION * (guess[1] - 1) ** 2 / len(gaps)
        return float(np.mean(np.log(variance) + squares / variance) + prior)

    limits = np.log(-np.log([RHO_LIMIT, 1e-3])), GROWTH_LIMITS
    start = np.clip(np.log(squares.mean() / 2), *limits[0]), 1.0
    rate, growth = scipy.optimize.minimize(misfit, start, bounds=limits).x
    rho = np.exp(-np.exp(rate))
    kept = rho ** (gaps**growth)
    steps = (after - kept * before) * np.sqrt((1 - rho**2) / (1 - kept**2))
    weights, spreads = fit_scales(steps, COMPONENTS, LEAST_SPREAD)
    spreads *= deviation * np.sqrt((1 - rho**2) / (weights @ spreads**2))
    span = max(SPAN * deviation, HEADROOM * np.abs(x - mean).max())
    interval = None if log.interval is None else np.array(log.interval)
    mean, deviation, span, rho, growth = map(np.array, (mean, deviation, span, rho, growth))
    return Markov(mean, deviation, span, rho, weights, spreads, interval, growth)


def fit_scales(
    values: np.ndarray, components: int, least: float, rounds: int = 100
) -> tuple[np.ndarray, np.ndarray]:
    """Fit Gaussians of mean zero by EM. Returns weights, and deviations of `least` rms or more.

    >>> fit_scales(np.array([-2.0, 2.0]), 1, 0.5)
    (array([1.]), array([2.]))
    """
    scale = np.mean(values**2)
    squares = values[:, None] ** 2 / scale
    weights, variances = 0.2 ** np.arange(components), 0.4 * 5.0 ** np.arange(components)
    for _ in range(rounds):
        fit = np.log(weights / np.sqrt(variances)) - squares / (2 * variances)
        share = np.exp(fit - fit.max(1, keepdims=True)) + 1e-12
        share /= share.sum(1, keepdims=True)
        weights = share.mean(0)
        variances = np.maximum((share * squares).mean(0) / weights, least**2)
    return weights, np.sqrt(variances * scale)
