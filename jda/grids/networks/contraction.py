"""What each node of a network sees, as one contraction of the tables that lie upstream of it."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from jda.grids.networks.grid import NetworkGrid, Role, roles
from jda.grids.networks.kernels import output_count
from jda.grids.networks.tensors import MOMENTS, Factor, Label, Product, Sum, Work, planned
from jda.problems.distributions import is_normal
from jda.problems.network import ChannelNode, Network, ReceiverNode, SenderNode
from jda.pytree import Array, is_traced

Node = SenderNode | ReceiverNode


@dataclasses.dataclass(frozen=True)
class Contraction:
    """A product of the source's tables, some `senders`' emissions and some of the kernels."""

    product: Product
    senders: tuple[int, ...]

    def __call__(
        self, sources: Sequence[Array], emissions: Sequence[Array], kernels: Sequence[Array]
    ) -> Array:
        return self.product([*emissions, *kernels, *sources])


class Wiring:
    """The labels and the lengths of all tables' axes. It allocates nothing."""

    def __init__(self, network: Network, grid: NetworkGrid) -> None:
        self.network, self.roles = network, roles(network)
        self.sizes: dict[Label, int] = {name: line.size for name, line in grid.axes.items()}
        self.kernels: list[tuple[str, Label, Label]] = []  # a channel, and from what to what
        self.sums: dict[str, list[Sum]] = {}
        self.inputs: dict[str, Label] = {}
        for channel in network.channels:
            name, meshes = channel.name, grid.terms[channel.name]
            for term, mesh in zip(channel.hears, meshes, strict=False):
                self.kernels.append((name, term, (name, term)))
                self.sizes[name, term] = mesh.size
            self.sums[name] = []
            self.inputs[name] = self._added(channel) if meshes else channel.hears[0]
            self.kernels.append((name, self.inputs[name], name))
            self.sizes[name] = output_count(channel, grid, self.roles[name])

    def blocks(self, node: Node) -> list[list[str]]:
        """Return the source variables on which a view depends, in independent groups.

        The first group holds all that is not independent of what a receiver wants.
        """
        network, upstream = self.network, self.network.ancestors(node.sees)
        read = [name for name in network.names if name in upstream]
        if is_traced(network.source) or not is_normal(network.source):
            return [read]
        wants = node.wants if isinstance(node, ReceiverNode) else read[:1]
        names = [*wants, *(name for name in read if name not in wants)]
        at = network.indices(names)
        related = network.source.moments()[1][np.ix_(at, at)] != 0
        related[: len(wants), : len(wants)] = True
        count, labels = scipy.sparse.csgraph.connected_components(related)
        return [[name for name in read if labels[names.index(name)] == k] for k in range(count)]

    def splined(self, node: Node) -> list[str]:
        """Return the source variables that are seen through B-splines, on the way or at the end."""
        senders = [self.network.transmitters[i] for i in self._senders(node)]
        seen = {name for each in (*senders, node) for name in each.sees}
        return [n for n in self.network.names if self.roles[n] is Role.SPLINES and n in seen]

    def contraction(self, node: Node, before_fading: bool = False) -> Contraction:
        """Return the contraction whose result has the moments' axis, then one for each input.

        `before_fading` puts the input of each fading channel in place of its output.
        """
        network, upstream = self.network, self.network.ancestors(node.sees)
        faded = [n for n in node.sees if before_fading and self.roles[n] is Role.FADED]
        tables, index = [], itertools.count()
        for sender, i in zip(network.transmitters, index, strict=False):
            if upstream & set(sender.sends):
                tables.append(Factor((*sender.sees, *sender.sends), sender.sends, i))
        for (channel, given, made), k in zip(self.kernels, index, strict=False):
            if channel in upstream and made not in faded:
                tables.append(Factor((given, made), (made,), k))
        first, *others = self.blocks(node)
        for labels in [(MOMENTS, *first), *map(tuple, others)]:
            tables.append(Factor(labels, labels, next(index)))
        channels = sorted(upstream & set(self.sums), key=self._place)
        sums = [addition for name in channels for addition in self.sums[name]]
        output = (MOMENTS, *(self.inputs[n] if n in faded else n for n in node.sees))
        return Contraction(planned(tables, sums, output, self._sizes(node)), self._senders(node))

    def work(self, node: Node) -> Work:
        """Return what a view costs."""
        return self.contraction(node).product.work(self._sizes(node))

    def source_work(self, node: Node) -> Work:
        """Return what a view's source table costs, before the unread variables are summed out."""
        wants = node.wants if isinstance(node, ReceiverNode) else ()
        names = self.network.marginal([*self.blocks(node)[0], *wants])[1]
        return Work.of_table((MOMENTS, *names), self._sizes(node))

    def _sizes(self, node: Node) -> dict[Label, int]:
        return self.sizes | {MOMENTS: 2 + node.dim if isinstance(node, ReceiverNode) else 1}

    def _place(self, channel: str) -> tuple[int, str]:
        """Return a key by which each channel comes after those on which it depends."""
        return len(self.network.ancestors([channel])), channel

    def _senders(self, node: Node) -> tuple[int, ...]:
        upstream, senders = self.network.ancestors(node.sees), self.network.transmitters
        return tuple(i for i, sender in enumerate(senders) if upstream & set(sender.sends))

    def _added(self, channel: ChannelNode) -> Label:
        """Note the sums that make a channel's input, and return its label.

        Each input is first added to the interference that its sender sees, so that neither has
        to be carried further.
        """
        groups: dict[str, list[tuple[str, ...]]] = {}
        for term in channel.hears:
            knowers = [name for name in channel.hears if term in self.network.parents[name]]
            groups.setdefault(min(knowers, default=term), []).append((channel.name, term))

        def total(terms: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
            so_far, *rest = terms
            for term in rest:
                new = (*so_far, *term[1:])
                self.sizes[new] = self.sizes[so_far] + self.sizes[term] - 1
                self.sums[channel.name].append(Sum(so_far, term, new))
                so_far = new
            return so_far

        return total([total(group) for group in groups.values()])
