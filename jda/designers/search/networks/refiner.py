"""Finishing and annealing on a network's grid. Both are those of every other problem."""

import dataclasses
import functools
from typing import Any, cast

import jax
import numpy as np

from jda.annealing.network import network_scales
from jda.annealing.options import Annealing
from jda.annealing.scales import Scales
from jda.codes.encoders import Patchwork
from jda.designers.finishing.forms import Form, StairForm, form_of
from jda.designers.finishing.refiner import Refiner
from jda.designers.search.annealer import Annealer
from jda.grids.mesh import Mesh
from jda.grids.networks.grid import Cells, NetworkGrid
from jda.grids.networks.system import NetworkSystem, discretize_network, power_limit
from jda.grids.sender import Sender
from jda.problems.network import Network


class TableForm(Form):
    """An encoder with one value for each node. It is level along bins, and all over for words."""

    def of_samples(self, u: np.ndarray) -> Patchwork:
        if not self.sender.levels.ordered:
            words = np.round(u).clip(0, self.sender.levels.shape[0] - 1)
            return Patchwork(self.nodes, words, np.zeros((*u.shape, self.nodes.dim)))
        patches = Patchwork.of_samples(self.nodes, u)
        sloped = ~np.array(cast(Cells, self.sender.cells).binned)
        return dataclasses.replace(patches, slopes=patches.slopes * sloped)

    def scaled(self, encoder: Any, gain: float) -> Any:
        return Form.scaled(self, self.of_samples(encoder.at(self.sender.x)), gain)


class NetworkRefiner(Refiner):
    """Measures and improves candidates for one network. It needs float64 enabled."""

    system: NetworkSystem
    grid: Any

    def __init__(self, network: Network, grid: NetworkGrid) -> None:
        self.problem, self.grid = cast(Any, network), grid
        self.system, self.limit = discretize_network(network, grid), power_limit(network)
        self.forms = list(map(_form, self.system.senders, grid.nodes))

    @functools.cached_property
    def device_system(self) -> NetworkSystem:
        return jax.device_put(self.system)

    def flips_bits(self, sender: int) -> bool:
        network: Any = self.problem
        sends = set(network.transmitters[sender].sends)
        links = [channel.link for channel in network.channels if sends & set(channel.hears)]
        flips = any(link.keywords().get("bit_error") for link in links)
        return flips and isinstance(self.forms[sender], StairForm)


class NetworkAnnealer(Annealer):
    """Anneals one network, whose linear code has this `distortion`."""

    refiner: NetworkRefiner

    def __init__(self, refiner: NetworkRefiner, options: Annealing, distortion: float) -> None:
        super().__init__(refiner, options)
        self.distortion = distortion

    @functools.cached_property
    def scales(self) -> Scales:
        return network_scales(cast(Any, self.refiner.problem), self.refiner.system, self.distortion)


def _form(sender: Sender, nodes: Mesh) -> Form:
    several_words = not sender.levels.ordered and sender.levels.dim > 1
    if nodes.dim > 1 or several_words or any(cast(Cells, sender.cells).binned):
        return TableForm(sender, nodes)
    return form_of(sender, nodes)
