"""Give encoders their exact power and their decoder, and measure the pair on a fine grid."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jda.codes.decoder import Decoder, LikelihoodDecoder
from jda.codes.encoders import Encoder, Patchwork
from jda.core.system import System
from jda.errors import DesignError
from jda.grids.mesh import Mesh, apply_axes, fit_splines
from jda.grids.sender import Sender
from jda.grids.settings.grid import Grid
from jda.grids.settings.kernels import Kernel
from jda.grids.settings.planning import Resolution, plan_setting_grid, table_entries
from jda.grids.settings.system import SettingSystem, discretize_setting
from jda.problems.channels import Channel
from jda.problems.problem import Problem
from jda.pytree import Array

FINE = Resolution(tail=2e-10, noise_tail=1e-16, cell=0.35, level=0.35, node=np.inf)
# Factors on FINE's cell and level steps, and the most table entries at which each pair is used.
# Small problems get more digits for free, and large ones stay within memory.
Ladder = tuple[tuple[float, float, float], ...]
SCALAR_LADDER: Ladder = ((0.125, 0.125, 2e6), (0.25, 0.25, 1e6), (1, 1, 1e7), (1, 1.8, np.inf))
VECTOR_LADDER: Ladder = ((1, 1, 1e7), (1.4, 1.4, 1e7), (1.9, 1.9, np.inf))
# A decoder by likelihood holds every level, so its grid is not made finer for free.
LINK_LADDER: Ladder = ((0.25, 0.5, 1e5), (1, 1, 1e7), (1, 1.8, np.inf))
UNLIKELY = 1e-18  # of the peak density: below it the decoder turns to the linear estimate
PEAK_MARGIN = 1e-6  # of the peak: rounding, in float32 too, then keeps every input within it
CHUNK = 1 << 13  # quadrature points spread at a time
OUTPUTS_PER_DETAIL = 12  # of the noise, in a direct quadrature: enough for a decoder's sharp turns
DIRECT_ENTRIES = 1 << 18  # pairs of a point and an output that it holds at a time


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """Encoders at their final power, their decoder, and what the two achieve together.

    `powers` is what each sender pays for, and `sent_powers` its E|U|^2.
    """

    encoders: tuple[Encoder, ...]
    decoder: Decoder
    distortion: float
    powers: np.ndarray
    sent_powers: np.ndarray

    def cost(self, problem: Problem) -> float:
        """Return D, plus the price of the power where it has one."""
        return self.distortion + (0.0 if problem.lam is None else float(problem.lam @ self.powers))


def fine_grid(problem: Problem, spans: list[float] | None = None) -> tuple[Grid, int]:
    """Return the grid for evaluation, and how many of its steps make one step of the decoder."""
    if problem.scalar and len(problem.ports) < 3:
        plain = dataclasses.replace(FINE, tail=FINE.tail if problem.law.dim > 1 else 1e-13)
        ladder = SCALAR_LADDER if problem.channel.additive and problem.senders < 3 else LINK_LADDER
    else:
        plain, ladder = dataclasses.replace(FINE, tail=1e-8, noise_tail=1e-10), VECTOR_LADDER
    for cell, level, most in ladder:
        resolution = dataclasses.replace(plain, cell=plain.cell * cell, level=plain.level * level)
        grid = plan_setting_grid(problem, resolution, spans)
        if table_entries(problem, grid) <= most:
            break
    return grid, 2 if level <= 1 else 1


def evaluate(problem: Problem, encoders: Sequence[Encoder]) -> Evaluation:
    """Scale `encoders` to the power limit, build their decoder, and measure D through it."""
    encoders = [within_peak(encoder, problem.channel.peak) for encoder in encoders]
    grid, stride = fine_grid(problem, [span_of(encoder) for encoder in encoders])
    system = discretize_setting(problem, grid)
    powers = np.array([powers_of(*pair) for pair in zip(encoders, system.senders, strict=True)]).T
    gains = gains_to_limit(system, encoders, powers[0])
    encoders = [encoder.scaled(gain) for encoder, gain in zip(encoders, gains, strict=True)]
    if np.abs(gains - 1).max() > 1e-3:
        return evaluate(problem, encoders)  # the channel grid no longer fits
    emissions = [emission_of(*pair) for pair in zip(encoders, system.senders, strict=True)]
    stats = system.statistics(emissions)
    decoder = _decoder(problem, grid, system, emissions, stats, stride)
    if is_direct(problem):
        distortion, powers = _direct(problem, encoders[0], decoder, system.senders[0])
    else:
        w = _estimates(problem, grid, decoder).reshape(stats[1:].shape)
        distortion = float(system.squared_error(emissions, stats, w - system.joint.centre[:, None]))
    if not (np.isfinite(distortion) and distortion > 0 and np.isfinite(decoder.estimates).all()):
        raise DesignError(
            "the distortion came out non-finite or zero, so there is no result: check that the "
            "target is finite on the whole source, and is not known without any transmission"
        )
    return Evaluation(tuple(encoders), decoder, distortion, *(powers * gains**2))


def within_peak(encoder: Encoder, peak: Array | None) -> Encoder:
    """Return the encoder, clipped just inside any peak."""
    return encoder if peak is None else encoder.clipped(float(peak) * (1 - PEAK_MARGIN))


def gains_to_limit(system: System, encoders: Sequence[Encoder], paid: np.ndarray) -> np.ndarray:
    """Return the factors that take encoders, which pay these powers, to the limit exactly.

    A sender that may spare power makes up only the grids' error, and only if its peak allows.
    """
    usage = system.limit.pooled(paid)
    gains = np.where(system.limit.priced | (usage <= 0), 1, usage) ** -0.5
    for i, (sender, encoder) in enumerate(zip(system.senders, encoders, strict=True)):
        peak = np.inf if sender.peak is None else sender.peak * (1 - PEAK_MARGIN / 2)
        if system.limit.spare[i] and (gains[i] > 1.001 or gains[i] * span_of(encoder) > peak):
            gains[i] = 1
    return gains


def is_direct(problem: Problem) -> bool:
    """Say whether the cost is a smooth double integral, over one reading and one noise.

    Summed directly, it has some five digits more than on a grid. They count where the input has a
    price, since the report then gives a cost in full.
    """
    lone = problem.scalar and problem.law.dim == len(problem.weights) == 1
    ideal = problem.channel.additive and not (problem.channel.saturates or problem.loss)
    return (
        lone and ideal and problem.lam is not None and problem.law.smooth and problem.noise.smooth
    )


def output_window(problem: Problem) -> tuple[float, np.ndarray]:
    """Return the spacing of a direct quadrature's outputs, and the multiples that noise reaches."""
    spacing = float(problem.noise.detail()[0]) / OUTPUTS_PER_DETAIL
    low, high = np.concatenate(problem.noise.extent(FINE.noise_tail)) / spacing
    return spacing, np.arange(int(low) - 1, int(high) + 3)


