"""A network on a grid. To the scan and to finishing it is a `System` like any other.

D is a sum of contractions, each linear in every emission while the decoders are held. So a
sender's local cost is the gradient of D by its emission, over the probability of what it sees.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float

from jda.grids.mesh import Mesh, apply_axes
from jda.grids.networks.contraction import Contraction, Wiring
from jda.grids.networks.grid import Cells, NetworkGrid, Role, Words
from jda.grids.networks.kernels import channel_tables, source_table
from jda.grids.power import PowerLimit
from jda.grids.sender import Sender
from jda.grids.settings.joints.base import Emissions, Joint
from jda.grids.settings.system import System, conditional_mean, node_links
from jda.problems.network import Network, ReceiverNode
from jda.problems.objective import Free, Power
from jda.pytree import Array, contract, namespace, pytree, static


@pytree
class View:
    """What one node sees: its table of the source, and the way from there."""

    source: Array
    contraction: Contraction = static()


@pytree
class NetworkJoint(Joint):
    """The joint law of all variables, in factors.

    Attributes:
        kernels: The tables of all channels.
        senders, receivers: Each node's view.
    """

    kernels: tuple[Array, ...]
    senders: tuple[View, ...]
    receivers: tuple[View, ...]


@pytree
class NetworkSystem(System):
    """A discretised network. It has one of the `weights` for each receiver."""

    joint: NetworkJoint

    @property
    def relays(self) -> list[int]:
        """The senders whose readings depend on other senders."""
        return [i for i, view in enumerate(self.joint.senders) if view.contraction.senders]

    @property
    def order(self) -> list[int]:
        """The senders, each after all those on which its readings depend."""
        views = self.joint.senders
        return sorted(range(len(views)), key=lambda i: len(views[i].contraction.senders))

    @property
    def hops(self) -> int:
        depths: dict[int, int] = {}
        for i in self.order:
            depths[i] = 1 + max(
                (depths[k] for k in self.joint.senders[i].contraction.senders), default=0
            )
        return max(depths.values())

    def seen(self, view: View, emissions: Emissions) -> Float[Array, "moments ..."]:
        """Return a view's source table, carried to the variables that its node sees."""
        shaped = [
            emission.reshape(*sender.cells.shape, *sender.levels.shape)
            for sender, emission in zip(self.senders, emissions, strict=True)
        ]
        return view.contraction(view.source, shaped, self.joint.kernels)

    def given(self, emissions: Emissions) -> "NetworkSystem":
        senders = list(self.senders)
        for i in self.relays:
            senders[i] = _with_law(senders[i], self.seen(self.joint.senders[i], emissions).ravel())
        return dataclasses.replace(self, senders=tuple(senders))

    def distortion(self, emissions: Emissions) -> Array:
        total: Any = 0.0
        for weight, view in zip(self.weights, self.joint.receivers, strict=True):
            stats = self.seen(view, emissions)
            w = conditional_mean(stats[:-1])
            w = w if namespace(w) is np else jax.lax.stop_gradient(w)
            total += weight * (stats[-1] + (w * (w * stats[0] - 2 * stats[1:-1])).sum(0)).sum()
        return total

    def cost_gradient(self, emissions: Emissions, sender: int) -> tuple[Array, Array]:
        """Return D, and the gradient of D and of what the relays downstream pay for their power."""

        def cost(own: Array) -> tuple[Array, Array]:
            sent = [*emissions[:sender], own, *emissions[sender + 1 :]]
            distortion = total = self.distortion(sent)
            for i, view in enumerate(self.joint.senders):
                if sender in view.contraction.senders:
                    relay, law = self.senders[i], self.seen(view, sent).ravel()
                    paid = relay.cost.paid(relay.x[:1], relay.levels.points())
                    total = total + self.lam[i] * contract("c,cl,l", law, sent[i], paid)
            return total, distortion

        gradient, distortion = jax.grad(cost, has_aux=True)(jnp.asarray(emissions[sender]))
        return distortion, gradient

    def cost_gradients(self, emissions: Emissions) -> tuple[Array, list[Array]]:
        return jax.value_and_grad(self.distortion)(list(map(jnp.asarray, emissions)))


