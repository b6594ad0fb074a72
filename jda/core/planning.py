"""Choose a grid from a problem's own scales."""

import dataclasses
import math

import numpy as np

from jda.core.mesh import PAD, Mesh
from jda.core.system import Grid
from jda.errors import InputError
from jda.problems.problem import Problem

FOLD_SLOPE = 0.43  # a sawtooth with a period of 8 details has a slope of this x rms / detail
FOLD_COST = 8.0  # and its distortion is about this x the conditional variance / CSNR
LEAST_NODES = 160  # for a scalar source
ROUGH_NOISE_STEP = 0.5  # noise with edges needs this share of the usual step, per detail


@dataclasses.dataclass(frozen=True)
class Resolution:
    """How fine a grid is. Each step is a share of a scale of the problem.

    Attributes:
        tail: The probability left out past each end of the source.
        noise_tail: The same for the noise.
        cell: The step of the cells, in details of the source (for a Gaussian pair, the
            deviation of one given the other).
        level: The step of the levels, in details of the noise (for Gaussian noise, its deviation).
        node: How far the channel input may move from node to node, in noise deviations.
        reach: The levels span this many rms inputs to each side. None leaves room for a linear map.
        noise_gain: Make the noise this much stronger, and the grid this much coarser.
    """

    tail: float = 3e-7
    noise_tail: float = 1e-8
    cell: float = 0.6
    level: float = 0.7
    node: float = 1.0
    reach: float | None = None
    noise_gain: float = 1.0

    def scaled(self, factor: float) -> "Resolution":
        """Return the resolution with every step multiplied by `factor`."""
        return dataclasses.replace(
            self, cell=self.cell * factor, level=self.level * factor, node=self.node * factor
        )


def round_size(count: float, least: int = 16) -> int:
    """Round up to 4, 5, 6 or 7 times a power of two, so that few shapes are ever compiled."""
    count = max(count, least)
    unit = 2 ** max(int(math.log2(count)) - 2, 0)
    return math.ceil(count / unit - 1e-9) * unit


def target_variances(problem: Problem) -> tuple[float, float]:
    """Return roughly the targets' variance, and what a linear fit on the second part leaves."""
    v = problem.source.sample(np.random.default_rng(0), 4096)
    t = problem.targets(v) * np.sqrt(problem.weights)
    if not np.isfinite(t).all():
        raise InputError("the target is not finite on all of the source")
    t, known = t - t.mean(0), (v - v.mean(0))[:, problem.parts[1]]
    rest = t - known @ np.linalg.lstsq(known, t)[0]
    return float(t.var(0).sum()), float(rest.var(0).sum())


def reference_powers(problem: Problem) -> np.ndarray:
    """Return each sender's E|U|^2: the limit, or an estimate where power has a price."""
    limits = problem.power_limits()
    if limits is not None:
        return limits
    if problem.control:
        return np.diag(problem.source.moments()[1])
    # Distortion falls about as scale x CSNR^-r, where r is the bandwidth ratio.
    whole, rest = target_variances(problem)
    scale = min(whole, FOLD_COST * rest) if problem.senders == 1 else whole / 2 + FOLD_COST * rest
    noise, uses = problem.noise_variance, np.array(problem.channel_dims)
    gain = scale / (np.asarray(problem.lam) * noise * uses)
    ratio = np.minimum(uses / np.array(problem.dims[: problem.senders]), 1)
    return noise * uses * np.maximum(gain, 1) ** (1 / (1 + ratio))


def rms_inputs(problem: Problem) -> np.ndarray:
    """Return each sender's root mean square input for one channel use."""
    return np.sqrt(reference_powers(problem) / np.array(problem.channel_dims))


