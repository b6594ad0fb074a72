"""Choose a network's grid from its own scales."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jda.grids.mesh import PAD, Mesh
from jda.grids.networks.grid import NetworkGrid, Role, roles
from jda.grids.settings.planning import FOLD_SLOPE, SUMMED_STEP, Resolution
from jda.problems.distributions import normal_reach
from jda.problems.network import ChannelNode, Network, SenderNode
from jda.pytree import Array

REACH = 4.0  # rms inputs to each side of zero that the levels span
TERM_STEP = 0.55  # of the terms' own: at this step of their sum, its B-splines add little noise
HEARD_CELL = 0.2  # in details: cells of a source variable that a channel hears are this fine
BIN_TAIL, BIN_STEP = 3e-6, 0.4  # what bins leave out past each end, and their width in details
SOURCE_BINS = (48, 160, 768)  # the fewest; the most beside other readings; the most alone
MOST_OUTPUT_BINS = 160  # that a sender sees
MOST_PARTS = 4  # into which a bin is cut for a finished code
GAIN_STEP = 0.15  # in log h^2, between the fading gains over which bins are averaged
CURVE_NODES, SHEET_NODES = (192, 1024), 4096  # the range for one reading; the most for several


def plan_network_grid(
    network: Network,
    resolution: Resolution | None = None,
    spans: Sequence[float] | None = None,
    parts: int = 1,
) -> NetworkGrid:
    """Return a grid for `network`. At every resolution it has the same bins, cut into `parts`.

    `spans` gives each sender's largest |u|, where the encoders are known.
    """
    r = resolution or Resolution(tail=1e-5, noise_tail=1e-7, cell=0.75, level=1.0)
    axes: dict[str, Mesh] = {}
    planner, terms, received, gains = _Planner(network, r, parts), {}, {}, {}
    for i, sender in enumerate(network.transmitters):
        span = spans[i] if spans else _span(sender, r.reach or REACH)
        axes |= {name: planner.levels(sender, name, span) for name in sender.sends}
    axes |= {name: planner.cells(name) for name in network.names}
    for channel in network.channels:
        ends = channel.gains[:, None] * np.array([_ends(axes[name]) for name in channel.hears])
        terms[channel.name], total = planner.terms(channel, ends), np.sort(ends).sum(0)
        axes[channel.name] = planner.outputs(channel, *total)
        if planner.roles[channel.name] is Role.FADED:
            span, law = np.abs(total).max(), channel.link.channel
            received[channel.name] = law.outputs(span, r.level * planner.detail(channel), 1e-7)
        elif fading := getattr(channel.link.channel, "fading", None):
            gains[channel.name] = fading.quadrature(axes[channel.name].size / 4, GAIN_STEP)
    return NetworkGrid(
        axes=axes,
        terms=terms,
        received=received,
        gains=gains,
        nodes=tuple(planner.nodes(sender, axes) for sender in network.transmitters),
        units=np.array([planner.unit(sender) for sender in network.transmitters]),
        support=np.stack(network.source.extent(r.tail)),
        noise_gain=np.array(r.noise_gain),
    )


@dataclasses.dataclass
class _Planner:
    network: Network
    r: Resolution
    parts: int

    def __post_init__(self) -> None:
        network = self.network
        self.roles, self.details = roles(network), dict.fromkeys(network.names, np.inf)
        self.deviations = dict(
            zip(network.names, network.source.moments()[1].diagonal() ** 0.5, strict=True)
        )
        views = [r.sees + r.wants for r in network.receivers] + [(n,) for n in network.names]
        for view in views + [sender.sees for sender in network.transmitters]:
            law, names = network.marginal(network.ancestors(view))
            for name, detail in zip(names, law.detail(), strict=True):
                self.details[name] = min(self.details[name], float(detail))

    def detail(self, channel: ChannelNode) -> float:
        return channel.link.channel.detail() * self.r.noise_gain

    def step(self, channel: ChannelNode) -> float:
        """Return the step of each term of a channel's input. Their B-splines share its noise."""
        role, spreads = self.roles[channel.name], len(channel.hears)
        spreads = 2 * spreads if role is Role.FADED else spreads + (role is Role.SPLINES)
        return self.r.level * self.detail(channel) * min(1, SUMMED_STEP / spreads**0.5)

    def terms(self, channel: ChannelNode, ends: Array) -> tuple[Mesh, ...]:
        """Return meshes of one step, on which the terms with these ends are added."""
        faded = self.roles[channel.name] is Role.FADED
        if len(ends) == 1 and not faded:
            return ()
        step, meshes = self.step(channel) * (1 if faded else TERM_STEP), []
        for low, high in np.sort(ends):
            count = math.ceil((high - low) / step) + 1 + 2 * PAD
            start = (low + high - (count - 1) * step) / 2
            meshes.append(Mesh(np.array([start]), np.array([step]), (count,)))
        return tuple(meshes)

    def heard_step(self, name: str) -> float:
        return min(
            (
                self.step(channel) / (abs(float(channel.gains[channel.hears.index(name)])) + 1e-300)
                for channel in self.network.channels
                if name in channel.hears
            ),
            default=np.inf,
        )

    def unit(self, sender: SenderNode) -> float:
        if sender.bits:
            return 0.25
        best = min(max(self.network.gains_over_noise(n), default=0.0) for n in sender.sends)
        return min(self.r.noise_gain / (best + 1e-300), _span(sender, 1.0) / 2)

    def levels(self, sender: SenderNode, name: str, span: float) -> Mesh:
        if sender.bits:
            return Mesh(np.zeros(1), np.ones(1), (2**sender.bits,))
        step = min(self.heard_step(name), self.r.level * _span(sender, 1.0) / 2)
        peak = np.inf if sender.peak is None else float(sender.peak)
        if (inner := math.ceil(2 * span / step) + 2) * step >= 2 * peak:
            inner = math.ceil(2 * peak / step)
            step = 2 * peak / inner  # the inner levels end at the peak
        return Mesh(np.array([-step * (inner + 2) / 2]), np.array([step]), (inner + 3,))

    def cells(self, name: str) -> Mesh:
        network, role, detail = self.network, self.roles[name], self.details[name]
        ends = network.source.extent(BIN_TAIL if role is Role.BINS else self.r.tail)
        low, high = (float(end[network.names.index(name)]) for end in ends)
        if role is Role.BINS:
            readers = [sender for sender in network.transmitters if name in sender.sees]
            rise = math.prod(_steepness(network, sender) for sender in readers)
            most = SOURCE_BINS[1 + all(len(sender.sees) == 1 for sender in readers)]
            count = np.clip(1.5 * rise * (high - low) / self.deviations[name], SOURCE_BINS[0], most)
            heard = max(network.gains_over_noise(name), default=0.0) + 1e-300
            step = min((high - low) / count, BIN_STEP * min(detail, 2 / heard))
            return _binned(low, high, step, self.parts)
        step = self.r.cell * detail
        if (heard := self.heard_step(name)) < np.inf:
            step = min(heard, HEARD_CELL * detail)
        return (_splined if role is Role.SPLINES else _binned)(low, high, step)

    def outputs(self, channel: ChannelNode, low: float, high: float) -> Mesh:
        role = self.roles[channel.name]
        if role is Role.BINS:
            bins = self.output_bins(channel)
            return dataclasses.replace(bins, shape=(bins.size + bool(channel.link.loss),))
        reach = normal_reach(self.r.noise_tail) * self.detail(channel)
        step = self.step(channel) if role is Role.SPLINES else self.r.level * self.detail(channel)
        return _splined(low - reach, high + reach, step)

    def output_bins(self, channel: ChannelNode) -> Mesh:
        law, network = channel.link.channel, self.network
        if law.symbols:
            return _binned(-0.5, law.symbols - 0.5, 1.0)
        low, high = network.source.extent(BIN_TAIL)
        reaches = dict(zip(network.names, np.maximum(-low, high), strict=True))
        reaches |= {n: _span(s, REACH) for s in network.transmitters for n in s.sends}
        reach = np.abs(channel.gains) @ [reaches[name] for name in channel.hears]
        reach = reach * (1.5 if law.fades else 1) + normal_reach(BIN_TAIL) * law.unit
        step = BIN_STEP * law.unit
        if any(channel.name in sender.sees for sender in network.transmitters):
            step = max(step, 2 * reach / MOST_OUTPUT_BINS)
        converter: Any = getattr(law, "converter", None)
        if converter:  # each bin holds whole cells of the converter
            cells = 2 ** np.clip(np.floor(np.log2(step / converter.width)), 0, converter.bits - 1)
            step = float(converter.width * cells)
            reach = min(math.ceil(reach / step) * step, float(converter.full))
        return _binned(-reach, reach, step, 1 if converter else self.parts)

    def nodes(self, sender: SenderNode, axes: dict[str, Mesh]) -> Mesh:
        """Return a whole number of nodes for each cell, and one for each bin."""
        binned = np.array([self.roles[name] is Role.BINS for name in sender.sees])
        low, high = np.array([_ends(axes[name]) for name in sender.sees]).T
        steps = np.concatenate([axes[name].step for name in sender.sees])
        cells = np.round((high - low) / steps) + binned
        deviations = np.array([self.deviations.get(name, np.nan) for name in sender.sees])
        lengths = np.fmin(deviations, (high - low) / 2 / REACH)
        if len(cells) == 1:
            lengths = np.fmin(lengths, self.details.get(sender.sees[0], np.nan) / FOLD_SLOPE)
        rise = _steepness(self.network, sender) * len(sender.sends) / self.r.noise_gain
        wanted = rise * (high - low) / lengths / self.r.node
        if len(cells) == 1:
            wanted = np.maximum(np.clip(wanted, *CURVE_NODES), 2 * cells)
        else:
            wanted = np.clip(wanted, 48 / self.r.node, SHEET_NODES)
        each = np.where(binned, 1, np.ceil(wanted / cells))
        while len(cells) > 1 and (each * cells).prod() > SHEET_NODES / self.r.node**2:
            largest = np.where(each > 1, (each - 1) * cells, 0)
            if largest.max() < 32 / self.r.node:
                break
            each[largest.argmax()] -= 1
        half = binned * steps / 2
        return Mesh.of_midpoints(low - half, high + half, [int(n) for n in each * cells])


def _steepness(network: Network, sender: SenderNode) -> float:
    """Return about how many inputs of a sender can be told apart in each of their deviations."""
    if sender.bits:
        return 2.0**sender.bits
    ratios = [ratio for name in sender.sends for ratio in network.gains_over_noise(name)]
    return max(float(_span(sender, 1.0) * max(ratios, default=0.0)), 1.0)


def _span(sender: SenderNode, reach: float) -> float:
    span = reach * float(sender.rms)
    return span if sender.peak is None else min(span, float(sender.peak))


def _ends(line: Mesh) -> np.ndarray:
    return np.concatenate(line.box)


def _splined(low: float, high: float, step: float) -> Mesh:
    middle, half = (low + high) / 2, max(high - low, step) / 2
    count = math.ceil(2 * half / step) + 1 + 2 * PAD
    return Mesh.for_splines(np.array([middle - half]), np.array([middle + half]), [count])


def _binned(low: float, high: float, step: float, parts: int = 1) -> Mesh:
    """Return the centres of equal cells that fill a range, with unused ones past each end."""
    count = parts * math.ceil((high - low) / step - 1e-9)
    step = (high - low) / count
    return Mesh(np.array([low + (0.5 - PAD) * step]), np.array([step]), (count + 2 * PAD,))
