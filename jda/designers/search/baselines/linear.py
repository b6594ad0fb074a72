"""The best plain code on a link: a line, clipped at any peak, or a uniform quantizer."""

import itertools
from collections.abc import Sequence

import numpy as np

from jda import bounds
from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.designers.finishing.candidate import Candidate, ranked
from jda.designers.finishing.labels import with_words
from jda.designers.search.baselines.frame import Frame
from jda.grids.mesh import Mesh

GAIN_STEPS = 20
OVERDRIVES = (1.0, 2.5)  # where the link saturates, a steeper line may be another optimum


def linear(frame: Frame) -> Candidate:
    """Return the best affine code. Its gains are tuned to the optimal decoder."""
    problem, refiner = frame.problem, frame.refiner
    if problem.channel.symbols:
        return _uniform(frame)
    matrices, distortion = bounds.best_linear(problem)
    codes = [affine_encoders(frame, matrices)]
    if bounds.is_gaussian(problem) and problem.lam is None:
        return Candidate(tuple(codes[0]), "linear", np.log(distortion))
    if problem.scalar and problem.cost.homogeneous:
        signs = [np.copysign(1, g.item() * s) for g, s in zip(matrices, frame.scale, strict=False)]
        even = [frame.line(i).scaled(sign) for i, sign in enumerate(signs)]
        gains = OVERDRIVES[: 1 + problem.channel.saturates]
        codes += [[line.scaled(gain) for line in even] for gain in gains]
    steps = GAIN_STEPS if gains_free(frame) else 0
    return ranked(refiner.rebalance(Candidate(tuple(code), "linear"), steps) for code in codes)[0]


def gains_free(frame: Frame) -> bool:
    """Say whether the power limit leaves any choice of the encoders' gains."""
    problem = frame.problem
    if problem.csnr is None:
        return problem.lam is not None
    return problem.may_spare_power or (problem.senders > 1 and problem.shared_power)


def affine_encoders(frame: Frame, matrices: Sequence[np.ndarray]) -> list[Encoder]:
    """Return the encoders u = G (x - mean)."""
    encoders: list[Encoder] = []
    for matrix, (part, dim, _) in zip(matrices, frame.problem.terminals, strict=True):
        corners = frame.ends[:, part]
        u = (corners - frame.mean[part]) @ matrix.T
        if dim == 1:
            encoders.append(Polyline(corners[:, 0], u))
        else:
            mesh = Mesh.of_midpoints(corners[0], corners[1], [1] * dim)
            encoders.append(Patchwork(mesh, u.mean(0, keepdims=True), matrix[None]))
    return encoders


def _uniform(frame: Frame) -> Candidate:
    """Tune each quantizer's range and centre, with natural or Gray words."""
    from scipy import optimize

    senders, natural = frame.problem.senders, np.arange(frame.problem.channel.symbols or 0)

    def member(theta: np.ndarray, words: np.ndarray) -> Candidate:
        widths, centres = np.exp(theta[:senders].clip(-3, 3)), theta[senders:]
        lines = (frame.line(i, widths[i], centres[i]) for i in range(senders))
        return frame.refiner.measure(
            Candidate(tuple(with_words(e, words) for e in lines), "linear")
        )

    # Two quantizers do best with their thresholds interleaved.
    lags = np.linspace(0, 1, senders, endpoint=False) - (senders - 1) / senders / 2
    starts = [
        (np.r_[np.full(senders, np.log(width)), lags * width / len(natural)], words)
        for width, words in itertools.product((3.0, 4.5, 6.5), (natural, natural ^ natural >> 1))
    ]
    first, words = min(starts, key=lambda start: member(*start).cost)
    simplex = np.vstack([first, first + 0.15 * np.eye(len(first))])
    limits = {"initial_simplex": simplex, "fatol": 1e-4, "xatol": 0.05, "maxfev": 30 * len(first)}
    fit = optimize.minimize(
        lambda t: member(t, words).cost, first, method="Nelder-Mead", options=limits
    )
    return member(fit.x, words)
