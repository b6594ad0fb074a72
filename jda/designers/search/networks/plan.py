"""The grids of a network's design, and the memory that they need. Nothing is allocated here."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jda.errors import TooLargeError
from jda.grids.networks.contraction import Wiring
from jda.grids.networks.grid import NetworkGrid
from jda.grids.networks.planning import MOST_PARTS, plan_network_grid
from jda.grids.networks.tensors import MOMENTS, Work
from jda.grids.settings.planning import Resolution
from jda.problems.base import decibels
from jda.problems.network import Network
from jda.runtime.memory import LEAST_MEMORY, require_memory
from jda.runtime.workers import cores

SEARCH = Resolution(tail=1e-5, noise_tail=1e-6, cell=0.8, level=1.0, node=1.3, reach=3.6)
FINISHING = Resolution(tail=1e-6, noise_tail=1e-7, cell=0.65, level=0.8, node=0.6, reach=4.4)
EVALUATION = Resolution(tail=1e-9, noise_tail=1e-12, cell=0.35, level=0.35)
# Factors on its steps, and the parts into which it cuts each bin, from the finest to the coarsest.
EVALUATIONS = (
    *((factor, MOST_PARTS) for factor in (1, 1.4, 2)),
    *((factor, 2) for factor in (1.4, 2, 2.8)),
    *((factor, 1) for factor in (2, 2.8)),
)
NOISE_STEP = 1.7  # the most by which the noise's deviation falls from one grid to the next
NOISE_GAINS = tuple(2 ** (k / 3) for k in range(1, 19))

# Work is counted in table entries read.
GIBBS = 5  # a Gibbs step takes this long for each pair of a node and a level
SEARCH_WORK, FINISHING_WORK, MOST_WORK = 1.6e8, 3e8, 8e8  # of one sweep, at the normal effort
MOST_ENTRIES = 5e7  # of all tables on one grid, if any noise or step can bring them so low
SHARED_ENTRIES = 1e8  # over all threads
COPIES = 5  # of each table, in gradients and temporaries
MOST_SENDERS, MOST_SNR_DB = 12, 70


def search_grid(network: Network, effort: float = 1.0) -> NetworkGrid:
    """Return the grid of the anneals. Where it would be slow, stronger noise makes it coarser."""
    return _within(network, SEARCH_WORK * effort)


def finishing_grids(network: Network, effort: float = 1.0) -> list[NetworkGrid]:
    """Return the grids on which a code is refined in turn, as the noise comes down in steps.

    The last has the true noise and finer bins, where that is not too slow.
    """
    finer = (plan_network_grid(network, each, parts=2) for each in (FINISHING, SEARCH))
    last = next((grid for grid in finer if _fits(network, grid, FINISHING_WORK * effort)), None)
    last = last or _within(network, MOST_WORK * effort)
    start, end = float(search_grid(network, effort).noise_gain), float(last.noise_gain)
    gains = np.geomspace(start, end, 1 + math.ceil(math.log(start / end, NOISE_STEP) - 1e-9))
    return [*(_noisier(network, gain) for gain in gains[1:-1]), last]


def evaluation_grid(
    network: Network, spans: Sequence[float] | None = None
) -> tuple[NetworkGrid, int]:
    """Return the grid that makes the decoders, and how many of its steps make one of theirs."""
    for factor, parts in EVALUATIONS:
        grid = plan_network_grid(network, EVALUATION.scaled(factor), spans, parts)
        if sum(cost.entries for cost in _costs(network, grid, False)) <= MOST_ENTRIES:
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
    grid = finishing_grids(network)[-1]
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


def _within(network: Network, most: float) -> NetworkGrid:
    """Raise the noise until the work is small enough, or no longer falls with it."""
    grid = _noisier(network, 1.0)
    for gain in NOISE_GAINS:
        if _fits(network, grid, most):
            break
        coarser = _noisier(network, gain)
        if work(network, coarser) > 0.9 * work(network, grid):
            break
        grid = coarser
    return grid


def _noisier(network: Network, gain: float) -> NetworkGrid:
    return plan_network_grid(network, dataclasses.replace(SEARCH, noise_gain=gain))


def _fits(network: Network, grid: NetworkGrid, most: float) -> bool:
    entries = sum(cost.entries for cost in _costs(network, grid, True))
    return entries <= MOST_ENTRIES and work(network, grid) <= most


def _costs(network: Network, grid: NetworkGrid, choices: bool) -> Iterator[Work]:
    wiring = Wiring(network, grid)
    for node in network.nodes:
        yield wiring.work(node)
        source = wiring.source_work(node)  # it is tabulated once, and has no gradient
        yield source._replace(time=0, entries=source.entries / COPIES)
    if choices:
        yield from _choices(network, grid)


def _choices(network: Network, grid: NetworkGrid) -> Iterator[Work]:
    for sender, nodes in zip(network.transmitters, grid.nodes, strict=True):
        entries = math.prod(map(float, (*nodes.shape, *grid.mesh(sender.sends)[2])))
        yield Work(GIBBS * entries, entries, entries, sender.sees + sender.sends)
