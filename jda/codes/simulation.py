"""A Monte Carlo check of a design, through its own encoders and decoder."""

import dataclasses

import jax
import numpy as np

from jda import bounds
from jda.codes.design import Design
from jda.codes.encoders import squeezed
from jda.codes.report import csnr_db
from jda.errors import DesignError, InputError
from jda.problems.distributions import Distribution, GaussianMixture, as_floats
from jda.problems.problem import Problem

CONFIDENCE, DEVIATIONS = 0.999, 3.29
WIDE_SHARE, WIDENING = 0.25, 4.0  # a quarter of the draws have four times the variance
CHUNK = 1 << 15


@dataclasses.dataclass(frozen=True)
class Simulation:
    """What a simulation measured. `interval_db` holds the true SNR with this `confidence`."""

    snr_db: float
    interval_db: tuple[float, float]
    confidence: float
    distortion: float
    csnr_db: list[float]
    samples: int


def transmit(
    design: Design, v: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Send source points `v` (n, dim) through `noise` (n, all channel uses).

    Returns the estimates (n, m), and each sender's channel inputs (n, its uses).
    """
    problem = design.problem
    sent = [e.at(v[:, part]) for e, part in zip(design.encoders, problem.parts, strict=False)]
    noises = np.split(noise, np.cumsum(problem.channel_dims)[:-1], axis=1)
    received = [u + n for u, n in zip(sent, noises, strict=True)]
    if problem.senders == 1 and problem.dims[1]:
        received.append(v[:, problem.parts[1]])
    return design.decoder(*map(squeezed, received)).reshape(len(v), -1), sent


def simulate(
    design: Design,
    *,
    samples: int = 1_000_000,
    seed: int = 0,
    csnr: float | None = None,
    problem: Problem | None = None,
) -> Simulation:
    """Measure a design's SNR and power on random draws.

    A wrong fold is rare and costly, and plain draws can miss it altogether. So Gaussian laws are
    sampled with wider tails, and each draw is weighted back.

    Args:
        csnr: Scale the noise to this mean CSNR in dB, and leave encoders and decoder as they are.
        problem: Draw from this problem instead of the design's own.
    """
    problem = problem or design.problem
    if (problem.dims, problem.channel_dims) != (design.problem.dims, design.problem.channel_dims):
        raise InputError("the problem's dimensions differ from the design's")
    if samples < 1000 or seed < 0:
        raise InputError("a simulation needs at least 1,000 samples, and a seed from 0 up")
    drop = 0.0 if csnr is None else design.report["mean_csnr_db"] - as_floats("CSNR", csnr, 0)
    if abs(drop) > 200:
        raise InputError(f"a CSNR of {csnr} dB is out of range")
    rng, totals = np.random.default_rng(seed), np.zeros(2 + problem.senders)
    for start in range(0, samples, CHUNK):
        count = min(CHUNK, samples - start)
        v, weight = _draw(problem.source, rng, count)
        noise, weights = _draw(problem.noise, rng, count * sum(problem.channel_dims))
        weight = weight * weights.reshape(count, -1).prod(1)
        estimates, sent = transmit(design, v, noise.reshape(count, -1) * 10 ** (drop / 20))
        with jax.enable_x64():
            truth = sent[0] if problem.control else problem.targets(v)
        error = weight * ((truth - estimates) ** 2 @ problem.weights)
        totals += [error.sum(), error @ error, *(weight @ (u**2).sum(1) for u in sent)]
    if not np.isfinite(totals).all():
        raise DesignError("the simulation went non-finite, so there is no result")
    mean, square, *powers = totals / samples
    margin = DEVIATIONS * np.sqrt((square - mean**2) / samples)
    low, high = (bounds.snr_db(problem, d) for d in (mean + margin, max(mean - margin, mean / 100)))
    return Simulation(
        snr_db=bounds.snr_db(problem, mean),
        interval_db=(low, high),
        confidence=CONFIDENCE,
        distortion=float(mean),
        csnr_db=(csnr_db(problem, np.array(powers)) - drop).tolist(),
        samples=samples,
    )


def _draw(law: Distribution, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return draws and their importance weights."""
    if not isinstance(law, GaussianMixture):
        return law.sample(rng, count), np.ones(count)
    wide = GaussianMixture(
        np.kron([1 - WIDE_SHARE, WIDE_SHARE], law.weights),
        np.concatenate([law.means, law.means]),
        np.concatenate([law.covariances, WIDENING * law.covariances]),
    )
    v = wide.sample(rng, count)
    return v, np.exp(law.log_density(v) - wide.log_density(v))
