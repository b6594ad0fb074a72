"""The law that fits a log: a Markov law for each sensor, and an autoregression over them all."""

from typing import NamedTuple

import numpy as np
import scipy

from jda.errors import InputError
from jda.measuring.log import Log
from jda.problems.distributions import RHO_LIMIT
from jda.problems.markov import SPAN, Autoregression, Markov

LEAST_STEPS = 100
COMPONENTS = 3
LEAST_SPREAD = 0.3  # of the rms: rounded readings have many steps of exactly zero
FITTED_STEPS = 30_000
GROWTH_LIMITS = (0.25, 2.0)
GROWTH_PRECISION = 4.0  # of a prior about 1, for logs with few gaps
HEADROOM = 1.25  # the span, over the farthest reading
MOST_ORDER, MOST_LAGS = 8, 16  # a filter's state is the order times the sensors
FITTED_ROWS = 30_000
RIDGES = 10.0 ** np.arange(1, 9)  # in rows; the first that gives a stable law is taken
LEAST_PAIRS = 30  # of readings, behind a correlation
LEAST_EIGENVALUE = 1e-4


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


class _Steps(NamedTuple):
    """For each row and sensor: the reading before it, and the part of the step that rho misses.

    Attributes:
        news: Scaled to one interval. NaN where the reading, or any before it, is missing.
        scales: What `news` was divided by.
        fresh: Marks the readings whose sensor also reported in the row before.
    """

    held: np.ndarray
    news: np.ndarray
    scales: np.ndarray
    fresh: np.ndarray


def fit_law(log: Log, order: int | None = None) -> Markov | Autoregression:
    """Return the law of a log's readings, by default at the order that Schwarz's criterion picks.

    Each sensor's own Markov law comes first. What that leaves of a step is regressed on the latest
    readings of all sensors, with a ridge that pulls towards the Markov laws.
    """
    laws = [fit_markov(log.column(k)) for k in range(len(log.names))]
    own = {
        name: np.array([getattr(law, name) for law in laws]).squeeze()
        for name in ("mean", "deviation", "span", "rho", "growth")
    }
    steps = _steps(log, **own)
    orders = range(1, min(MOST_ORDER, max(MOST_LAGS // len(laws), 1)) + 1)
    order = order or min(orders, key=lambda each: _criterion(steps, each))
    if order == len(laws) == 1:
        return laws[0]
    for ridge in RIDGES:
        coefficients, errors = _regressed(steps, order, ridge)
        coefficients += own["rho"].reshape(-1, 1) * np.eye(*coefficients.shape)
        law = Autoregression(
            coefficients=coefficients, interval=laws[0].interval, **own, **_noise(errors, steps)
        )
        if np.abs(np.linalg.eigvals(law.transition())).max() < (1 + own["rho"].max()) / 2:
            break
    return law


def _steps(log: Log, **own: np.ndarray) -> _Steps:
    x, rho = (log.rows - own["mean"]) / own["deviation"], own["rho"]
    index = np.arange(len(x))[:, None]
    clock = np.arange(float(len(x))) if log.gaps is None else log.gaps.cumsum()
    latest = np.maximum.accumulate(np.where(np.isfinite(x), index, -1))[:-1]
    kept = rho ** ((clock[1:, None] - clock[latest]).clip(0) ** own["growth"])
    held = np.where(latest < 0, 0, np.take_along_axis(x, latest, 0))
    scales = np.where((latest < 0) | (kept == 1), np.nan, np.sqrt((1 - kept**2) / (1 - rho**2)))
    return _Steps(held, (x[1:] - kept * held) / scales, scales, latest == index[:-1])


def _regressed(steps: _Steps, order: int, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what the regression adds to each lag's coefficients, and its errors."""
    count, sensors = steps.held.shape
    rows = np.arange(MOST_ORDER, count, -(-count // FITTED_ROWS))
    lags = np.hstack([steps.held[rows - k] for k in range(order)])
    # The latest row and the differences before it are far less alike than the lags.
    basis = np.eye(sensors * order) - np.eye(sensors * order, k=sensors)
    basis /= np.sqrt(np.mean((lags @ basis) ** 2, 0)) + 1e-12
    coefficients, errors = np.zeros((sensors, sensors * order)), np.full((count, sensors), np.nan)
    for k in range(sensors):
        known = np.isfinite(steps.news[rows, k])
        news, given = steps.news[rows[known], k], lags[known] @ basis
        given /= np.maximum(steps.scales[rows[known], k, None], 1)
        found = np.linalg.solve(given.T @ given + ridge * np.eye(len(basis)), given.T @ news)
        coefficients[k], errors[rows[known], k] = basis @ found, news - given @ found
    return coefficients, errors


def _criterion(steps: _Steps, order: int) -> float:
    errors = _regressed(steps, order, RIDGES[0])[1]
    counts = np.isfinite(errors).sum(0)
    misfit = counts * np.log(np.nanmean(errors**2, 0) + 1e-300)
    return float(np.sum(misfit + order * len(counts) * np.log(counts)))


def _noise(errors: np.ndarray, steps: _Steps) -> dict[str, np.ndarray]:
    """Return the innovations' part of the law. Each pair of sensors counts the rows that it has."""
    counted = 1.0 * (np.isfinite(errors) & steps.fresh)
    known = np.nan_to_num(errors) * counted
    squares = (known**2).T @ counted
    correlation = known.T @ known / np.sqrt(squares * squares.T + 1e-300)
    correlation = np.where(counted.T @ counted < LEAST_PAIRS, 0, correlation)
    np.fill_diagonal(correlation, 1)
    # Pairs from different rows need not fit together. How far they miss shows how exact they are.
    values, vectors = np.linalg.eigh(correlation)
    correlation = vectors * values.clip(max(LEAST_EIGENVALUE, -values[0])) @ vectors.T
    deviations = np.sqrt(np.nanmean(errors**2, 0) / correlation.diagonal())
    root = deviations[:, None] * np.linalg.cholesky(correlation)
    mixtures = [fit_scales(each[np.isfinite(each)], COMPONENTS, LEAST_SPREAD) for each in errors.T]
    weights, spreads = np.array(mixtures).swapaxes(0, 1)
    spreads *= (root.diagonal() / np.sqrt((weights * spreads**2).sum(1)))[:, None]
    return {"noise_gain": root / root.diagonal(), "weights": weights, "spreads": spreads}
