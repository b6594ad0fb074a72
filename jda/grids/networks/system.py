"""A network on a grid. It supplies the protocol `jda.core.System`.

D is a sum of contractions, each linear in every emission while the decoders are held. So a
sender's local cost is the gradient of D by its emission, over the probability of what it sees.
"""

import dataclasses
import functools
from collections.abc import Collection, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from jda.grids.mesh import Mesh, apply_axes
from jda.grids.networks.contraction import Contraction, Node, Wiring
from jda.grids.networks.grid import Cells, NetworkGrid, Role, Words
from jda.grids.networks.kernels import channel_tables, source_table
from jda.grids.scales import SILENT, PowerLimit, Scales, line_emissions
from jda.grids.sender import Emissions, Sender, conditional_mean, node_links, word_error
from jda.grids.transforms import in_dtype
from jda.problems.network import Network, ReceiverNode
from jda.problems.objective import Free, Power
from jda.pytree import Array, contract, namespace, pytree, static

HEAT = 0.6  # of the plain code's distortion: where one anneal starts


@pytree
class View:
    """What one node sees: the tables of the source's independent groups, and the way from there."""

    sources: tuple[Array, ...]
    contraction: Contraction = static()


@pytree
class NetworkSystem:
    """A discretised network: the joint law of all its variables, in factors.

    Attributes:
        views, receivers: What each sender, and each receiver, sees.
        kernels: The tables of all channels.
        weights, centres: Each receiver's weight in D, and the means of what it wants.
        rms: Each sender's rms input at full power.
        signal: The weighted variance of all that is wanted.
    """

    senders: tuple[Sender, ...]
    views: tuple[View, ...]
    receivers: tuple[View, ...]
    kernels: tuple[Array, ...]
    weights: Float[Array, " receivers"]
    centres: tuple[Float[Array, " _targets"], ...]
    lam: Float[Array, " senders"]
    limit: PowerLimit
    rms: Float[Array, " senders"]
    signal: Float[Array, ""]

    @property
    def relays(self) -> list[int]:
        """The senders whose readings depend on other senders."""
        return [i for i, view in enumerate(self.views) if view.contraction.senders]

    @property
    def order(self) -> list[int]:
        """The senders, each after all those on which its readings depend."""
        views = self.views
        return sorted(range(len(views)), key=lambda i: len(views[i].contraction.senders))

    @property
    def hops(self) -> int:
        depths: dict[int, int] = {}
        for i in self.order:
            depths[i] = 1 + max((depths[k] for k in self.views[i].contraction.senders), default=0)
        return max(depths.values())

    def seen(self, view: View, emissions: Emissions) -> Float[Array, "moments ..."]:
        """Return a view's source table, carried to the variables that its node sees."""
        shaped = [
            emission.reshape(*sender.cells.shape, *sender.levels.shape)
            for sender, emission in zip(self.senders, emissions, strict=True)
        ]
        return view.contraction(view.sources, shaped, self.kernels)

    def given(self, emissions: Emissions) -> "NetworkSystem":
        senders = list(self.senders)
        for i in self.relays:
            senders[i] = _with_law(senders[i], self.seen(self.views[i], emissions).ravel())
        return dataclasses.replace(self, senders=tuple(senders))

    def with_lam(self, lam: ArrayLike) -> "NetworkSystem":
        price = jnp.broadcast_to(jnp.asarray(lam, self.lam.dtype), self.lam.shape)
        return dataclasses.replace(self, lam=price)

    def with_limit(self, limit: PowerLimit) -> "NetworkSystem":
        return dataclasses.replace(self, limit=limit)

    def with_fixed(self, senders: Collection[int]) -> "NetworkSystem":
        """Return the system that holds these senders. Those that they hear may then spare power."""
        heard = [k for i in senders for k in self.views[i].contraction.senders]
        spare = self.limit.spare | np.isin(np.arange(len(self.senders)), heard)
        return self.with_limit(dataclasses.replace(self.limit.holding(senders), spare=spare))

    def scales(self, linear: Array | float | None = None) -> Scales:
        """Return the scales, given the distortion of the best `linear` code on this grid.

        Without it they follow from the plain code, in which each sender sends what it sees.
        """
        xp, means, deviations = namespace(self, linear), [], []
        for sender in self.senders:
            means.append(contract("n,nd->d", sender.mass, sender.x))
            deviations.append(contract("n,nd->d", sender.mass, (sender.x - means[-1]) ** 2) ** 0.5)
        if linear is None:
            distortion = self.distortion(line_emissions(self.senders, means, deviations, self.rms))
            hot = HEAT * distortion
        else:
            hot = distortion = xp.asarray(linear)
        hottest = xp.minimum(hot, SILENT * self.signal / len(self.senders))
        return Scales(tuple(means), tuple(deviations), self.rms, distortion, hot, hottest)

    def decoder(self, emissions: Emissions) -> tuple[Float[Array, "... targets"], ...]:
        tables = []
        for view, centre in zip(self.receivers, self.centres, strict=True):
            w = conditional_mean(self.seen(view, emissions)[:-1])
            tables.append(namespace(w).moveaxis(w, 0, -1) + centre)
        return tuple(tables)

    def distortion(self, emissions: Emissions) -> Array:
        errors = []
        for weight, view in zip(self.weights, self.receivers, strict=True):
            stats = self.seen(view, emissions)
            w = conditional_mean(stats[:-1])
            w = w if namespace(w) is np else jax.lax.stop_gradient(w)
            error = stats[-1] + (w * (w * stats[0] - 2 * stats[1:-1])).sum(0)
            errors.append(weight * error.sum())
        return sum(errors[1:], errors[0])

    def cost_gradient(self, emissions: Emissions, sender: int) -> tuple[Array, Array]:
        """Return D, and the gradient of D and of what the relays downstream pay for their power."""

        def cost(own: Array) -> tuple[Array, Array]:
            sent = [*emissions[:sender], own, *emissions[sender + 1 :]]
            distortion = total = self.distortion(sent)
            for i, view in enumerate(self.views):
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
    """Tabulate `network` on `grid`, in NumPy or under JAX.

    The law of what a relay sees is at first that under senders who spread their inputs at random.
    """
    xp, wiring = namespace(network, grid), Wiring(network, grid)

    def view(node: Node) -> View:
        (first, *others), splined = wiring.blocks(node), wiring.splined(node)
        table = functools.partial(source_table, network, grid, wiring.roles, splined)
        wanted = table(first, node if isinstance(node, ReceiverNode) else None)
        return View(
            (wanted, *(table(block, None)[0] for block in others)), wiring.contraction(node)
        )

    senders = [_sender(network, grid, wiring, i) for i in range(network.senders)]
    mean, limit = network.source.moments()[0], _power_limit(network)
    system = NetworkSystem(
        senders=tuple(senders),
        views=tuple(map(view, network.transmitters)),
        receivers=tuple(map(view, network.receivers)),
        kernels=tuple(t for c in network.channels for t in channel_tables(c, grid, wiring.roles)),
        weights=xp.stack([receiver.weight for receiver in network.receivers]),
        centres=tuple(network.targets(receiver) @ mean for receiver in network.receivers),
        lam=xp.zeros(len(senders)),
        limit=limit,
        rms=xp.asarray([node.rms for node in network.transmitters]),
        signal=network.signal,
    )
    noise = []
    for node, sender in zip(network.transmitters, senders, strict=True):
        chances = xp.exp(-0.5 * (((sender.levels.points() - node.centre) / node.rms) ** 2).sum(1))
        noise.append(
            apply_axes(sender.backlinks, xp.ones((len(sender.x), 1))) * chances / chances.sum()
        )
    laws = [system.seen(own, noise).ravel() for own in system.views]
    system = dataclasses.replace(system, senders=tuple(map(_with_law, senders, laws)))
    return in_dtype(system, dtype or laws[0].dtype).with_limit(limit)


def _power_limit(network: Network) -> PowerLimit:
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
    node, nodes = network.transmitters[i], grid.nodes[i]
    errors = [
        word_error(c.link.channel) for c in network.channels if set(c.hears) & set(node.sends)
    ]
    cells = Cells(*grid.mesh(node.sees), tuple(wiring.roles[n] is Role.BINS for n in node.sees))
    links, backlinks = node_links(nodes, cells)
    return Sender(
        cells=cells,
        nodes=nodes,
        levels=(Words if node.bits else Mesh)(*grid.mesh(node.sends)),
        links=links,
        backlinks=backlinks,
        marginal=np.zeros(cells.size),
        mass=np.zeros(nodes.size),
        x=nodes.points(),
        unit=grid.units[i],
        peak=node.peak,
        cost=Free() if node.bits else Power(),
        word_error=namespace(network).asarray([0.0, *errors]).max(),
        binned=tuple(a for a, is_binned in enumerate(cells.binned) if is_binned),
    )


def _with_law(sender: Sender, marginal: Array) -> Sender:
    mass = apply_axes(sender.links, marginal[:, None])[:, 0]
    return dataclasses.replace(sender, marginal=marginal, mass=mass)
