"""What the anneal of a network has of its own: its scales, and its distortion at T = 0."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jda.annealing.quench import AT_THE_LIMIT, node_emission
from jda.annealing.scales import Scales, blurred
from jda.core.models import Lattice
from jda.errors import InputError
from jda.grids.networks.grid import NetworkGrid
from jda.grids.networks.system import NetworkSystem, power_limit
from jda.problems.network import Network
from jda.pytree import Array, contract, namespace

HEAT = 0.6  # of a plain line's distortion: where one anneal starts


def network_scales(network: Network, system: NetworkSystem, linear: Any = None) -> Scales:
    """Return the scales of a network whose linear code has this distortion.

    By default that code is a plain one, in which each sender sends what it sees at full power.
    """
    xp, senders = namespace(network, system, linear), system.senders
    means = tuple(contract("n,nd->d", s.mass, s.x) for s in senders)
    centred = [s.x - mean for s, mean in zip(senders, means, strict=True)]
    deviations = tuple(
        contract("n,nd->d", s.mass, x**2) ** 0.5 for s, x in zip(senders, centred, strict=True)
    )
    rms = xp.asarray([node.rms for node in network.transmitters])
    if linear is None:
        emissions = []
        for i, s in enumerate(senders):
            line = (centred[i] / deviations[i] * rms[i])[:, np.arange(s.levels.dim) % s.cells.dim]
            emissions.append(Lattice().emission(blurred(s, line, 0.4 * s.levels.step[0]), s))
        linear = HEAT * system.distortion(emissions)
    hottest = xp.minimum(linear, network.signal / 5 / network.senders)  # hotter, all fall silent
    return Scales(means, deviations, rms, linear, linear, hottest)


def cold_network_distortion(
    inputs: Sequence[Array], network: Network, system: NetworkSystem
) -> Array:
    """Return D of the encoders that send `inputs` at the nodes, scaled to their limits in turn."""
    limit, emissions = power_limit(network), list(map(node_emission, system.senders, inputs))
    for i in system.order:
        sender = system.given(emissions).senders[i]
        usage = (sender.mass * sender.cost.paid(sender.x, inputs[i])).sum() / limit.limits[i]
        scaled = usage > jnp.where(limit.spare[i], AT_THE_LIMIT, 1e-12)
        emissions[i] = node_emission(sender, inputs[i] * jnp.where(scaled, usage, 1) ** -0.5)
    return system.distortion(emissions)


def check_network_grid(network: Network, grid: object) -> None:
    """Refuse a grid that was planned for another network."""
    dims = [len(sender.sees) for sender in network.transmitters]
    if not (
        isinstance(grid, NetworkGrid)
        and set(grid.axes) == set(network.parents)
        and [nodes.dim for nodes in grid.nodes] == dims
    ):
        raise InputError("the grid must come from jda.core.plan_grid, for a network of these names")
