"""Choose a grid from a problem's own scales."""

import dataclasses
import math

import numpy as np

from jda.errors import InputError
from jda.grids.mesh import PAD, Mesh, Symbols
from jda.grids.settings.factors import Factors, SummedFactors, common_factor
from jda.grids.settings.grid import Grid
from jda.grids.settings.joints import InputEstimation, Joint, OneSender, Pair, SummedPair
from jda.problems.channels import Outputs
from jda.problems.distributions import normal_reach
from jda.problems.problem import Problem
from jda.pytree import Array, namespace

FOLD_SLOPE = 0.43  # a sawtooth with a period of 8 details has a slope of this x rms / detail
FOLD_COST = 8.0  # and its distortion is about this x the conditional variance / CSNR
LEAST_NODES = 160  # for a scalar source
SUMMED_STEP = 1.15  # over sqrt(senders): each input of a sum is spread by a B-spline of its own
FACTOR_STEP = 2.0  # times the cells' step, in deviations of a common factor given all readings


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
        least: The fewest cells, nodes and levels along an axis, and the least `block`.
            Problems that need no more all get the same shapes, and so share compiled programs.
    """

    tail: float = 3e-7
    noise_tail: float = 1e-8
    cell: float = 0.6
    level: float = 0.7
    node: float = 1.0
    reach: float | None = None
    noise_gain: float = 1.0
    least: tuple[int, int, int, int] = (16, 16, 16, 8)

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
    """Return roughly the targets' variance, and what a linear fit on the other parts leaves."""
    v = problem.law.sample(np.random.default_rng(0), 4096)
    t = problem.targets(v) * np.sqrt(problem.weights)
    if not np.isfinite(t).all():
        raise InputError("the target is not finite on all of the source")
    t, known = t - t.mean(0), (v - v.mean(0))[:, problem.source_dim :]
    rest = t - known @ np.linalg.lstsq(known, t)[0]
    return float(t.var(0).sum()), float(rest.var(0).sum())


def rms_inputs(problem: Problem, variances: tuple[Array, Array] | None = None) -> Array:
    """Return each sender's root mean square input for one channel use.

    It is that of the limit, or an estimate where power has a price. With the `target_variances`
    given, this runs under JAX too.
    """
    xp, channel = namespace(problem, variances), problem.channel
    uses = np.array(problem.channel_dims)
    if channel.symbols:
        return np.full(problem.senders, channel.symbols / 12**0.5)
    if problem.csnr is not None:
        powers = problem.power_limits()
    elif problem.cost.free_slope:
        powers = problem.cost.free_slope**2 * problem.law.moments()[1].diagonal()
    else:  # distortion falls about as scale x CSNR^-r, where r is the bandwidth ratio
        whole, rest = variances or target_variances(problem)
        scale = whole / problem.senders + FOLD_COST * rest
        scale = xp.minimum(whole, FOLD_COST * rest) if problem.senders == 1 else scale
        gain = scale / (problem.lam * problem.noise_variance * uses)
        ratio = np.minimum(uses / [each.dim for each in problem.terminals], 1)
        powers = problem.noise_variance * uses * xp.maximum(gain, 1) ** (1 / (1 + ratio))
    return xp.minimum(xp.sqrt(powers / uses), channel.useful_rms())


def typical_slopes(problem: Problem, sender: int) -> np.ndarray:
    """Return, for each axis of a sender's source, the slope that a good encoder may reach."""
    (part, dim, uses), law = problem.terminals[sender], problem.law
    rms, deviation = rms_inputs(problem)[sender], np.sqrt(np.diag(law.moments()[1]))[part]
    folded = FOLD_SLOPE / law.detail()[part] if law.dim > dim else 0.0
    expansion = uses / dim - 1
    stretch = max(1.0, 0.7 * (rms**2 / problem.noise_variance) ** (expansion / 2))
    stretch = problem.channel.steepness() * (stretch if expansion > 0 else 1.0)
    return np.asarray(rms * np.maximum(folded, 1 / deviation) * stretch)


