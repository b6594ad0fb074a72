"""The least distortion of any code at any delay (eq. 16 to 21), or a bound on it."""

import numpy as np
from numpy import linalg

from jda.bounds.linear import regression
from jda.problems.distributions import is_normal
from jda.problems.objective import LinearTarget
from jda.problems.problem import Problem


def opta_distortion(problem: Problem) -> float | None:
    """Return the least D of any code at any delay, or None where no valid bound is known.

    It needs Gaussian sources and a linear target, with a CSNR on an ideal Gaussian channel or with
    a digital link, which may lose packets. Senders on channels of their own must be two, with both
    sources estimated.

    >>> import jda
    >>> round(float(-10 * np.log10(opta_distortion(jda.distributed(0.99, csnr=20)) / 2)), 2)
    28.54
    """
    limits, uses = problem.power_limits(), np.array(problem.channel_dims)

    def capacities(powers: np.ndarray) -> np.ndarray:
        return uses * problem.link.capacity(powers / uses)

    powered = problem.channel.symbols or (limits is not None and problem.channel.peak is None)
    gaussian = isinstance(problem.target, LinearTarget) and is_normal(problem.law)
    if not (powered and gaussian) or problem.side.loss or problem.link.capacity(1.0) is None:
        return None
    rates = capacities(uses if limits is None else limits)
    covariance = problem.law.moments()[1]
    if len(problem.ports) == 1:
        rate = _summed_capacity(problem, limits) if problem.access.interfere else rates[0]
        read = slice(problem.side_part.start)
        given = linalg.cholesky(linalg.inv(linalg.inv(covariance)[read, read]))
        loading = np.sqrt(problem.weights)[:, None] * regression(problem)[0][:, read]
        return water_filling(linalg.svdvals(loading @ given) ** 2, rate)
    if problem.setting != "distributed" or problem.dims != (1, 1):
        return None
    costs = np.asarray(problem.weights) * np.diag(covariance)
    square = covariance[0, 1] ** 2 / np.diag(covariance).prod()
    if not problem.shared_power:
        return _two_terminals(square, costs, rates)

    def distortion(share: float) -> float:
        powers = limits.sum() * np.array([share, 1 - share])
        return _two_terminals(square, costs, capacities(powers))

    if np.isclose(costs[0], costs[1], 1e-12, 0) and uses[0] == uses[1]:  # D is convex in the share
        return distortion(0.5)
    from scipy import optimize

    inside = optimize.minimize_scalar(distortion, bounds=(0, 1), options={"xatol": 1e-9})
    return min(float(inside.fun), distortion(0.0), distortion(1.0))


def _summed_capacity(problem: Problem, limits: np.ndarray) -> float:
    """Return the most that a shared channel can carry from these sources.

    Functions of two Gaussians correlate no more than the Gaussians do, which limits the power of
    the sum. `docs/shared-channel.md` has the closed form that follows for two equal senders.
    """
    covariance = problem.law.moments()[1]
    deviations = np.sqrt(np.diag(covariance))
    correlations = np.abs(covariance) / np.outer(deviations, deviations)
    power = np.sqrt(limits) @ correlations @ np.sqrt(limits)
    if problem.shared_power:
        power = np.linalg.eigvalsh(correlations)[-1] * limits.sum()
    return float(problem.link.capacity(power))


def water_filling(variances: np.ndarray, rate: float, shares: np.ndarray | float = 1.0) -> float:
    """Return the distortion of independent Gaussians at `rate` nats in all (eq. 16, 17).

    Each counts with its share, as the bands of a spectrum do with their widths.
    """
    order = np.argsort(-variances)[: np.count_nonzero(variances > 0)]
    ordered, shares = variances[order], np.broadcast_to(shares, variances.shape)[order]
    logs = ((shares * np.log(ordered)).cumsum() - 2 * rate) / shares.cumsum()
    return float(shares @ np.minimum(ordered, np.exp(logs).max(initial=0)))


def _two_terminals(square: float, costs: np.ndarray, rates: np.ndarray) -> float:
    """Return the least weighted distortion in the region of eq. 18 to 21; `square` is rho^2."""
    shrink = np.exp(-2 * rates)
    least = (1 - square + square * shrink[::-1]) * shrink
    product = shrink.prod() * (1 - square + square * shrink.prod())  # eq. 20, solved for D1 D2
    first = np.sqrt(product * costs[1] / costs[0])
    first = np.clip(first, least[0], max(least[0], product / least[1]))
    return float(costs @ [first, max(least[1], product / first)])
