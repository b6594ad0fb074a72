"""Give encoders their exact power and their decoder, and measure the pair on a fine grid."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from jda.codes.decoder import Decoder
from jda.codes.encoders import Encoder, Patchwork
from jda.core import channel
from jda.core.mesh import Mesh, apply_axes, fit_splines
from jda.core.planning import Resolution, plan_grid, table_entries
from jda.core.system import Grid, Sender, System, discretize
from jda.errors import DesignError
from jda.problems.problem import Problem
from jda.pytree import Array

FINE = Resolution(tail=2e-10, noise_tail=1e-16, cell=0.35, level=0.35, node=np.inf)
# Factors on FINE's cell and level steps, and the most table entries at which each pair is used.
# Small problems get more digits for free, and large ones stay within memory.
SCALAR_LADDER = ((0.125, 0.125, 2e6), (0.25, 0.25, 1e6), (1, 1, 1e7), (1, 1.8, np.inf))
VECTOR_LADDER = ((1, 1, 1e7), (1.4, 1.4, 1e7), (1.9, 1.9, np.inf))
UNLIKELY = 1e-18  # of the peak density: below it the decoder turns to the linear estimate
CHUNK = 1 << 13  # quadrature points spread at a time


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """Encoders at their final power, their decoder, and what the two achieve together.

    `powers` is what each sender pays for, and `sent_powers` its E|U|^2. They differ only in
    Witsenhausen's problem.
    """

    encoders: tuple[Encoder, ...]
    decoder: Decoder
    distortion: float
    powers: np.ndarray
    sent_powers: np.ndarray


def fine_grid(problem: Problem, spans: list[float] | None = None) -> tuple[Grid, int]:
    """Return the grid for evaluation, and how many of its steps make one step of the decoder."""
    if problem.scalar:
        plain = dataclasses.replace(FINE, tail=FINE.tail if problem.dims[1] else 1e-13)
    else:
        plain = dataclasses.replace(FINE, tail=1e-8, noise_tail=1e-10)
    for cell, level, most in SCALAR_LADDER if problem.scalar else VECTOR_LADDER:
        resolution = dataclasses.replace(plain, cell=plain.cell * cell, level=plain.level * level)
        grid = plan_grid(problem, resolution, spans)
        if table_entries(problem, grid) <= most:
            break
    return grid, 2 if level <= 1 else 1


def evaluate(problem: Problem, encoders: Sequence[Encoder]) -> Evaluation:
    """Scale `encoders` to the power limit, build their decoder, and measure D through it."""
    grid, stride = fine_grid(problem, [_span(encoder) for encoder in encoders])
    system = discretize(problem, grid)
    powers = np.array([_powers(*pair) for pair in zip(encoders, system.senders, strict=True)]).T
    gains = problem.power_gains(powers[0])
    encoders = [encoder.scaled(gain) for encoder, gain in zip(encoders, gains, strict=True)]
    if np.abs(gains - 1).max() > 1e-3:
        return evaluate(problem, encoders)  # the channel grid no longer fits
    emissions = [_emission(*pair) for pair in zip(encoders, system.senders, strict=True)]
    seen = grid.outputs(1) if problem.senders == 2 else grid.cells[1]
    own = grid.outputs(0)
    mesh = Mesh(np.r_[own.start, seen.start], np.r_[own.step, seen.step], own.shape + seen.shape)
    density, estimates, offset, distortion = _decode(system, emissions, mesh, stride)
    if not (np.isfinite(distortion) and distortion > 0 and np.isfinite(estimates).all()):
        raise DesignError(
            "the distortion came out non-finite or zero, so there is no result: check that the "
            "target is finite on the whole source, and is not known without any transmission"
        )
    decoder = Decoder(
        mesh=_thinned(mesh, stride),
        density=density,
        estimates=estimates,
        offset=offset,
        dims=(own.dim, seen.dim) if seen.dim else (own.dim,),
        adds_input=problem.control,
    )
    return Evaluation(tuple(encoders), decoder, float(distortion), *(powers * gains**2))


def _span(encoder: Encoder) -> float:
    reach = np.abs(encoder.u)
    if isinstance(encoder, Patchwork):
        reach = reach + np.dot(np.abs(encoder.slopes), encoder.mesh.step) / 2
    return float(reach.max())


def _points(encoder: Encoder, sender: Sender) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield quadrature points, their volumes and their channel inputs, a chunk at a time."""
    points, volumes = encoder.quadrature(sender.cells, 2 * float(sender.levels.step[0]))
    for start in range(0, len(points), CHUNK):
        x = points[start : start + CHUNK]
        yield x, volumes[start : start + CHUNK], encoder.at(x)


