"""A user's maps, from functions or a table, as encoders that keep their jumps."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float

from jda.codes.encoders import Encoder, Patchwork, Polyline, thinned
from jda.codes.network import LossyEncoder, plain_map
from jda.errors import InputError, naming
from jda.grids.mesh import PAD, Mesh
from jda.grids.networks.grid import NetworkGrid
from jda.grids.networks.planning import MOST_PARTS, plan_network_grid
from jda.measuring.evaluation import FINE, PEAK_MARGIN
from jda.measuring.user_maps import Map, inputs_of, written
from jda.problems.distributions import normal_reach
from jda.problems.network import Network
from jda.problems.problem import Problem

Places = Float[np.ndarray, " n"]
Points = Float[np.ndarray, "n dim"]
Inputs = Float[np.ndarray, "n uses"]
Range = Float[np.ndarray, " 2"]  # the least and the greatest value of a variable

PATCHES = 2**16  # of a vector source's encoder
BATCH = 2**14  # readings in each call, or a JAX function would be compiled anew for every length
UNKNOWN_REACH = 5.5  # rms inputs that a sender may reach, whose map is still to be designed
STRONGEST_FADE = 3.5  # a gain that Rayleigh fading passes once in 200,000 uses
MOST_ADC_STEPS = 256  # a map of a finer converter's output is stored as that of any amplitude

# Lengths in u are in noise deviations.
TOLERANCE = 2.5e-4  # of the knots against the map, and again of the knots that are kept
ROUNDING = 1e-5  # of the largest input: the tolerance of a map that computes in float32
LEAST_JUMP = 0.1
POLE = 4.0  # a map that is so much larger within a jump than anywhere else has a pole there
FIRST_KNOTS, MOST_KNOTS = 8192, 400_000
HALVINGS = 14  # of the first step: a jump is then placed to about the last digit of float32
OFFSET = 0.382  # of a step: keeps the knots off round numbers, where a formula may give 0 / 0
STEEPER = 4.0  # a table jumps where it rises so many times faster than in the rows around
WIDEST_JUMP = 0.25  # deviations of the reading: between rows further apart, a table is straight


@dataclasses.dataclass(frozen=True)
class MapTaker:
    """Takes down one sender's map over the box from `low` to `high`.

    Attributes:
        centre: A refusal names the faulty reading that lies nearest to this one.
        unit: The scale of a small change in the input.
        readings: Turns points of the box into the readings that they stand for.
    """

    sender: int
    low: Float[np.ndarray, " dim"]
    high: Float[np.ndarray, " dim"]
    centre: Float[np.ndarray, " dim"]
    uses: int
    unit: float
    symbols: int | None
    peak: float | None
    readings: Callable[[Points], Points] = np.asarray

    @staticmethod
    def of(problem: Problem, sender: int) -> "MapTaker":
        (part, _, uses), channel = problem.terminals[sender], problem.channel
        low, high = (np.asarray(end)[part] for end in problem.law.extent(FINE.tail))
        centre, unit = problem.law.moments()[0][part], float(channel.unit)
        peak = None if channel.peak is None else float(channel.peak)
        return MapTaker(sender, low, high, centre, uses, unit, channel.symbols, peak)

    def encoder(self, function: Map, cells: Sequence[int] | None = None) -> Encoder:
        """Return a map as an encoder, whose patches divide so many `cells` along each axis."""
        sent, dim = functools.partial(self.sent, function), len(self.low)
        if isinstance(function, Polyline) and (dim, self.uses) == (1, function.u.shape[1]):
            line = jax.tree.map(lambda leaf: np.asarray(leaf, float), function)
            sent(line.x[:, None])  # which checks its knots
            if not self.symbols:
                return line
        if dim > 1:
            each = round(PATCHES ** (1 / dim))
            shape = [count * max(each // count, 2) for count in cells or [1] * dim]
            mesh = Mesh.of_midpoints(self.low, self.high, shape)
            u = sent(np.asarray(mesh.points()))
            if isinstance(function, Patchwork):
                return function
            if self.symbols:
                return Patchwork(mesh, u.round(), np.zeros((*u.shape, dim)))
            return Patchwork.of_samples(mesh, u)
        name = f"encoder {self.sender + 1}"
        line = _of_function(lambda x: sent(x[:, None]), self.low[0], self.high[0], self.unit, name)
        if self.symbols and self.uses == 1:
            return Polyline.of_steps(*line.steps())
        return Polyline(line.x, line.u.round()) if self.symbols else line

    def sent(self, function: Map, points: Points) -> Inputs:
        """Call a user's function on NumPy arrays, and check what it sends."""
        x = self.readings(points)
        padded = np.resize(x, (BATCH * -(-len(x) // BATCH), x.shape[1]))
        batches = np.split(padded, len(padded) // BATCH)
        with np.errstate(all="ignore"):
            parts = [inputs_of(function, batch.copy(), self.sender, self.uses) for batch in batches]
        u = np.concatenate(parts)[: len(x)]
        self.check(x, u)
        return u

    def check(self, x: Points, u: Inputs) -> None:
        """Refuse what the link cannot carry."""
        if self.symbols:
            bad = (np.abs(u - np.round(u)) > 1e-6) | (u < -0.5) | (u > self.symbols - 0.5)
            cause = f"but a word is a whole number from 0 to {self.symbols - 1}"
        elif self.peak is not None:
            bad = np.abs(u) > self.peak * (1 + PEAK_MARGIN)
            cause = f"which breaks the peak of {self.peak:g}"
        else:
            return
        if bad.any():
            rows = np.flatnonzero(bad.any(1))
            k = rows[np.abs(x[rows] - self.centre).sum(1).argmin()]
            sent, place = written(u[k], 7), written(x[k])
            raise InputError(f"encoder {self.sender + 1} sends {sent} at x = {place}, {cause}")


def network_encoders(network: Network, maps: Mapping[int, Map]) -> dict[int, Encoder]:
    """Return the encoders of some senders' maps, by their numbers, over all that each may see.

    As in a search, a lost packet stands in the last bin of its channel's axis.
    """
    grid, encoders = plan_network_grid(network, parts=MOST_PARTS), {}

    def send(i: int, seen: list[Range]) -> list[Range]:
        node = network.transmitters[i]
        reach = UNKNOWN_REACH * float(node.rms)
        if i in maps:
            with naming(f"senders.{node.name}"):
                encoders[i] = _network_encoder(network, grid, i, np.array(seen), maps[i])
            reach = np.abs(encoders[i].u).max()
        return [np.array([-1, 1]) * min(reach, float(node.peak or np.inf))] * len(node.sends)

    def carry(k: int, heard: list[Range]) -> Range:
        node, law = network.channels[k], network.channels[k].link.channel
        ends = np.sort(node.gains[:, None] * np.array(heard)).sum(0)
        if law.fades:
            ends = STRONGEST_FADE * np.array([min(ends[0], 0), max(ends[1], 0)])
        return ends + np.array([-1, 1]) * normal_reach(FINE.tail) * law.unit

    network.propagate(np.column_stack(network.source.extent(FINE.tail)), send, carry)
    return encoders


def start_encoders(network: Network, own: Sequence[Encoder | LossyEncoder]) -> tuple[Encoder, ...]:
    """Return another design's encoders as a start, with each lost packet in this network's bin."""
    encoders = list(map(plain_map, own))
    for i, each in enumerate(own):
        if isinstance(each, LossyEncoder) and network.lossy(network.transmitters[i].sees):
            with contextlib.suppress(InputError):  # such as a lower peak, to which a search clips
                encoders[i] = network_encoders(network, {i: each})[i]
    return tuple(encoders)


def _network_encoder(
    network: Network, grid: NetworkGrid, sender: int, box: Float[np.ndarray, "dim 2"], function: Map
) -> Encoder:
    node = network.transmitters[sender]
    lossy, cells, steps = list(network.lossy(node.sees)), [1] * len(box), {}
    for a, name in enumerate(node.sees):
        if name not in network.names and (quantizer := _quantizer(network, name)):
            steps[a] = quantizer
        if a in steps or a in lossy:
            bins = grid.axes[name]
            box[a] = bins.axis(0)[[PAD, -1 - PAD]] + np.array([-0.5, 0.5]) * bins.step
            cells[a] = bins.size - 2 * PAD
    widths = (np.ptp(box, axis=1) / cells)[lossy]
    absent = box[lossy, 1] - widths  # where the bin of each lost packet begins

    def readings(points: Points) -> Points:
        x = points.copy()
        for a, quantizer in steps.items():
            x[:, a] = quantizer(x[:, a])
        x[:, lossy] = np.where(points[:, lossy] > absent, np.nan, x[:, lossy])
        return x

    low, high = box.T
    symbols, peak = node.bits and 2**node.bits, None if node.peak is None else float(node.peak)
    unit, uses = float(grid.units[sender]), len(node.sends)
    taker = MapTaker(sender, low, high, (low + high) / 2, uses, unit, symbols, peak, readings)
    if lossy and isinstance(function, LossyEncoder) and function.front.filled == tuple(lossy):
        taker.sent(function, box.T)  # which checks its shapes
        front = function.front
        places = (np.stack([front.high, front.absent])[:, lossy] - absent) / widths
        if (np.floor(places) == [[-1], [0]]).all():  # it was designed on these very bins
            function, taker = function.map, dataclasses.replace(taker, readings=np.asarray)
    encoder = taker.encoder(function, cells)
    return encoder if peak is None else encoder.clipped(peak)


def _quantizer(network: Network, name: str) -> Callable[[Places], Places] | None:
    """Return the function to the nearest output of a channel that has but few."""
    node = network.channel(name)
    if symbols := node.link.channel.symbols:
        return lambda y: np.floor(y + 0.5).clip(0, symbols - 1)
    converter = node.converter
    return converter.convert if converter and 2**converter.bits <= MOST_ADC_STEPS else None


def _of_function(
    sent: Callable[[Places], Inputs], low: float, high: float, unit: float, name: str
) -> Polyline:
    """Halve each step in which the map is not straight. Where that never helps, it jumps."""
    x = np.r_[low, low + (np.arange(FIRST_KNOTS) + OFFSET) * (high - low) / FIRST_KNOTS, high]
    u, bent = sent(x), np.arange(len(x) - 1)
    tolerance = max(TOLERANCE * unit, ROUNDING * np.quantile(np.abs(u), 0.99))
    for _ in range(HALVINGS):
        if not len(bent):
            break
        middle = (x[bent] + x[bent + 1]) / 2
        there = sent(middle)
        off = np.abs(there - (u[bent] + u[bent + 1]) / 2).max(1) > tolerance
        # Both halves of a bent step are looked at again.
        bent, middle, there = bent[off], middle[off], there[off]
        x, u = np.insert(x, bent + 1, middle), np.insert(u, bent + 1, there, axis=0)
        bent = ((bent + np.arange(len(bent)))[:, None] + [0, 1]).ravel()
        if len(x) > MOST_KNOTS:
            raise InputError(
                f"{name} is too rough near x = {np.median(middle):.4g}: a map must be "
                "deterministic, and smooth between its jumps"
            )
    jumps = np.isin(np.arange(len(x) - 1), bent) & (_rises(u) > LEAST_JUMP * unit)
    line, size = _with_jumps(x, u, jumps, extended=False), np.abs(u).max(1)
    if size.max() > POLE * (np.abs(line.u).max() + unit):
        raise InputError(f"{name} grows without bound near x = {x[size.argmax()].round(5) + 0:.4g}")
    return thinned(line, tolerance)


def of_table(x: Places, u: Inputs, deviation: float, unit: float) -> Polyline:
    """Join rows by straight lines, and put a jump half-way between two rows that break."""
    widths, rises = np.diff(x), _rises(u)
    slopes = np.pad(rises / np.where(widths > 0, widths, np.inf), 2)
    around = np.stack([slopes[k : k + len(widths)] for k in (0, 1, 3, 4)])
    usual = np.sort(around, 0)[-2]  # a row may lie on the jump itself, and cut it in two
    jumps = (rises > STEEPER * usual * widths + LEAST_JUMP * unit) | (widths == 0)
    jumps &= widths < WIDEST_JUMP * deviation
    return thinned(_with_jumps(x, u, jumps, extended=True), TOLERANCE * unit)


def of_words(x: Places, words: Inputs) -> Polyline:
    """Return the digital encoder whose thresholds lie half-way between these readings."""
    return Polyline.of_steps(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], np.round(words[:, 0]))


def _rises(u: Inputs) -> Float[np.ndarray, " n-1"]:
    return np.abs(np.diff(u, axis=0)).max(1)


def _with_jumps(x: Places, u: Inputs, jumps: Bool[np.ndarray, " n-1"], extended: bool) -> Polyline:
    """Cut the knots at `jumps`. Each piece goes on, straight or level, until it meets the next."""
    cuts = np.flatnonzero(jumps) + 1
    pieces = list(zip(np.split(x, cuts), np.split(u, cuts), strict=True))
    pieces = [each for k, each in enumerate(pieces) if len(each[0]) > 1 or k in (0, len(cuts))]
    between = [(a[-1] + b[0]) / 2 for (a, _), (b, _) in zip(pieces, pieces[1:], strict=False)]
    edges = [x[0], *between, x[-1]]

    def reaching(xs: Places, us: Inputs, edge: float) -> Float[np.ndarray, " uses"]:
        straight = extended and len(xs) > 1
        return us[0] + ((us[1] - us[0]) / (xs[1] - xs[0]) * (edge - xs[0]) if straight else 0)

    joined = []
    for (xs, us), low, high in zip(pieces, edges, edges[1:], strict=False):
        inner = (xs > low) & (xs < high)
        ends = reaching(xs, us, low), reaching(xs[::-1], us[::-1], high)
        joined.append((np.r_[low, xs[inner], high], np.vstack([ends[0], us[inner], ends[1]])))
    return Polyline.of_pieces(joined)
