"""Where a network is sampled: one axis for each variable."""

import enum
from collections.abc import Iterable

import numpy as np

from jda.grids.mesh import Mesh, Symbols
from jda.problems.channels import Outputs
from jda.problems.network import Network
from jda.pytree import Array, namespace, pytree, static


class Role(enum.Enum):
    """What the index of a variable's axis stands for."""

    POINTS = "a point of a quadrature, since no sender sees the variable"
    SPLINES = "a B-spline, through which one sender alone sees it"
    BINS = "an interval. All who see the variable then act on that alone, so the model is exact"
    FADED = "an output and a gain of a fading channel"


@pytree
class Cells(Mesh):
    """A mesh whose `binned` axes have a box about each point in place of a cubic B-spline."""

    binned: tuple[bool, ...] = static(default=())

    @property
    def box(self) -> tuple[Array, Array]:
        (low, high), half = Mesh.box.fget(self), self.step * np.array(self.binned) / 2  # type: ignore[attr-defined]
        return low - half, high + half

    def _line_splines(self, a: int, v: Array) -> tuple[Array, list[Array]]:
        if not self.binned[a]:
            return Mesh._line_splines(self, a, v)
        first, t = self._locate(a, v)
        upper = (t >= 0.5).astype(t.dtype)
        return first, [0 * t, 1 - upper, upper, 0 * t]

    def basis(self, a: int, v: Array) -> Array:
        values = Mesh.basis(self, a, v)
        return (values > 23 / 48).astype(values.dtype) if self.binned[a] else values


@pytree
class Words(Symbols):
    """The digital words of several channel uses."""

    def splines(self, v: Array) -> tuple[Array, Array]:
        xp = namespace(self, v)
        words = xp.clip(xp.round(v), 0, self.shape[0] - 1).astype("int32")
        places = self.shape[0] ** np.arange(self.dim, dtype="int32")[::-1]
        return (words * places).sum(-1, keepdims=True), xp.ones_like(v[..., :1])


@pytree
class NetworkGrid:
    """Where a network is sampled. `plan_grid` makes one.

    Attributes:
        axes: The mesh of each variable. The last bin of a lossy channel stands for absent.
        terms: For each channel that adds or fades, a mesh for each term. They share one step.
        received: What each fading channel can give, where its gain is known.
        gains: The gains of each other fading channel, and their probabilities.
        nodes: For each sender, the values at which its encoder is sampled.
        units: For each sender, the scale of a small change in its input.
        support: The corners of the source's box.
        noise_gain: A factor on every noise, above 1 where a coarse grid stands in for a fine one.
    """

    axes: dict[str, Mesh]
    terms: dict[str, tuple[Mesh, ...]]
    received: dict[str, Outputs]
    gains: dict[str, tuple[Array, Array]]
    nodes: tuple[Mesh, ...]
    units: Array
    support: Array
    noise_gain: Array

    def serves(self, network: Network) -> bool:
        """Say whether it was planned for a network of these names."""
        dims = [len(sender.sees) for sender in network.transmitters]
        return set(self.axes) == set(network.parents) and [n.dim for n in self.nodes] == dims

    def input(self, channel: str) -> Mesh:
        """Return the mesh of the sum of a channel's `terms`."""
        terms = self.terms[channel]
        start = sum((term.start for term in terms[1:]), terms[0].start)
        return Mesh(start, terms[0].step, (1 + sum(term.size - 1 for term in terms),))

    def mesh(self, names: Iterable[str]) -> tuple[Array, Array, tuple[int, ...]]:
        """Return the start, the step and the shape of the mesh over several variables."""
        lines, xp = [self.axes[name] for name in names], namespace(self)
        start, step = (xp.concatenate([getattr(m, f) for m in lines]) for f in ("start", "step"))
        return start, step, tuple(line.size for line in lines)


def roles(network: Network) -> dict[str, Role]:
    """Return the role of each variable that can be seen."""
    channels, found = {channel.name: channel.link for channel in network.channels}, {}
    for name in (*network.names, *channels):
        senders = sum(name in sender.sees for sender in network.transmitters)
        shared = senders > 1 or (senders and any(name in r.sees for r in network.receivers))
        link = channels.get(name)
        if link and link.channel.fades and not senders:
            found[name] = Role.FADED
        elif shared or (link and (not link.channel.additive or (senders and link.loss))):
            found[name] = Role.BINS
        else:
            found[name] = Role.SPLINES if senders else Role.POINTS
    return found
