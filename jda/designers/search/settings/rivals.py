"""The Gaussian law of measured rows, and the plain codes for two columns of them at any power."""

import dataclasses
import functools
import operator
from collections.abc import Sequence

import jax
import numpy as np

from jda import bounds
from jda.codes.encoders import Polyline
from jda.codes.memoryless import MemorylessCode
from jda.designers.base import Rival
from jda.measuring.evaluation import evaluate
from jda.measuring.solution import Solution
from jda.problems.distributions import GaussianMixture, gaussian_mixture
from jda.problems.problem import Problem

TABLE_REACH = 5.0  # deviations: the tables of a Gaussian law end soon after
FAINT, FAINT_REACH = 1e-6, 2.5  # a wide copy's weight, and the farthest row in its deviations
LINE_REACH = 1e4  # deviations, which is as good as no end
SILENT = 1e-3  # of the loudest sender's input
LEAST_VARIANCE = 2e-4  # along any direction of the standardised pair: it bounds the grids


def fit_gaussian(rows: np.ndarray) -> GaussianMixture:
    """Return the Gaussian with the mean and covariance of `rows`."""
    mean, axes = principal_axes(rows)
    return gaussian_mixture([1.0], mean[None], (axes @ axes.T)[None])


def principal_axes(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and as columns the cloud's long and short axes, one deviation each."""
    variances, directions = np.linalg.eigh(np.corrcoef(rows.T))
    axes = directions * np.sqrt(np.maximum(variances, LEAST_VARIANCE))
    return rows.mean(0), rows.std(0)[:, None] * axes[:, ::-1]


def normal_law(rows: np.ndarray) -> GaussianMixture:
    """Return the rows' Gaussian law, with a faint wide copy if its tables would clip them."""
    law = fit_gaussian(rows)
    mean, covariance = law.moments()
    white = np.linalg.solve(np.linalg.cholesky(covariance), (rows - mean).T)
    if (reach := np.linalg.norm(white, axis=0).max()) <= TABLE_REACH + 0.5:
        return law
    covariances = np.stack([covariance, (reach / FAINT_REACH) ** 2 * covariance])
    return gaussian_mixture([1 - FAINT, FAINT], np.stack([mean, mean]), covariances)


def amplified(plain: Solution[Problem]) -> Rival[Problem]:
    """Return a plain code at other gains, with the best decoder for its problem's law."""
    problem, encoders = plain.problem, _sounding(plain)
    priced = dataclasses.replace(problem, csnr=None, lam=np.ones(problem.senders))  # no limit

    @functools.cache
    def code(gains: tuple[float, ...]) -> MemorylessCode:
        if set(gains) == {1} and all(map(operator.is_, encoders, plain.encoders)):
            return MemorylessCode(problem, plain.encoders, plain.decoder)
        with jax.enable_x64():
            found = evaluate(priced, list(map(Polyline.scaled, encoders, gains)))
        return MemorylessCode(problem, found.encoders, found.decoder)

    return lambda gains: code(tuple(gains))


def linear_coding(plain: Solution[Problem], rows: np.ndarray) -> Rival[Problem]:
    """Return the plain code at other gains. On an ideal link it is exactly linear, without end."""
    problem = dataclasses.replace(plain.problem, source=fit_gaussian(rows))
    if not bounds.is_gaussian(problem):
        return amplified(plain)
    mean, covariance = problem.law.moments()
    deviation = np.sqrt(covariance.diagonal())
    sizes = np.array([_size(each, problem, i) for i, each in enumerate(_sounding(plain))])
    correlation, axes = covariance / np.outer(deviation, deviation), np.eye(len(mean))
    wanted = np.asarray(problem.targets(axes)).T

    def code(gains: np.ndarray) -> MemorylessCode:
        slopes, side, ports = gains * sizes, problem.side_part, problem.ports
        seen = np.vstack([*(sum(slopes[i] * axes[i] for i in port) for port in ports), axes[side]])
        noise = np.diag([problem.noise_variance] * len(ports) + [0.0] * problem.side_dim)
        link = seen @ correlation
        weights = np.linalg.solve(link @ seen.T + noise, link) * deviation
        centre = np.r_[[problem.noise.moments()[0][0]] * len(ports), mean[side]]
        scale = np.r_[np.ones(len(ports)), deviation[side]]

        def decoder(*received: np.ndarray) -> np.ndarray:
            return (mean + (np.column_stack(received) - centre) / scale @ weights) @ wanted.T

        lines = tuple(_line(problem, i, slope) for i, slope in enumerate(slopes))
        return MemorylessCode(problem, lines, decoder)

    return code


def _size(line: Polyline, problem: Problem, sender: int) -> float:
    """Return how far a line rises over one deviation of its sender's readings."""
    mean, covariance = problem.source.moments()
    ends = line(mean[sender] + np.sqrt(covariance[sender, sender]) * np.array([-0.5, 0.5]))
    return float(ends[1] - ends[0])


def _line(problem: Problem, sender: int, size: float, reach: float = LINE_REACH) -> Polyline:
    (mean, covariance), ends = problem.source.moments(), np.array([-reach, reach])
    return Polyline(mean[sender] + np.sqrt(covariance[sender, sender]) * ends, size * ends[:, None])


def _sounding(plain: Solution[Problem]) -> Sequence[Polyline]:
    """Return the encoders, with a line in place of a silent one, which no gain would raise."""
    problem, lines = plain.problem, list(plain.encoders)
    sizes = np.array([_size(line, problem, i) for i, line in enumerate(lines)])
    loudest = np.abs(sizes).argmax()
    for i in np.flatnonzero(np.abs(sizes) < SILENT * abs(sizes[loudest])).tolist():
        sign = np.copysign(1, problem.source.moments()[1][i, loudest])
        lines[i] = _line(problem, i, sign * sizes[loudest], TABLE_REACH)
    return lines
