"""Linear encoders with a linear decoder, on additive noise: a closed form (eq. 15)."""

import numpy as np
from numpy import linalg

from jda.grids.settings.planning import rms_inputs
from jda.problems.distributions import is_normal
from jda.problems.objective import FunctionTarget, LinearTarget
from jda.problems.problem import Problem

RANDOM_STARTS = 4


def is_gaussian(problem: Problem) -> bool:
    """Say whether closed forms hold: Gaussian source and noise, a linear target, an ideal link."""
    lossy = problem.side.loss or problem.link.loss_rate
    ideal = problem.channel.additive and problem.channel.peak is None and not lossy
    linear = isinstance(problem.target, LinearTarget)
    return ideal and linear and is_normal(problem.law) and is_normal(problem.noise)


def best_linear(problem: Problem) -> tuple[list[np.ndarray], float]:
    """Return each sender's G in the best code u = G (x - mean), and D under a linear decoder.

    For a Gaussian problem that decoder is optimal. A shared power limit is split at its best.

    >>> import jda
    >>> problem = jda.side_info(0.99, csnr=20)
    >>> round(problem.snr_db(best_linear(problem)[1]), 2)
    21.77
    """
    many = problem.senders > 2 or (problem.senders == 2 and problem.scalar)
    if many and problem.csnr is not None and not problem.access.interfere:
        return _many_lines(problem)
    covariance, terminals = problem.law.moments()[1], problem.terminals
    blocks = [covariance[each.part, each.part] for each in terminals]
    whiteners = [linalg.inv(linalg.cholesky(block)) for block in blocks]
    ends = np.cumsum([each.uses * each.dim for each in terminals])
    (fit, unexplained), rms = regression(problem), rms_inputs(problem)
    axes = np.eye(len(covariance))
    known, readers = axes[problem.side_part], [axes[each.part] for each in terminals]
    noise = np.diag([problem.noise_variance] * sum(problem.port_dims) + [0.0] * len(known))

    def code(theta: np.ndarray) -> tuple[list[np.ndarray], float, float]:
        rows = [r * row for r, row in zip(rms, np.split(theta, ends[:-1]), strict=True)]
        gains = problem.power_gains(np.array([row @ row for row in rows]))
        gains = np.minimum(gains, 1) if problem.access.interfere else gains
        matrices = [
            gain * row.reshape(-1, len(white)) @ white
            for gain, row, white in zip(gains, rows, whiteners, strict=True)
        ]
        sent = [sum(matrices[i] @ readers[i] for i in port) for port in problem.ports]
        seen = np.vstack([*sent, known])
        link = seen @ covariance
        error = covariance - link.T @ np.linalg.solve(link @ seen.T + noise, link)
        target = fit + problem.target.input_share * seen[:1]
        distortion = unexplained + problem.weights @ ((target @ error) * target).sum(1)
        paid = [g - problem.cost.free_slope * np.eye(*g.shape) for g in matrices]
        powers = [np.trace(g @ block @ g.T) for g, block in zip(paid, blocks, strict=True)]
        price = 0.0 if problem.lam is None else float(np.dot(problem.lam, powers))
        return matrices, distortion, price

    best = np.concatenate([np.eye(each.uses, each.dim).ravel() for each in terminals])
    fixed = problem.csnr is not None and len(problem.csnr) == len(best)
    if not fixed or problem.access.interfere:
        from scipy import optimize

        starts = np.random.default_rng(0).standard_normal((RANDOM_STARTS, len(best)))
        # On a shared channel the signs matter, and no descent changes one at full power.
        guides = fit[0], covariance[0], -fit[0] * covariance[0]
        starts = np.copysign(1.01, guides) if problem.access.interfere else np.abs(starts)
        fits = [
            optimize.minimize(lambda t: np.log(sum(code(t)[1:]) + 1e-300), start)
            for start in [best, *starts]
        ]
        best = min(fits, key=lambda fit: round(fit.fun, 7)).x
    matrices, distortion, _ = code(best)
    return matrices, float(distortion)


def _many_lines(problem: Problem) -> tuple[list[np.ndarray], float]:
    """Serve scalar senders with a channel each. D is convex in their powers, so one start does."""
    covariance, (fit, unexplained) = problem.law.moments()[1], regression(problem)
    deviations, limits = np.sqrt(np.diag(covariance)), problem.power_limits()
    correlation, fit = covariance / np.outer(deviations, deviations), fit * deviations
    costs = fit.T * problem.weights @ fit

    def measure(powers: np.ndarray) -> tuple[float, np.ndarray]:
        """Return D, and its slope in each power."""
        seen = correlation * (powers / problem.noise_variance)
        error = np.linalg.solve(np.eye(len(powers)) + seen, correlation)
        weighted = error @ costs
        return unexplained + np.trace(weighted), -(weighted * error).sum(1) / problem.noise_variance

    def split(roots: np.ndarray) -> np.ndarray:
        return limits.sum() * roots**2 / (roots @ roots)

    def log_distortion(roots: np.ndarray) -> tuple[float, np.ndarray]:
        distortion, slope = measure(powers := split(roots))
        slope = slope * limits.sum() - slope @ powers
        return np.log(distortion), 2 * roots * slope / (roots @ roots) / distortion

    powers, slopes = limits, measure(limits)[1]
    if problem.shared_power and not np.allclose(slopes, slopes[0], 1e-9, 0):  # or even is best
        from scipy import optimize

        start, exact = np.ones(len(limits)), {"ftol": 1e-12, "gtol": 1e-9}
        best = optimize.minimize(log_distortion, start, jac=True, method="L-BFGS-B", options=exact)
        powers = split(best.x)
    return list((np.sqrt(powers) / deviations).reshape(-1, 1, 1)), float(measure(powers)[0])


def regression(problem: Problem) -> tuple[np.ndarray, float]:
    """Return the best linear fit of the targets on the source, and the distortion it leaves."""
    if not isinstance(problem.target, FunctionTarget):
        return np.asarray(problem.targets(np.eye(problem.source.dim))).T, 0.0
    v = problem.law.sample(np.random.default_rng(0), 50_000)
    t = problem.targets(v)
    v, t = v - v.mean(0), t - t.mean(0)
    fit = np.linalg.lstsq(v, t)[0]
    return fit.T, float((t - v @ fit).var(0) @ problem.weights)
