"""Maps drawn in standard units, their place on a setting's link, and the plainest of them."""

import itertools
from collections.abc import Callable, Sequence

import jax
import numpy as np

from jda import bounds
from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.designers import waves
from jda.designers.finishing.candidate import Candidate, ranked
from jda.designers.finishing.finisher import with_words
from jda.designers.finishing.forms import as_polyline
from jda.designers.finishing.refiner import Refiner
from jda.errors import InputError
from jda.grids.mesh import Mesh
from jda.grids.settings.grid import Grid
from jda.grids.settings.planning import rms_inputs
from jda.grids.settings.system import discretize_setting
from jda.problems.problem import Problem

TAIL = 1e-13  # a structured map keeps its form out to this probability
GAIN_STEPS = 20
OVERDRIVES = (1.0, 2.5)  # where the link saturates, a steeper line may be another optimum


class Frame:
    """Standard units count deviations from the mean, in the direction of the first source.

    Attributes:
        refiner: It fits maps to the link on the `grid`, and measures them.
        scale: Each coordinate's deviation, negative if it moves against the first.
        ends: The corners of the source's box.
        rms: Each sender's likely rms input.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        system = discretize_setting(problem, grid)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(system.joint)):
            raise InputError("the target is not finite on all of the source, tails included")
        self.problem, self.grid, self.refiner = problem, grid, Refiner(system)
        self.mean, covariance = self.problem.law.moments()
        self.deviation = np.sqrt(np.diag(covariance))
        self.correlations = covariance[0] / self.deviation / self.deviation[0]
        self.scale = np.where(self.correlations < 0, -1, 1) * self.deviation
        self.ends = np.stack(self.problem.law.extent(TAIL))
        self.rms = np.asarray(rms_inputs(self.problem))
        self.scalar_sources = all(each.dim == 1 for each in self.problem.terminals)

    def standard(self, sender: int, encoder: Encoder, side: float = 1.0) -> Polyline:
        """Return a scalar source's encoder in standard units, mirrored if `side` is -1."""
        scale = side * self.scale[sender]
        return as_polyline(encoder).moved(1 / scale, -self.mean[sender] / scale)

    def restored(self, sender: int, line: Polyline, side: float = 1.0) -> Polyline:
        """Undo `standard`."""
        return line.moved(side * self.scale[sender], self.mean[sender])

    def placed(self, sender: int, line: Polyline, amplitude: float = 1.0) -> Polyline:
        """Return the encoder for a map in standard units, at the likely power or on the symbols."""
        form = self.refiner.forms[sender]
        return as_polyline(form.fitted(self.restored(sender, line), self.rms[sender], amplitude))

    def range(self, sender: int) -> np.ndarray:
        """Return the ends of a scalar source in standard units."""
        return np.sort((self.ends[:, sender] - self.mean[sender]) / self.scale[sender])

    def folded(
        self, sender: int, jumps: np.ndarray, width: float, zigzag: bool = False, slope: float = 1.0
    ) -> Polyline:
        """Return lines of one slope that jump back at `jumps`.

        The outer pieces go on for ever, placed as if they were `width` wide. `zigzag` turns every
        second piece over.
        """
        edges, centres = self.bins(sender, jumps, width)
        slopes = slope * (-1.0 if zigzag else 1.0) ** np.arange(len(centres))
        return self.placed(sender, waves.teeth(edges, centres, slopes), width / 2)

    def line(self, sender: int, width: float | None = None, centre: float = 0.0) -> Polyline:
        """Return a straight line. On a digital link it is a uniform quantizer over `width`."""
        bits = np.log2(self.problem.channel.symbols or 1)
        width = width or 2.7 + 0.66 * bits  # near the best for a Gaussian, from 1 to 8 bits
        x = self.range(sender)
        return self.placed(sender, Polyline(x, x[:, None] - centre), width / 2)

    def bins(self, sender: int, jumps: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges and the centres of the bins that `jumps` cut the source into."""
        low, high = self.range(sender)
        jumps = jumps[(jumps > low) & (jumps < high)]
        walls = np.r_[jumps[0] - width, jumps, jumps[-1] + width] if len(jumps) else np.zeros(2)
        return np.r_[low, jumps, high], (walls[1:] + walls[:-1]) / 2


def linear(frame: Frame) -> Candidate:
    """Return the best line, clipped at any peak, or the best uniform quantizer."""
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
        gains = OVERDRIVES if problem.channel.saturates else (1.0,)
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
    options = {"fatol": 1e-4, "xatol": 0.05, "maxfev": 30 * len(first)}
    return simplex_search(lambda theta: member(theta, words), first, 0.15, options)


def simplex_search(
    member: Callable[[np.ndarray], Candidate],
    first: np.ndarray,
    size: float,
    options: dict[str, float],
) -> Candidate:
    """Return the best member of a family, by Nelder and Mead from a simplex of this `size`."""
    from scipy import optimize  # it is slow to import

    simplex = {"initial_simplex": np.vstack([first, first + size * np.eye(len(first))])}
    fit = optimize.minimize(
        lambda theta: member(theta).cost, first, method="Nelder-Mead", options=options | simplex
    )
    return member(fit.x)
