"""The closed forms that a stream's code is compared with: Kalman's, and OPTA."""

import numpy as np

from jda.bounds.opta import water_filling
from jda.codes.kalman_filter import KalmanFilter
from jda.designers.streams.race import Candidate
from jda.problems.autoregression import Autoregression
from jda.problems.distributions import is_normal
from jda.problems.stream import Stream

SETTLED = 4096  # steps after which a Kalman filter's variance no longer changes


def closed_form(candidate: Candidate) -> float | None:
    """Return Kalman's distortion, if it is the code's: all linear and Gaussian, and none lost."""
    problem, decoder = candidate.code.problem, candidate.code.decoder
    source, law = problem.source, Autoregression.of(problem.source)
    channel = problem.channel
    ideal = channel.additive and is_normal(problem.noise) and not problem.link.loss
    pairs = zip(candidate.code.encoders, np.ravel(source.span), strict=True)
    straight = all(
        len(line.x) == 2 and np.ptp(line.x) > 1.999 * span for e, span in pairs for line in e.maps
    )
    if law.weights.shape[1] > 1 or not (ideal and straight):
        return None
    if isinstance(decoder, KalmanFilter):
        return float(np.sum(decoder.track(*np.zeros((law.sensors, SETTLED))).variance[-1]))
    csnr = problem.power / problem.noise_variance
    return float(problem.signal) * kalman_distortion(float(source.rho), csnr)


def kalman_distortion(rho: float, power: float) -> float:
    """Return the steady error of a linear encoder and Kalman's filter, at unit variances.

    >>> round(float(-10 * np.log10(kalman_distortion(0.99, 100))), 2)
    21.37
    """
    half = (1 - rho**2) * (1 + power) / 2
    return float((1 - rho**2) / (half + np.sqrt(half**2 + power * rho**2 * (1 - rho**2))))


def opta_distortion(problem: Stream) -> float | None:
    """Return a Gauss-Markov stream's least distortion at any delay, by reverse water-filling.

    Several sensors are taken as one, with all their readings and links.
    """
    law, capacity = Autoregression.of(problem.source), problem.link.capacity(problem.power)
    if capacity is None or law.order > 1:
        return None
    rho, place = abs(float(law.rho.ravel()[0])), (np.arange(20_000) + 0.5) / 20_000
    angle, weights = np.pi * place**3, place**2  # the spectrum's peak is narrow
    modes = np.linalg.eigvalsh(law.step_covariance)[:, None]
    spectrum = modes / (1 - 2 * rho * np.cos(angle) + rho**2)
    shares = np.tile(weights / weights.sum() / len(modes), len(modes))
    return float(problem.signal * water_filling(spectrum.ravel(), capacity, shares))