def typical_slopes(problem: Problem, sender: int) -> np.ndarray:
    """Return, for each axis of a sender's source, the slope that a good encoder may reach."""
    part, rms = problem.parts[sender], rms_inputs(problem)[sender]
    deviation = np.sqrt(np.diag(problem.source.moments()[1]))[part]
    folded = FOLD_SLOPE / problem.source.detail()[part] if problem.dims[1] else 0.0
    expansion = problem.channel_dims[sender] / problem.dims[sender] - 1
    stretch = max(1.0, 0.7 * (rms**2 / problem.noise_variance) ** (expansion / 2))
    return rms * np.maximum(folded, 1 / deviation) * (stretch if expansion > 0 else 1.0)


def plan_grid(
    problem: Problem, resolution: Resolution | None = None, spans: list[float] | None = None
) -> Grid:
    """Return a grid for `problem`. It also serves nearby values of rho and lambda.

    `spans` gives each sender's largest |u|, where the encoders are known.
    """
    r = resolution or Resolution()
    low, high = problem.source.extent(r.tail)
    mean, covariance = problem.source.moments()
    detail = problem.source.detail()
    noise_low, noise_high = (float(end[0]) for end in problem.noise.extent(r.noise_tail))
    deviation = np.sqrt(problem.noise_variance) * r.noise_gain
    step = r.level * float(problem.noise.detail()[0]) * r.noise_gain
    if not problem.noise.smooth:
        step = min(step / ROUGH_NOISE_STEP, r.level * deviation * ROUGH_NOISE_STEP)
    taps = 2 * max(-noise_low, noise_high) * r.noise_gain / step

    def cell_mesh(part: slice) -> Mesh:
        counts = (high - low)[part] / (r.cell * detail[part]) + 1 + 2 * PAD
        return Mesh.for_splines(low[part], high[part], [round_size(n) for n in counts])

    cells = cell_mesh(problem.parts[0]), cell_mesh(problem.parts[1])
    nodes, levels = [], []
    for i, rms in enumerate(rms_inputs(problem)):
        part = problem.parts[i]
        counts = (high - low)[part] * typical_slopes(problem, i) / (r.node * deviation)
        least = (
            max(2 * cells[i].size, LEAST_NODES)
            if cells[i].dim == 1
            else 1.5 * np.array(cells[i].shape)
        )
        counts = np.maximum(counts, least)
        nodes.append(Mesh.of_midpoints(low[part], high[part], [round_size(n) for n in counts]))

        linear = np.max((np.maximum(high - mean, mean - low) / np.sqrt(np.diag(covariance)))[part])
        uneven = 1.2 if problem.senders == 2 and problem.shared_power else 1.0
        span = spans[i] if spans else rms * (r.reach or max(linear, 4.0) * uneven)
        count = round_size(2 * max(span, 3 * deviation) / step + 1 + 2 * PAD)
        uses = problem.channel_dims[i]
        start = np.full(uses, -step * (count - 1) / 2)
        levels.append(Mesh(start, np.full(uses, step), (count,) * uses))
    return Grid(
        cells=cells,
        nodes=tuple(nodes),
        levels=tuple(levels),
        support=np.stack([low, high]),
        noise_support=np.array([noise_low, noise_high]),
        noise_gain=np.array(r.noise_gain),
        block=8 * math.ceil((taps + (0 if problem.noise.smooth else 4)) / 8),
    )


def table_entries(problem: Problem, grid: Grid) -> int:
    """Return how many numbers one evaluation of the distortion holds."""
    tables = len(problem.weights) + 2
    first, second = (cells.size for cells in grid.cells)
    outputs = [grid.outputs(i).size for i in range(problem.senders)]
    if problem.senders == 1:
        return tables * second * (first + outputs[0]) + first * grid.levels[0].size
    return tables * (first * second + first * outputs[1] + outputs[0] * outputs[1])


def node_entries(grid: Grid) -> int:
    """Return how many numbers the senders' cost tables hold."""
    return sum(
        nodes.size * levels.size for nodes, levels in zip(grid.nodes, grid.levels, strict=True)
    )
