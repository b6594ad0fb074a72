"""What each node of a network sees, as one contraction of the tables that lie upstream of it."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import opt_einsum

from jda.grids.networks.grid import NetworkGrid, Role, roles
from jda.grids.networks.kernels import output_count
from jda.problems.network import Network
from jda.pytree import Array, namespace

MOMENTS = ("moments",)  # the label of a source table's first axis
Label = str | tuple[Any, ...]  # a variable's name, or (channel, number) for a partial sum


@dataclasses.dataclass(frozen=True)
class Contraction:
    """An `einsum` of a source table, then of some `senders`' emissions and some `kernels`."""

    subscripts: str
    senders: tuple[int, ...]
    kernels: tuple[int, ...]

    def __call__(self, source: Array, emissions: Sequence[Array], kernels: Sequence[Array]) -> Any:
        tables = [source, *(emissions[i] for i in self.senders)]
        tables += [kernels[k] for k in self.kernels]
        path, _ = order(self.subscripts, tuple(table.shape for table in tables))
        if namespace(tables) is np:
            return opt_einsum.contract(self.subscripts, *tables, optimize=path)
        return jnp.einsum(self.subscripts, *tables, optimize=path, precision="highest")


@functools.lru_cache(maxsize=256)
def order(subscripts: str, shapes: tuple[tuple[int, ...], ...]) -> tuple[Any, Any]:
    """Return the order in which to contract tables of these shapes, and what it costs."""
    search = opt_einsum.DynamicProgramming(search_outer=True) if len(shapes) < 10 else "greedy"
    return opt_einsum.contract_path(subscripts, *shapes, shapes=True, optimize=search)


class Cost(NamedTuple):
    """Operations, the entries of all tables, and the `largest` table with its variables."""

    operations: float
    entries: float
    largest: float
    variables: tuple[str, ...]


class Wiring:
    """The labels and the lengths of all tables' axes. It allocates nothing."""

    def __init__(self, network: Network, grid: NetworkGrid) -> None:
        self.network, self.roles = network, roles(network)
        self.sizes: dict[Label, int] = {name: line.size for name, line in grid.axes.items()}
        self.kernels: list[tuple[str, list[Label]]] = []
        for channel in network.channels:
            terms: list[Label] = list(channel.hears)
            for k, mesh in enumerate(grid.sums[channel.name]):
                self.sizes[channel.name, k] = mesh.size
                self.kernels.append((channel.name, [*terms[:2], (channel.name, k)]))
                terms = [(channel.name, k), *terms[2:]]
            self.kernels.append((channel.name, [*terms, channel.name]))
            self.sizes[channel.name] = output_count(channel, grid, self.roles[channel.name])

    def read(self, sees: Sequence[str]) -> list[str]:
        """Return the source variables on which a view depends."""
        upstream = self.network.ancestors(sees)
        return [name for name in self.network.names if name in upstream]

    def splined(self, sees: Sequence[str]) -> list[str]:
        """Return those of them that are seen through B-splines, on the way or at the end."""
        seen = [name for i in self._senders(sees) for name in self.network.transmitters[i].sees]
        return [n for n in self.read(sees) if self.roles[n] is Role.SPLINES and n in (*seen, *sees)]

    def contraction(self, sees: Sequence[str], before_fading: bool = False) -> Contraction:
        """Return the contraction whose result has the moments' axis, then one for each name.

        `before_fading` puts the input of each fading channel in place of its output.
        """
        inputs, output, kernels = self._labels(sees, before_fading)
        return Contraction(self._subscripts(inputs, output), self._senders(sees), kernels)

    def cost(self, sees: Sequence[str], moments: int, before_fading: bool = False) -> Cost:
        """Return what that contraction costs."""
        inputs, output, _ = self._labels(sees, before_fading)
        sizes, subscripts = self.sizes | {MOMENTS: moments}, self._subscripts(inputs, output)
        shapes = tuple(tuple(sizes[label] for label in labels) for labels in inputs)
        info = order(subscripts, shapes)[1]
        labels = dict(
            zip(subscripts.partition("->")[0].replace(",", ""), sum(inputs, []), strict=True)
        )
        made = [step[2].partition("->")[2] for step in info.contraction_list]
        tables = [*inputs, *([labels[letter] for letter in letters] for letters in made)]
        entries = [math.prod(float(sizes[label]) for label in table) for table in tables]
        largest = [label for label in tables[np.argmax(entries)] if label != MOMENTS]
        names = tuple(n if isinstance(n, str) else f"the input of {n[0]}" for n in largest)
        return Cost(float(info.opt_cost), sum(entries), max(entries), names)

    def _senders(self, sees: Sequence[str]) -> tuple[int, ...]:
        upstream, senders = self.network.ancestors(sees), self.network.transmitters
        return tuple(i for i, sender in enumerate(senders) if upstream & set(sender.sends))

    def _labels(
        self, sees: Sequence[str], before_fading: bool
    ) -> tuple[list[list[Label]], list[Label], tuple[int, ...]]:
        upstream, senders = self.network.ancestors(sees), self.network.transmitters
        faded = [name for name in sees if before_fading and self.roles[name] is Role.FADED]
        inputs_of = {own[-1]: own[0] for _, own in self.kernels if own[-1] in faded}
        kernels = tuple(
            k
            for k, (name, own) in enumerate(self.kernels)
            if name in upstream and own[-1] not in faded
        )
        inputs: list[list[Label]] = [[MOMENTS, *self.read(sees)]]
        inputs += [[*senders[i].sees, *senders[i].sends] for i in self._senders(sees)]
        inputs += [self.kernels[k][1] for k in kernels]
        return inputs, [MOMENTS, *(inputs_of.get(name, name) for name in sees)], kernels

    @staticmethod
    def _subscripts(inputs: list[list[Label]], output: list[Label]) -> str:
        labels = dict.fromkeys(label for own in inputs for label in own)
        letters = {label: opt_einsum.get_symbol(k) for k, label in enumerate(labels)}
        *words, result = ("".join(map(letters.__getitem__, own)) for own in (*inputs, output))
        return f"{','.join(words)}->{result}"
