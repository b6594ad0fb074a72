"""Give a network's encoders their exact power, and each receiver its decoder, on a fine grid."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jda.codes.encoders import Encoder
from jda.codes.network import (
    UNBOUNDED,
    FrontEnd,
    LossyEncoder,
    NetworkCode,
    ReceiverDecoder,
    Receivers,
)
from jda.designers.search.networks.plan import evaluation_grid
from jda.grids.mesh import PAD, Mesh
from jda.grids.networks.contraction import Wiring
from jda.grids.networks.grid import NetworkGrid, Role
from jda.grids.networks.system import View, discretize_network
from jda.measuring.evaluation import (
    emission_of,
    fitted_decoder,
    gains_to_limit,
    powers_of,
    span_of,
    within_peak,
)
from jda.problems.network import Network, ReceiverNode
from jda.pytree import Array

ROOM = 1.03  # how far past its encoder's range a sender's levels reach, for the last gain
MOST_OPTIONAL = 4  # arguments of a decoder that may be absent: those of lossy channels come first
COPIES = 3  # of a bin's point in a decoder: no other point's B-spline reaches the middle one


class Evaluated(NamedTuple):
    """A code, and each sender's E|U|^2."""

    code: NetworkCode
    powers: np.ndarray


def evaluate(
    network: Network, encoders: Sequence[Encoder], fixed: Collection[int] = ()
) -> Evaluated:
    """Scale the encoders to their limits, in the order of the signals, and build the decoders.

    The encoders of the `fixed` senders stay as they are.
    """
    encoders = [
        encoder if i in fixed else within_peak(encoder, network.transmitters[i].peak)
        for i, encoder in enumerate(encoders)
    ]
    grid, stride = evaluation_grid(network, [ROOM * span_of(encoder) for encoder in encoders])
    system = discretize_network(network, grid).with_fixed(fixed)
    emissions = [np.zeros((s.cells.size, s.levels.size)) for s in system.senders]
    paid, powers = np.zeros(network.senders), np.zeros(network.senders)
    for i in system.order:
        sender = system.given(emissions).senders[i]
        paid[i], sent = powers_of(encoders[i], sender)
        gain = 1.0 if i in fixed else gains_to_limit(system, encoders, paid)[i]
        encoders[i], powers[i] = encoders[i].scaled(gain), sent * gain**2
        if gain > ROOM:
            return evaluate(network, encoders, fixed)  # the levels no longer fit
        emissions[i] = emission_of(encoders[i], sender)
    wiring, decoders = Wiring(network, grid), []
    for receiver, view in zip(network.receivers, system.receivers, strict=True):
        sources = view.sources[0][:-1], *view.sources[1:]  # the decoder needs no |t|^2
        inputs = View(sources, wiring.contraction(receiver, before_fading=True))
        decoders.append(_decoder(wiring, grid, receiver, system.seen(inputs, emissions), stride))
    shipped = tuple(
        _with_front(wiring, grid, node.sees, encoders[i], i in fixed)
        for i, node in enumerate(network.transmitters)
    )
    return Evaluated(NetworkCode(network, shipped, Receivers(tuple(decoders))), powers)


def _with_front(
    wiring: Wiring, grid: NetworkGrid, sees: Sequence[str], encoder: Encoder, fixed: bool
) -> Encoder | LossyEncoder:
    if not wiring.network.lossy(sees):
        return encoder
    front = _front(wiring, grid, sees)
    if fixed:  # its inputs are only kept out of the bin that stands for a lost packet
        low, high = front.low - 0.499 * front.step, front.high + 0.499 * front.step
        front = dataclasses.replace(front, low=low, high=high, step=0 * front.step)
    return LossyEncoder(front, encoder)


def _front(wiring: Wiring, grid: NetworkGrid, names: Sequence[str]) -> FrontEnd:
    """Return the front end that takes each binned input to the centre of its bin.

    It gives a fading channel's output in units of its noise, in which all such are alike.
    """
    lossy, columns = wiring.network.lossy(names), []
    for a, name in enumerate(names):
        if wiring.roles[name] is Role.BINS:
            centres, (step,) = grid.axes[name].axis(0)[PAD:-PAD], grid.axes[name].step
            columns.append([1, centres[0], centres[-1 - (a in lossy)], step, centres[-1]])
        else:
            unit = wiring.network.channel(name).link.channel.unit if name in grid.received else 1
            columns.append([1 / unit, -UNBOUNDED, UNBOUNDED, 0, 0])
    scale, low, high, step, absent = np.array(columns, float).T
    return FrontEnd(scale, low, high, step, absent, tuple(a for a in lossy if step[a]))


def _axis(wiring: Wiring, grid: NetworkGrid, name: str, stride: int) -> tuple[Mesh, np.ndarray]:
    """Return a decoder's axis for a variable, and which point of the statistics each one takes."""
    line, role = grid.axes[name], wiring.roles[name]
    if role is Role.FADED:
        line, unit = grid.input(name), wiring.network.channel(name).link.channel.unit
        start, step, index = line.start / unit, line.step / unit, np.arange(line.size)
    elif role is Role.BINS:
        index, step = np.arange(PAD, line.size - PAD).repeat(COPIES), line.step / COPIES
        start = line.start + PAD * line.step - step
    else:  # past its ends a source repeats them, so that an edge of its law stays smooth
        edge = PAD * (name in wiring.network.names)
        index = np.arange(0, line.size, stride).clip(edge, line.size - 1 - edge)
        start, step = line.start, line.step * stride
    return Mesh(start, step, (len(index),)), index


def _decoder(
    wiring: Wiring, grid: NetworkGrid, receiver: ReceiverNode, stats: Array, stride: int
) -> ReceiverDecoder:
    """Fit the conditional mean to the density of what a receiver sees, and the targets times it."""
    network, sees = wiring.network, receiver.sees
    faded = [name for name in sees if name in grid.received]
    names = faded + [name for name in sees if name not in faded]
    order, front = tuple(map(sees.index, names)), _front(wiring, grid, names)
    lines, indices = zip(*(_axis(wiring, grid, name, stride) for name in names), strict=True)
    taken = np.ix_(np.arange(len(stats)), *indices)
    tables = np.transpose(stats, (0, *np.add(order, 1)))[taken] / stats[0].max()
    splined = [a for a, name in enumerate(names) if wiring.roles[name] is Role.POINTS]
    heard = [a for a, name in enumerate(names) if name not in network.names]
    optional = [a for a in dict.fromkeys([*network.lossy(names), *heard]) if a not in front.filled]
    through = (network.channel(faded[0]).in_noise_units().channel, len(faded)) if faded else None
    decoder = fitted_decoder(
        Mesh.product(lines),
        tables,
        splined=splined,
        offset=network.targets(receiver) @ network.source.moments()[0],
        dims=(1,) * len(names),
        optional=optional[:MOST_OPTIONAL],
        through=through,
    )
    return ReceiverDecoder(front, decoder, order, tuple(map(network.fading(sees).index, faded)))