def discretize_network(
    network: Network, grid: NetworkGrid, dtype: DTypeLike | None = None
) -> NetworkSystem:
    """Tabulate `network` on `grid`. This works under `jit`, `grad` and `vmap` over the network.

    The law of what a relay sees is at first that under senders who spread their inputs at random.
    """
    xp, wiring = namespace(network, grid), Wiring(network, grid)

    def view(sees: Sequence[str], receiver: ReceiverNode | None = None) -> View:
        read, splined = wiring.read(sees), wiring.splined(sees)
        table = source_table(network, grid, wiring.roles, read, splined, receiver)
        return View(table, wiring.contraction(sees))

    joint = NetworkJoint(
        kernels=tuple(t for c in network.channels for t in channel_tables(c, grid, wiring.roles)),
        senders=tuple(view(sender.sees) for sender in network.transmitters),
        receivers=tuple(view(receiver.sees, receiver) for receiver in network.receivers),
    )
    senders = [_sender(network, grid, wiring, i) for i in range(network.senders)]
    weights = xp.stack([receiver.weight for receiver in network.receivers])
    system = NetworkSystem(tuple(senders), joint, (), weights, xp.zeros(len(senders)))
    noise = []
    for node, sender in zip(network.transmitters, senders, strict=True):
        chances = xp.exp(-0.5 * (((sender.levels.points() - node.centre) / node.rms) ** 2).sum(1))
        noise.append(
            apply_axes(sender.backlinks, xp.ones((len(sender.x), 1))) * chances / chances.sum()
        )
    laws = [system.seen(own, noise).ravel() for own in joint.senders]
    system = dataclasses.replace(system, senders=tuple(map(_with_law, senders, laws)))

    def typed(leaf: Any) -> Array:
        is_index = getattr(leaf, "dtype", None) == "uint32"
        return xp.asarray(leaf, None if is_index else dtype or laws[0].dtype)

    return jax.tree.map(typed, system)


def power_limit(network: Network) -> PowerLimit:
    """Return the senders' limits. One may spare power wherever more of it can do harm."""
    senders = network.transmitters

    def may_harm(sends: Sequence[str]) -> bool:
        channels = [c for c in network.channels if set(c.hears) & set(sends)]
        shared = any(set(c.hears) - set(sends) - set(network.names) for c in channels)
        return shared or any(c.link.channel.saturates for c in channels)

    return PowerLimit(
        limits=network.power_limits(),
        pool=np.eye(len(senders)),
        priced=np.array(False),
        spare=np.array(
            [s.power is None or s.peak is not None or may_harm(s.sends) for s in senders]
        ),
    )


def _sender(network: Network, grid: NetworkGrid, wiring: Wiring, i: int) -> Sender:
    """Return a sender whose law is still to be filled in."""
    node, nodes, unknown = network.transmitters[i], grid.nodes[i], cast(Array, None)
    cells = Cells(*grid.mesh(node.sees), tuple(wiring.roles[n] is Role.BINS for n in node.sees))
    links, backlinks = node_links(nodes, cells)
    return Sender(
        cells=cells,
        levels=(Words if node.bits else Mesh)(*grid.mesh(node.sends)),
        links=links,
        backlinks=backlinks,
        marginal=unknown,
        mass=unknown,
        x=nodes.points(),
        unit=grid.units[i],
        peak=node.peak,
        cost=Free() if node.bits else Power(),
    )


def _with_law(sender: Sender, marginal: Array) -> Sender:
    mass = apply_axes(sender.links, marginal[:, None])[:, 0]
    return dataclasses.replace(sender, marginal=marginal, mass=mass)