def plan_setting_grid(
    problem: Problem, resolution: Resolution | None = None, spans: list[float] | None = None
) -> Grid:
    """Return a grid for `problem`. It also serves nearby values of rho and lambda.

    `spans` gives each sender's largest |u|, where the encoders are known.
    """
    r, law, channel = resolution or Resolution(), problem.law, problem.channel
    (low, high), detail = law.extent(r.tail), law.detail()
    cells, nodes = [], []
    for part in problem.parts:
        counts = (high - low)[part] / (r.cell * detail[part]) + 1 + 2 * PAD
        cells.append(
            Mesh.for_splines(low[part], high[part], [round_size(n, r.least[0]) for n in counts])
        )
    for i, ((part, dim, _), own) in enumerate(zip(problem.terminals, cells, strict=False)):
        rises = (high - low)[part] * typical_slopes(problem, i) / (channel.unit * r.noise_gain)
        least = max(2 * own.size, LEAST_NODES) if dim == 1 else 1.5 * np.array(own.shape)
        counts = np.maximum(rises / r.node, least)
        nodes.append(
            Mesh.of_midpoints(low[part], high[part], [round_size(n, r.least[1]) for n in counts])
        )
    if len(cells) > 2:
        cells.append(_factor_mesh(problem, r))

    levels = _levels(problem, r, spans or _spans(problem, r))
    ports = tuple(_summed([levels[i] for i in port]) for port in problem.ports)
    ends, block = np.zeros(2), 0
    if channel.additive:
        ends = np.concatenate(problem.noise.extent(r.noise_tail))
        taps = 2 * np.abs(ends).max() * r.noise_gain / min(port.step[0] for port in ports)
        block = max(4 * math.ceil((taps + (0 if problem.noise.smooth else 4)) / 4), r.least[3])
    return Grid(
        cells=tuple(cells),
        nodes=tuple(nodes),
        levels=tuple(levels),
        ports=ports,
        received=() if channel.additive else tuple(_outputs(problem, r, port) for port in ports),
        support=np.stack([low, high]),
        noise_support=ends,
        noise_gain=np.array(r.noise_gain),
        block=block,
        planned=None if channel.additive else channel,
    )


def _spans(problem: Problem, r: Resolution) -> list[float]:
    """Return how far each sender's levels must reach."""
    (low, high), (mean, covariance) = problem.law.extent(r.tail), problem.law.moments()
    linear = np.maximum(high - mean, mean - low) / np.sqrt(np.diag(covariance))
    uneven = 1.2 if problem.senders > 1 and problem.shared_power else 1.0
    return [
        float(rms * (r.reach or max(linear[each.part].max(), 4.0) * uneven))
        for rms, each in zip(rms_inputs(problem), problem.terminals, strict=True)
    ]


def _levels(problem: Problem, r: Resolution, spans: list[float]) -> list[Mesh]:
    channel, summed = problem.channel, len(problem.ports[0])
    if channel.symbols:
        return [Symbols(np.zeros(1), np.ones(1), (channel.symbols,))] * problem.senders
    usual = r.level * channel.detail() * r.noise_gain * min(1, SUMMED_STEP / summed**0.5)
    if summed > 1 and channel.peak is not None:  # inputs that are added need the same step
        spans = [max(spans)] * summed
    meshes = []
    for span, uses in zip(spans, problem.channel_dims, strict=True):
        step, span = usual, max(span, 3 * channel.unit * r.noise_gain)
        count = round_size(2 * span / step + 1 + 2 * PAD, r.least[2])
        if channel.peak is not None and step * (count - 3) / 2 > channel.peak:
            # The inner levels end at the peak. A tiny one keeps the least step, and is clipped to.
            count = round_size(2 * float(channel.peak) / step + 3, least=4)
            step = max(2 * float(channel.peak) / (count - 3), step / 4)
        meshes.append(
            Mesh(np.full(uses, -step * (count - 1) / 2), np.full(uses, step), (count,) * uses)
        )
    return meshes


def _summed(levels: list[Mesh]) -> Mesh:
    """Return the levels of a sum of inputs."""
    if len(levels) == 1:
        return levels[0]
    count = sum(each.size - 1 for each in levels) + 1
    return Mesh(np.sum([each.start for each in levels], 0), levels[0].step, (count,))


def _outputs(problem: Problem, r: Resolution, port: Mesh) -> Outputs:
    """Return the channel's outputs, padded with weightless ones so that few shapes are compiled."""
    channel = problem.channel
    y, gain, weight = channel.outputs(
        -float(port.start[0]), r.level * channel.detail(), r.noise_tail
    )
    spare = (0, round_size(len(y), least=4) - len(y))
    return Outputs(np.pad(y, spare, "edge"), np.pad(gain, spare, "edge"), np.pad(weight, spare))


def _factor_mesh(problem: Problem, r: Resolution) -> Mesh:
    loading, deviation = common_factor(problem.law)
    step = FACTOR_STEP * r.cell / np.sqrt(1 + ((loading / deviation) ** 2).sum(1).max())
    reach = np.full(1, normal_reach(r.tail) + 0.3)
    return Mesh.of_midpoints(-reach, reach, [round_size(2 * reach[0] / step)])


def joint_of(problem: Problem) -> type[Joint]:
    """Return the form that serves this problem's senders, access and target."""
    forms = (InputEstimation, OneSender, Pair, SummedPair, Factors, SummedFactors)
    return next(form for form in forms if form.serves(problem))


def table_entries(problem: Problem, grid: Grid) -> int:
    """Return how many numbers one evaluation of the distortion holds."""
    return joint_of(problem).entries(grid, len(problem.weights))


def node_entries(grid: Grid) -> int:
    """Return how many numbers the senders' cost tables hold."""
    return sum(
        nodes.size * levels.size for nodes, levels in zip(grid.nodes, grid.levels, strict=True)
    )
