"""Maps with a few parameters: lines, sawtooths, staggered folds and spirals."""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, spatial

from jda import bounds
from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.core.mesh import Mesh
from jda.core.system import System
from jda.problems.problem import Problem
from jda.solvers.refiner import Candidate
from jda.solvers.workshop import Workshop, ranked

TAIL = 1e-13  # a structured map keeps its form out to this probability
WAVES = 8
SHORTLIST = 4
Builder = Callable[[np.ndarray], Sequence[Encoder]]


def linear_encoders(shop: Workshop, matrices: Sequence[np.ndarray]) -> list[Encoder]:
    """Return the encoders u = G (x - mean)."""
    low, high = shop.problem.source.extent(TAIL)
    encoders: list[Encoder] = []
    for matrix, part in zip(matrices, shop.problem.parts, strict=False):
        corners = np.stack([low[part], high[part]])
        u = (corners - shop.mean[part]) @ matrix.T
        if corners.shape[1] == 1:
            encoders.append(Polyline(corners[:, 0], u))
        else:
            mesh = Mesh.of_midpoints(low[part], high[part], [1] * corners.shape[1])
            encoders.append(Patchwork(mesh, u.mean(0, keepdims=True), matrix[None]))
    return encoders


def linear(shop: Workshop) -> Candidate:
    """Return the best affine code. Its gains are tuned to the optimal decoder."""
    matrices = [shop.linear[0]]
    if bounds.is_gaussian(shop.problem) and shop.problem.lam is None:
        return Candidate(tuple(linear_encoders(shop, *matrices)), np.log(shop.linear[1]), "linear")
    if shop.problem.scalar and not shop.problem.control:
        matrices.append(
            [np.array([[rms / d]]) for rms, d in zip(shop.rms, shop.deviation, strict=False)]
        )
    codes = (Candidate(tuple(linear_encoders(shop, m)), np.inf, "linear") for m in matrices)
    return ranked(shop.fine.rebalance(code, 20 if _gains_free(shop) else 0) for code in codes)[0]


def random_waves(shop: Workshop, system: System, rng: np.random.Generator) -> list[np.ndarray]:
    """Return a random smooth map at each sender's nodes, on a random length scale."""
    maps = []
    for sender, part, rms in zip(system.senders, shop.problem.parts, shop.rms, strict=False):
        shortest, longest = 2 * shop.problem.source.detail()[part], 3 * shop.deviation[part]
        share = rng.random()
        x = (sender.x - shop.mean[part]) / (shortest**share * longest ** (1 - share))
        waves = np.sin(x @ rng.standard_normal((x.shape[1], WAVES)) + 2 * np.pi * rng.random(WAVES))
        u = waves @ rng.standard_normal((WAVES, sender.levels.dim))
        u = u - sender.mass @ u
        maps.append(u * rms / np.sqrt(sender.mass @ u**2))
    return maps


def folded(
    shop: Workshop, sender: int, jumps: np.ndarray, width: float, zigzag: bool = False
) -> Polyline:
    """Return lines of one slope that jump back at `jumps`, given in deviations from the mean.

    The outer pieces go on for ever, placed as if they were `width` wide. `zigzag` turns every
    second piece over.
    """
    low, high = (_standard(shop, sender, end[sender]) for end in shop.problem.source.extent(TAIL))
    low, high = sorted((low, high))
    jumps = jumps[(jumps > low) & (jumps < high)]
    if len(jumps):
        centres = np.r_[jumps[0] - width / 2, (jumps[1:] + jumps[:-1]) / 2, jumps[-1] + width / 2]
    else:
        centres = np.zeros(1)
    x = np.repeat(np.r_[low, jumps, high], 2)[1:-1]
    signs = (-1.0 if zigzag else 1.0) ** np.arange(len(centres))
    return _placed(shop, sender, x, ((x - np.repeat(centres, 2)) * np.repeat(signs, 2))[:, None])


