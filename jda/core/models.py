"""Local models g_k: the pieces from which a random encoder chooses."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jda.grids.mesh import Mesh, apply_axes
from jda.grids.sender import Sender
from jda.pytree import Array, contract, pytree, static


class Family(Protocol):
    """A hashable family of local models g(x) = basis(x) @ weights."""

    def basis(self, x: Float[Array, "n dim"]) -> Float[jax.Array, "n features"]:
        """Map points to features, of which the first are 1 and x."""
        ...


@dataclasses.dataclass(frozen=True)
class Polynomial:
    """All monomials up to a degree."""

    degree: int

    def basis(self, x: Float[Array, "n dim"]) -> Float[jax.Array, "n features"]:
        terms = itertools.chain.from_iterable(
            itertools.combinations_with_replacement(range(x.shape[-1]), degree)
            for degree in range(self.degree + 1)
        )
        return jnp.stack([jnp.prod(x[:, list(term)], -1) for term in terms], -1)


@dataclasses.dataclass(frozen=True)
class Affine(Polynomial):
    """The paper's local models: an intercept and a slope."""

    degree: int = 1


@pytree
class LocalModels:
    """Padded slots of models from one family.

    Attributes:
        active: Which slots hold a model. The others have no effect.
        origin, scale: The family sees (x - origin) / scale.
    """

    weights: Float[Array, "models features uses"]
    active: Bool[Array, " models"]
    origin: Array | float = 0.0
    scale: Array | float = 1.0
    family: Family = static(default=Affine())

    def features(self, sender: Sender) -> Float[jax.Array, "nodes features"]:
        """Return the family's basis at the nodes."""
        return self.family.basis((sender.x - self.origin) / self.scale)

    def outputs(self, sender: Sender) -> Float[jax.Array, "nodes models uses"]:
        """Return g_k(x), held within the grid's levels."""
        weights = jnp.where(self.active[:, None, None], self.weights, 0)
        features, (low, high) = self.features(sender), sender.levels.box
        if sender.peak is not None:  # the levels then end at the peak
            low, high = (
                sender.clipped(end) for end in (low - sender.levels.step, high + sender.levels.step)
            )
        uses = [contract("nf,kf->nk", features, w) for w in jnp.unstack(weights, axis=-1)]
        return jnp.stack([jnp.minimum(jnp.maximum(u, low[0]), high[0]) for u in uses], -1)

    def mask(self, p: Float[Array, "nodes models"]) -> Float[Array, "nodes models"]:
        """Return `p` with nothing in the empty slots."""
        return jnp.where(self.active, p, 0)

    def emission(
        self, p: Float[Array, "nodes models"], sender: Sender
    ) -> Float[Array, "cells levels"]:
        """Return how the random encoder spreads each source cell over the channel levels."""
        rows = np.arange(len(p), dtype="int32")[:, None]
        spread = sender.levels.deposit(self.mask(p), self.outputs(sender), rows, len(p))
        return apply_axes(sender.backlinks, spread)

    def power(self, p: Float[Array, "nodes models"], sender: Sender) -> Float[Array, ""]:
        """Return the mean power."""
        paid = sender.cost.paid(sender.x[:, None], self.outputs(sender))
        return contract("n,nk->k", sender.mass, self.mask(p) * paid).sum()

    def costs(
        self, gradient: Float[Array, "cells levels"], lam: Float[Array, ""], sender: Sender
    ) -> Float[Array, "nodes models"]:
        """Return J_k(x) from the cost gradient, and infinity in the empty slots."""
        costs = input_costs(sender.at_nodes(gradient), lam, sender, self.outputs(sender))
        return jnp.where(self.active, costs, jnp.inf)


@pytree
class Lattice:
    """One fixed, constant model g_k = u_k for each inner level of the channel grid."""

    @staticmethod
    def mesh(sender: Sender) -> Mesh:
        """Return the points u_k."""
        return sender.levels.inner()

    def outputs(self, sender: Sender) -> Float[Array, "1 models uses"]:
        return self.mesh(sender).points()[None]

    def mask(self, p: Float[Array, "nodes models"]) -> Float[Array, "nodes models"]:
        return p

    def emission(
        self, p: Float[Array, "nodes models"], sender: Sender
    ) -> Float[Array, "cells levels"]:
        return sender.emission_of_lattice(p)

    def power(self, p: Float[Array, "nodes models"], sender: Sender) -> Float[Array, ""]:
        paid = sender.cost.paid(sender.x[:, None], self.outputs(sender))
        if len(paid) == 1:  # the same for every reading
            return (contract("n,nk->k", sender.mass, p) * paid[0]).sum()
        return contract("n,nk->k", sender.mass, p * paid).sum()

    def costs(
        self, gradient: Float[Array, "cells levels"], lam: Float[Array, ""], sender: Sender
    ) -> Float[Array, "nodes models"]:
        paid = sender.cost.paid(sender.x[:, None], self.outputs(sender))
        return sender.per_mass(sender.at_nodes(sender.levels.at_inner(gradient))) + lam * paid


Models = LocalModels | Lattice


def input_costs(
    table: Float[Array, "nodes levels"],
    lam: Float[Array, ""],
    sender: Sender,
    u: Float[Array, "nodes models uses"],
) -> Float[Array, "nodes models"]:
    """Return the cost (eq. 27) of sending `u` at each node."""
    rows = np.arange(len(table), dtype="int32")[:, None]
    distortion = sender.levels.interpolate(jnp.asarray(table), u, rows)
    return sender.per_mass(distortion) + lam * sender.cost.paid(sender.x[:, None], u)