def _direct(
    problem: Problem, encoder: Encoder, decoder: Decoder, sender: Sender
) -> tuple[float, np.ndarray]:
    """Return D and the powers from the true densities, with no spline but the decoder's own."""
    spacing, window = output_window(problem)
    x, volume, u = map(np.concatenate, zip(*_points(encoder, sender), strict=True))
    mass = volume * np.exp(problem.law.log_density(x))
    target = problem.targets(x) + problem.target.input_share * u
    nearest = np.floor(u / spacing).astype(int)
    first = nearest.min() + window[0]
    w = decoder(spacing * np.arange(first, nearest.max() + window[-1] + 1))
    distortion = 0.0
    for rows in np.array_split(np.arange(len(x)), 1 + len(x) * len(window) // DIRECT_ENTRIES):
        index = nearest[rows] + window
        likelihood = np.exp(problem.noise.log_density((spacing * index - u[rows])[..., None]))
        distortion += mass[rows] @ (likelihood * (target[rows] - w[index - first]) ** 2).sum(1)
    powers = mass @ np.c_[problem.cost.paid(x, u), u**2]
    return float(distortion * spacing * problem.weights[0]), powers[:, None]


def span_of(encoder: Encoder) -> float:
    """Return the largest |u| that an encoder sends."""
    reach = np.abs(encoder.u)
    if isinstance(encoder, Patchwork):
        reach = reach + np.dot(np.abs(encoder.slopes), encoder.mesh.step) / 2
    return float(reach.max())


def _points(encoder: Encoder, sender: Sender) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield quadrature points, their volumes and their channel inputs, a chunk at a time."""
    points, volumes = encoder.quadrature(
        sender.cells, 2 * float(sender.levels.step[0]), sender.binned
    )
    for start in range(0, len(points), CHUNK):
        x = points[start : start + CHUNK]
        yield x, volumes[start : start + CHUNK], encoder.at(x)


def powers_of(encoder: Encoder, sender: Sender) -> np.ndarray:
    """Return what a sender pays for an encoder, and its E|U|^2."""
    total = np.zeros(2)
    for x, volume, u in _points(encoder, sender):
        total += sender.mass_of_points(x, volume) @ np.c_[sender.cost.paid(x, u), (u**2).sum(1)]
    return total


def emission_of(encoder: Encoder, sender: Sender) -> np.ndarray:
    """Return an encoder's emission, by quadrature between its jumps."""
    table = np.zeros(sender.cells.size * sender.levels.size)
    for chunk in _points(encoder, sender):
        index, weight = sender.spread_points(*chunk)
        np.add.at(table, index.ravel(), weight.ravel())
    return table.reshape(sender.cells.size, -1)


class _Untouched(Kernel):
    def __call__(self, table: Array) -> Array:
        return table


def _meshes(problem: Problem, grid: Grid) -> tuple[Mesh, Mesh]:
    """Return the mesh over the ports' outputs or inputs, and that of the side information."""
    ports = grid.ports if grid.received else [grid.outputs(i) for i in range(len(grid.ports))]
    return Mesh.product(ports), Mesh.product(grid.cells[1:] if problem.side_dim else [])


def _decoder(
    problem: Problem,
    grid: Grid,
    system: SettingSystem,
    emissions: list[np.ndarray],
    stats: Array,
    stride: int,
) -> Decoder:
    """Fit the decoder on every `stride`-th point of the axes along which it is a spline."""
    ports, side = _meshes(problem, grid)
    mesh, by_likelihood = Mesh.product([ports, side]), bool(grid.received)
    if by_likelihood or problem.loss:
        kernels = [_Untouched() if by_likelihood else each.lossless for each in system.kernels]
        stats = system.joint.receive(emissions, kernels, 0)[0]
    strides = [1 if by_likelihood else stride] * ports.dim + [stride] * side.dim
    coarse = Mesh(
        mesh.start,
        mesh.step * np.array(strides),
        tuple(-(-n // s) for n, s in zip(mesh.shape, strides, strict=True)),
    )

    def thin(table: Array) -> np.ndarray:
        full = np.broadcast_to(table, (len(table), *stats.shape[1:])).reshape(
            len(table), ports.size, -1
        )
        present = full[..., : side.size].reshape(-1, *mesh.shape)
        return present[:, *(slice(None, None, s) for s in strides)]

    offset = (system.joint.centre * stats[0].sum(0)).sum(1) / stats[0].sum()
    kept = thin(stats) / thin(stats[:1]).max()
    kept[1:] += thin((system.joint.centre - offset[:, None])[:, None]) * kept[0]
    count, optional = len(problem.ports), set(_absent(problem))
    if count > 2:  # any of many senders may fall silent
        optional |= set(range(count))
    decoder = fitted_decoder(
        coarse,
        kept,
        splined=range(ports.dim if by_likelihood else 0, mesh.dim),
        offset=offset,
        dims=(*problem.port_dims, side.dim) if side.dim else problem.port_dims,
        optional=optional,
        through=(problem.channel, count) if by_likelihood else None,
    )
    return dataclasses.replace(decoder, adds_input=bool(problem.target.input_share))


def fitted_decoder(
    mesh: Mesh,
    stats: np.ndarray,
    *,
    splined: Sequence[int],
    offset: Array,
    dims: tuple[int, ...],
    optional: Iterable[int],
    through: tuple[Channel, int] | None,
) -> Decoder:
    """Return the conditional mean, with B-splines along the `splined` axes of `mesh`.

    `stats` stacks a density whose peak is 1, and each target less its `offset` times that. With
    `through`, the axes of so many arguments run over the inputs of this channel, not its outputs.
    """
    density, moments = stats[0], stats[1:]
    linear = _linear_estimate(mesh, density.ravel(), moments.reshape(len(moments), -1))
    density = density + UNLIKELY
    values = (moments + UNLIKELY * linear.reshape(moments.shape)) / density
    q, v = (table.astype(np.float32) for table in fit_splines(density, values, splined))
    q, v = np.maximum(q.ravel(), UNLIKELY / 100), v.reshape(len(v), -1).T
    decoder = Decoder(mesh, q, v, offset, dims, optional=tuple(sorted(optional)))
    if through is None:
        return decoder
    return LikelihoodDecoder(**vars(decoder), channel=through[0], ports=through[1])


def _absent(problem: Problem) -> list[int]:
    """Return the decoder's arguments that may fail to arrive."""
    count = len(problem.ports)
    absent = list(range(count)) if problem.loss else []
    return absent if problem.side.lost is None else [*absent, count]


def _estimates(problem: Problem, grid: Grid, decoder: Decoder) -> np.ndarray:
    """Return what `decoder` says at every point of the statistics: (m, points)."""
    ports, side = _meshes(problem, grid)
    if isinstance(decoder, LikelihoodDecoder):
        seen = [
            each
            for each, uses in zip(grid.received, problem.port_dims, strict=True)
            for _ in range(uses)
        ]
        bases = [decoder.likelihoods(a, y, gain) for a, (y, gain, _) in enumerate(seen)]
    else:
        bases = [decoder.mesh.basis(a, ports.axis(a)) for a in range(ports.dim)]
    bases += [decoder.mesh.basis(ports.dim + a, side.axis(a)) for a in range(side.dim)]
    table = decoder.table()
    for argument in range(len(decoder.dims)):  # each in turn goes from the first axis to the last
        own = [bases[a] for a in decoder.axes(argument)]
        table = table.reshape(math.prod(basis.shape[1] for basis in own), -1)
        absent = [table.sum(0, keepdims=True)] if argument in _absent(problem) else []
        table = np.concatenate([apply_axes(own, table), *absent]).T
    sums = table.reshape(1 + len(decoder.offset), -1)
    return sums[1:] / sums[:1] + decoder.offset[:, None]


def _linear_estimate(mesh: Mesh, density: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the least-squares affine estimate at each point, within the likely range."""
    points = (mesh.points() - mesh.start) / (mesh.step * np.array(mesh.shape)) - 0.5
    features = np.c_[np.ones(mesh.size), points]
    fit = np.linalg.lstsq(features.T * density @ features, (moments @ features).T)[0]
    likely = np.where(density > 1e-12, moments / (density + UNLIKELY), 0)
    ends = likely.min(1, keepdims=True), likely.max(1, keepdims=True)
    return np.clip((features @ fit).T, *ends)
