"""The grids of a network's design, and the memory that they need. Nothing is allocated here."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jda.errors import TooLargeError
from jda.grids.networks.contraction import Wiring
from jda.grids.networks.grid import NetworkGrid
from jda.grids.networks.planning import plan_network_grid
from jda.grids.networks.tensors import MOMENTS, Work
from jda.grids.settings.planning import Resolution
from jda.problems.base import decibels
from jda.problems.network import Network
from jda.runtime.memory import LEAST_MEMORY, require_memory
from jda.runtime.workers import cores

SEARCH = Resolution(tail=1e-5, noise_tail=1e-6, cell=0.8, level=1.0, node=1.3, reach=3.6)
FINISHING = Resolution(tail=1e-6, noise_tail=1e-7, cell=0.65, level=0.8, node=0.6, reach=4.4)
EVALUATION = Resolution(tail=1e-9, noise_tail=1e-12, cell=0.35, level=0.35)
COARSER = (1, 1.4, 2, 2.8)  # factors on the steps of the evaluation
NOISE_GAINS = tuple(2 ** (k / 3) for k in range(19))

# Work is counted in table entries read.
GIBBS = 5  # a Gibbs step takes this long for each pair of a node and a level
SEARCH_WORK, FINISHING_WORK, EVALUATION_ENTRIES = 6e6, 2e7, 3e7
SHARED_ENTRIES = 2e7  # over all threads
COPIES = 5  # of each table, in gradients and temporaries
MOST_SENDERS, MOST_SNR_DB = 12, 70


def search_grid(network: Network) -> NetworkGrid:
    """Return the grid of the anneals. Where it would be slow, stronger noise makes it coarser."""
    return _within(network, SEARCH, SEARCH_WORK)


def finishing_grid(network: Network) -> NetworkGrid:
    """Return the grid on which deterministic encoders are ranked and refined."""
    return _within(network, FINISHING, FINISHING_WORK)


def evaluation_grid(
    network: Network, spans: Sequence[float] | None = None
) -> tuple[NetworkGrid, int]:
    """Return the grid that makes the decoders, and how many of its steps make one of theirs."""
    for factor in COARSER:
        grid = plan_network_grid(network, EVALUATION.scaled(factor), spans)
        if sum(cost.entries for cost in _costs(network, grid, False)) <= EVALUATION_ENTRIES:
            break
    return grid, 2 if factor == 1 else 1


def work(network: Network, grid: NetworkGrid) -> float:
    """Return the work of one sweep over all senders."""
    views = sum(c.time for c in _costs(network, grid, False))
    return network.senders * views + sum(c.time for c in _choices(network, grid))


def threads(network: Network, grid: NetworkGrid) -> int:
    """Return how many codes are worked on at once. Large ones take turns, to bound memory."""
    entries = sum(cost.entries for cost in _costs(network, grid, True))
    return int(np.clip(SHARED_ENTRIES // entries, 1, cores()))


def memory(network: Network, spans: Sequence[float] | None = None) -> float:
    """Return the bytes that a design needs, or refuse it and name its largest table."""
    if network.senders > MOST_SENDERS:
        raise TooLargeError(
            f"senders: there are {network.senders}, and a network may have {MOST_SENDERS} unless "
            "each has one reading and a channel of its own to one receiver"
        )
    deviations = dict(
        zip(network.names, network.source.moments()[1].diagonal() ** 0.5, strict=True)
    )
    deviations |= {name: sender.rms for sender in network.transmitters for name in sender.sends}
    for channel in network.channels:
        signal = np.abs(channel.gains) @ [deviations[name] for name in channel.hears]
        if (snr := 2 * decibels(signal / channel.link.channel.unit + 1e-300)) > MOST_SNR_DB:
            raise TooLargeError(
                f"channels.{channel.name}: what it hears is {snr:.0f} dB above its noise, and no "
                f"grid holds more than {MOST_SNR_DB} dB"
            )
    evaluating = _fitting(list(_costs(network, evaluation_grid(network, spans)[0], False)))
    grid = finishing_grid(network)
    return max(evaluating, _fitting(list(_costs(network, grid, True)) * threads(network, grid)))


def _fitting(costs: Sequence[Work]) -> float:
    needed = LEAST_MEMORY + 8 * COPIES * sum(cost.entries for cost in costs)
    try:
        require_memory(needed)
    except TooLargeError as error:
        largest = max(costs, key=lambda cost: cost.largest)
        labels = [label for label in largest.labels if label != MOMENTS]
        names = [n if isinstance(n, str) else f"the input of {n[0]}" for n in labels]
        raise TooLargeError(
            f"{str(error).rpartition(': ')[0]}. The largest table has {largest.largest:.3g} "
            f"entries, and runs over {', '.join(names)}: let each node see fewer "
            "variables, or lower the powers"
        ) from None
    return needed


def _within(network: Network, resolution: Resolution, most: float) -> NetworkGrid:
    """Raise the noise until the work is small enough, or no longer falls with it."""
    grid, last = plan_network_grid(network, resolution), math.inf
    for gain in NOISE_GAINS:
        coarser = plan_network_grid(network, dataclasses.replace(resolution, noise_gain=gain))
        if (now := work(network, coarser)) > 0.87 * last:
            break
        grid, last = coarser, now
        if now <= most:
            break
    return grid


def _costs(network: Network, grid: NetworkGrid, choices: bool) -> Iterator[Work]:
    wiring = Wiring(network, grid)
    for node in (*network.receivers, *network.transmitters):
        yield wiring.work(node)
        source = wiring.source_work(node)  # it is tabulated once, and has no gradient
        yield source._replace(time=0, entries=source.entries / COPIES)
    if choices:
        yield from _choices(network, grid)


def _choices(network: Network, grid: NetworkGrid) -> Iterator[Work]:
    for sender, nodes in zip(network.transmitters, grid.nodes, strict=True):
        entries = math.prod(map(float, (*nodes.shape, *grid.mesh(sender.sends)[2])))
        yield Work(GIBBS * entries, entries, entries, sender.sees + sender.sends)