def sawtooths(shop: Workshop) -> list[tuple[Builder, np.ndarray]]:
    """Return sawtooth families, each with parameters to start from.

    These are the log period, the phase, and if both senders fold, the second one's lag.
    """
    detail = (shop.problem.source.detail() / shop.deviation)[: shop.problem.senders].max()
    reach = np.abs(np.stack(shop.problem.source.extent(TAIL)) - shop.mean) / shop.deviation
    shortest = min(3 * detail, 2.0)

    def family(folds: Sequence[bool]) -> Builder:
        def build(theta: np.ndarray) -> list[Encoder]:
            period = max(np.exp(theta[0]), shortest / 2)
            count = int(reach.max() / period) + 2
            jumps = (np.arange(-count, count + 1) + theta[1]) * period
            lags = (0.0, theta[2] * period if len(folds) > 1 and all(folds) else 0.0)
            return [
                folded(shop, i, jumps + lags[i] if fold else jumps[:0], period)
                for i, fold in enumerate(folds)
            ]

        return build

    periods = np.arange(np.log(shortest), np.log(12), 0.14)
    starts = np.array(list(itertools.product(periods, (0.5, 0.0))))
    if shop.problem.senders == 1:
        return [(family([True]), starts)]
    lagged = np.array(list(itertools.product(periods, [0.5], (0.0, 0.25))))
    return [
        (family([True, False]), starts),
        (family([False, True]), starts),
        (family([True, True]), lagged),
    ]


def staggered(shop: Workshop) -> list[Sequence[Encoder]]:
    """Return pairs of maps that fold in turns, so that each tells the decoder the other's fold."""
    detail = np.sqrt(1 - _correlation(shop) ** 2)
    least = max(detail, 3 / shop.rms.mean())
    pairs: list[Sequence[Encoder]] = []
    for count, spacing, zigzag in itertools.product(range(2, 8), (4.5, 6.5, 9.0), (False, True)):
        step = min(spacing * np.sqrt(detail * least), 3.0)
        jumps = (np.arange(count) - (count - 1) / 2) * step
        if abs(jumps[0]) < 4.5:
            pairs.append([folded(shop, i, jumps[i::2], 2 * step, zigzag) for i in range(2)])
    return pairs


def has_spiral(problem: Problem) -> bool:
    """Say whether a spiral fits: two scalar senders, or one at 2:1 or 1:2."""
    shape = problem.dims[: problem.senders], problem.channel_dims
    return shape in (((2,), (1,)), ((1,), (2,)), ((1, 1), (1, 1)))


def spirals(shop: Workshop) -> list[tuple[Builder, np.ndarray]]:
    """Return the spiral for this problem's shape, with parameters to start from."""
    uses = shop.problem.channel_dims
    if shop.vector_source:
        starts = itertools.product(np.log(np.geomspace(0.15, 4, 10)), (1.3, 1.8))
        return [(lambda theta: [_nearest_on_spiral(shop, theta)], np.array(list(starts)))]

    def build(theta: np.ndarray) -> list[Encoder]:
        x = np.sinh(np.linspace(-1, 1, 2001) * np.arcsinh(9 / 0.05)) * 0.05
        angle = np.exp(theta[0]) * np.abs(x) ** np.clip(theta[1], 0.3, 1.5)
        turn = angle + theta[2]
        u = (np.sign(x) * angle)[:, None] * np.c_[np.cos(turn), np.sin(turn)]
        return [_placed(shop, i, x, own) for i, own in enumerate(np.split(u, len(uses), 1))]

    angles = np.log(np.geomspace(0.3, 2 * shop.rms.max() + 2, 10))
    phases = (0.0, 0.8) if len(uses) == 2 else (0.0,)
    return [(build, np.array(list(itertools.product(angles, (0.55, 0.8), phases))))]