def _powers(encoder: Encoder, sender: Sender) -> np.ndarray:
    total = np.zeros(2)
    for x, volume, u in _points(encoder, sender):
        total += (
            channel.mass_of_points(sender, x, volume) @ np.c_[sender.power(x, u), (u**2).sum(1)]
        )
    return total


def _emission(encoder: Encoder, sender: Sender) -> np.ndarray:
    table = np.zeros(sender.cells.size * sender.levels.size)
    for chunk in _points(encoder, sender):
        index, weight = channel.spread_points(sender, *chunk)
        np.add.at(table, index.ravel(), weight.ravel())
    return table.reshape(sender.cells.size, -1)


def _thinned(mesh: Mesh, stride: int) -> Mesh:
    return Mesh(mesh.start, mesh.step * stride, tuple(-(-n // stride) for n in mesh.shape))


def _decode(
    system: System, emissions: channel.Emissions, mesh: Mesh, stride: int
) -> tuple[Array, ...]:
    """Fit the decoder on every `stride`-th point of `mesh`, and measure it on all of them."""
    stats = channel.statistics(system, emissions)
    coarse = _thinned(mesh, stride)

    def thin(table: Array) -> np.ndarray:
        full = np.broadcast_to(table, (len(table), *stats.shape[1:]))
        return full.reshape(-1, *mesh.shape)[:, *[slice(None, None, stride)] * mesh.dim]

    offset = (system.centre * stats[0].sum(0)).sum(1) / stats[0].sum()
    centre = (system.centre - offset[:, None])[:, None]
    kept = thin(stats) / stats[0].max()
    density, moments = kept[0], kept[1:] + thin(centre) * kept[0]
    linear = _linear_estimate(coarse, density.ravel(), moments.reshape(len(moments), -1))
    density = density + UNLIKELY
    values = (moments + UNLIKELY * linear.reshape(moments.shape)) / density
    q, v = (a.astype(np.float32) for a in fit_splines(density, values, range(mesh.dim)))
    q, v = np.maximum(q.ravel(), UNLIKELY / 100), v.reshape(len(v), -1).T

    bases = [coarse.basis(a, mesh.axis(a)) for a in range(mesh.dim)]
    shipped = apply_axes(bases, q[:, None].astype(float) * np.c_[np.ones(len(v)), v])
    w = (shipped[:, 1:] / shipped[:, :1]).T.reshape(-1, *stats.shape[1:]) - centre
    return q, v, offset, channel.squared_error(system, emissions, stats, w)


def _linear_estimate(mesh: Mesh, density: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the least-squares affine estimate at each point, within the likely range."""
    points = (mesh.points() - mesh.start) / (mesh.step * np.array(mesh.shape)) - 0.5
    features = np.c_[np.ones(mesh.size), points]
    gram = features.T * density @ features
    fit = np.linalg.solve(gram, (moments @ features).T)
    likely = np.where(density > 1e-12, moments / (density + UNLIKELY), 0)
    ends = likely.min(1, keepdims=True), likely.max(1, keepdims=True)
    return np.clip((features @ fit).T, *ends)
