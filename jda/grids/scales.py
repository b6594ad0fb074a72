"""A system's power limit, and the scales from which every default of an anneal follows.

All of this runs in NumPy, or under JAX, as the system asks.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jda.grids.sender import Sender
from jda.pytree import Array, namespace, pytree

# Where one sender alone tells little of the target, all fall silent unless the distortion that they
# can save together outweighs the entropy, some nats each, that they give up. So no anneal starts
# above this share of the targets' variance for each sender.
SILENT = 1 / 5


@pytree
class PowerLimit:
    """`pool @ powers` must equal `pool @ limits`, or not exceed it where senders may `spare` power.

    Where power is `priced` at a fixed lambda, or free, there is no limit. No solver moves or scales
    the map of a sender that is `held`. None, where none ever is, spares their programs the test.
    """

    limits: Float[Array, " senders"]
    pool: Float[Array, "senders senders"]
    priced: Bool[Array, ""]
    spare: Bool[Array, " senders"]
    held: Bool[Array, " senders"] | None = None

    def holds(self, sender: int) -> bool:
        """Say whether a sender is held. This does not work under `jit`."""
        return self.held is not None and bool(self.held[sender])

    def holding(self, senders: Collection[int]) -> PowerLimit:
        """Return the limit under which these senders are held, beside any that are already."""
        held = [i in senders or self.holds(i) for i in range(len(self.limits))]
        return dataclasses.replace(self, held=np.array(held))

    def pooled(self, powers: Float[Array, " senders"]) -> Float[Array, " senders"]:
        """Return the share of each sender's limit that these powers take."""
        return (self.pool * powers).sum(1) / (self.pool * self.limits).sum(1)

    def usage(self, powers: Float[Array, " senders"]) -> Float[jax.Array, " senders"]:
        """Return that share, and 1 where there is no limit."""
        used = jnp.maximum(self.pooled(powers), 1e-20)
        return jnp.where(self.priced, 1, used).astype(powers.dtype)


@pytree
class Scales:
    """How large the readings, the inputs and the temperatures of one system are.

    Attributes:
        means, deviations: Of each sender's reading.
        rms: Each sender's likely rms input.
        linear: The distortion of a linear code on the system's grid.
        hot: The temperature near which folds appear: the problem's unit of temperature.
        hottest: The hottest useful start for a lattice.
    """

    means: tuple[Float[Array, " _dim"], ...]
    deviations: tuple[Float[Array, " _dim"], ...]
    rms: Float[Array, " senders"]
    linear: Float[Array, ""]
    hot: Float[Array, ""]
    hottest: Float[Array, ""]


def line_emissions(
    senders: Sequence[Sender],
    means: Sequence[Array],
    deviations: Sequence[Array],
    rms: Float[Array, " senders"],
) -> list[Float[Array, "_cells _levels"]]:
    """Return the emissions of the plain code, in which each sends what it reads at this `rms`."""
    emissions = []
    for i, sender in enumerate(senders):
        line = (sender.x - means[i]) / deviations[i] * rms[i]
        read = np.arange(sender.levels.dim) % sender.cells.dim  # by each channel use
        emissions.append(blurred_emission(sender, line[:, read]))
    return emissions


def blurred_emission(sender: Sender, u: Float[Array, "nodes uses"]) -> Float[Array, "cells levels"]:
    """Return about the emission of these inputs, which count from the middle of the levels."""
    return sender.emission_of_lattice(sharp(sender, u))


def sharp(sender: Sender, u: Float[Array, "nodes uses"]) -> Float[Array, "nodes models"]:
    """Return the associations with the lattice that come nearest to sending `u` itself."""
    return blurred(sender, u, (0.4 if sender.levels.ordered else 0.01) * sender.levels.step[0])


def blurred(
    sender: Sender, centres: Float[Array, "nodes uses"], width: Array, floor: Array | float = 0.0
) -> Float[Array, "nodes models"]:
    """Return associations with the lattice that peak at `centres`, counted from its middle."""
    xp, u = namespace(sender, centres), centred_lattice(sender)
    gaps = xp.asarray(sum((u[:, k] - centres[:, k, None]) ** 2 for k in range(u.shape[1])))
    weight = floor + xp.exp(-0.5 * (gaps - gaps.min(1, keepdims=True)) / width**2)
    return weight / weight.sum(1, keepdims=True)


def centred_lattice(sender: Sender) -> Float[Array, "models uses"]:
    """Return the lattice's points, counted from its middle."""
    return sender.levels.inner().points() - sender.middle