def scan(
    shop: Workshop, families: list[tuple[Builder, np.ndarray]], method: str, stage: str = ""
) -> list[list[tuple[Candidate, np.ndarray]]]:
    """Measure each family at its starts. Returns, for each, (candidate, parameters), best first.

    Each value of the first parameter is tried once, and only the best get their other starts.
    """

    def measure(build: Builder, theta: np.ndarray) -> tuple[Candidate, np.ndarray]:
        return shop.fine.measure(build(theta), method), theta

    scans = []
    for build, starts in families:
        leads, own = (
            np.unique(starts[:, 0], return_index=True)[1],
            functools.partial(measure, build),
        )
        found = sorted(shop.map(stage, own, starts[leads]), key=lambda pair: pair[0].cost)
        rest = np.delete(starts, leads, axis=0)
        rest = rest[np.isin(rest[:, 0], [theta[0] for _, theta in found[:SHORTLIST]])]
        scans.append(sorted(found + shop.map(stage, own, rest), key=lambda pair: pair[0].cost))
    return scans


def tuned(shop: Workshop, families: list[tuple[Builder, np.ndarray]], method: str) -> Candidate:
    """Return the best member of any family, by a scan and then a simplex search."""
    free = shop.problem.senders if _gains_free(shop) else 0

    def tune(start: tuple[Builder, np.ndarray]) -> Candidate:
        build, theta = start

        def member(point: np.ndarray) -> Candidate:
            gains = np.exp(point[len(theta) :]) if free else np.ones(shop.problem.senders)
            encoders = [e.scaled(g) for e, g in zip(build(point), gains, strict=True)]
            return shop.fine.measure(encoders, method)

        first = np.r_[theta, np.zeros(free)]
        simplex = np.vstack([first, first + 0.1 * np.eye(len(first))])
        limits = {
            "initial_simplex": simplex,
            "fatol": 1e-5,
            "xatol": 0.01,
            "maxfev": 40 * len(first),
        }
        return member(
            optimize.minimize(
                lambda p: member(p).cost, first, method="Nelder-Mead", options=limits
            ).x
        )

    scans = scan(shop, families, method, "scanning")
    starts = [
        (family[0], theta)
        for family, found in zip(families, scans, strict=True)
        for _, theta in found[:2]
    ]
    return ranked(shop.map("tuning", tune, starts))[0]


def _gains_free(shop: Workshop) -> bool:
    return shop.problem.csnr is None or (shop.problem.senders == 2 and shop.problem.shared_power)


def _correlation(shop: Workshop) -> float:
    return float(shop.covariance[0, 1] / shop.deviation[:2].prod())


def direction(shop: Workshop, sender: int) -> float:
    """Return a scalar source's deviation, negative if it moves against the first source."""
    return float(shop.deviation[sender]) * (-1 if sender and _correlation(shop) < 0 else 1)


def _standard(shop: Workshop, sender: int, x: float) -> float:
    return (x - shop.mean[sender]) / direction(shop, sender)


def _placed(shop: Workshop, sender: int, x: np.ndarray, u: np.ndarray) -> Polyline:
    """Return the map through knots at `x` deviations from the mean, at the reference power."""
    own = shop.fine.system.senders[sender]
    line = Polyline(x, u).moved(direction(shop, sender), shop.mean[sender])
    return line.scaled(shop.rms[sender] / np.sqrt(own.mass @ (line.at(own.x) ** 2).mean(1)))


def _nearest_on_spiral(shop: Workshop, theta: np.ndarray) -> Patchwork:
    """Send a power of the angle of the nearest point on a spiral with arms e^theta[0] apart."""
    own, nodes = shop.fine.system.senders[0], shop.fine.grid.nodes[0]
    x, pitch = (own.x - shop.mean[:2]) / shop.deviation[:2], np.exp(theta[0]) / np.pi
    t = np.linspace(-1, 1, 40_001)
    angle = np.sqrt(np.abs(t)) * (np.abs(x).max() * 1.5 / pitch + np.pi)
    curve = (np.sign(t) * pitch * angle)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    nearest = spatial.KDTree(curve).query(x)[1]
    u = (np.sign(t) * angle ** np.clip(theta[1], 0.5, 3))[nearest]
    return Patchwork.of_samples(nodes, u[:, None] * shop.rms[0] / np.sqrt(own.mass @ u**2))
