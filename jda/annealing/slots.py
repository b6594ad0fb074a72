"""Steps 1 to 4 of Algorithm 1, on one sender's padded slots of local models."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jda.core.energy import gibbs
from jda.core.models import LocalModels, input_costs
from jda.grids.mesh import transposed
from jda.grids.sender import Sender
from jda.pytree import Array, contract

EMPTY = 1e-6  # a model with less probability than this is dropped
RIDGE = 1e-6  # keeps the Newton step finite for a model that covers few nodes


def duplicate(
    models: LocalModels, p: Float[Array, "nodes models"], sender: Sender
) -> tuple[LocalModels, Float[Array, "nodes models"], Bool[jax.Array, " models"]]:
    """Copy each model into a free slot, the heaviest first. Each twin gets half the probability.

    Also returns which slots hold the copies.
    """
    models, p = _heaviest_first(models, p, sender)
    slot, count = jnp.arange(len(models.active)), models.active.sum()
    copies = (slot >= count) & (slot < 2 * count)
    parent = jnp.where(copies, slot - count, slot)
    halved = copies | ((slot < count) & (slot + count < len(slot)))
    twins = dataclasses.replace(models, weights=models.weights[parent], active=slot < 2 * count)
    return twins, p[:, parent] * jnp.where(halved, 0.5, 1).astype(p.dtype), copies


def perturb(
    models: LocalModels,
    p: Float[Array, "nodes models"],
    sender: Sender,
    size: Float[Array, " models"],
    key: Array,
) -> LocalModels:
    """Shift and tilt each model about the centre of its own cell, by `size` (one for each slot)."""
    weight = sender.mass[:, None] * p
    centre = _moments(weight, models.features(sender))
    centre = centre / (weight.sum(0)[:, None] + EMPTY**2)
    kick = jax.random.normal(key, models.weights.shape, p.dtype) * size[:, None, None]
    kick = kick.at[:, 0].add(-(centre[:, 1:, None] * kick[:, 1:]).sum(1))
    return dataclasses.replace(models, weights=models.weights + kick)


def update(
    models: LocalModels,
    table: Float[Array, "nodes levels"],
    lam: Float[Array, ""],
    T: Float[Array, ""],
    sender: Sender,
) -> tuple[LocalModels, Float[jax.Array, "nodes models"]]:
    """Take the Gibbs step (eq. 26), then one Newton step on each model (eq. 28).

    A model keeps its step only where that lowers the cost. Returns the models, and p.
    """
    u, features = models.outputs(sender), models.features(sender)
    distortion = sender.levels.near(table, u, np.arange(len(table), dtype="int32")[:, None])

    def costs(shift: Array) -> Array:
        return sender.per_mass(distortion(shift)) + lam * sender.cost.paid(
            sender.x[:, None], u + shift
        )

    still = jnp.zeros(u.shape[-1], u.dtype)
    value = costs(still)
    p = gibbs(jnp.where(models.active, value, jnp.inf), T)
    weight = sender.mass[:, None] * p

    def along(axis: int) -> jax.Array:
        unit = still.at[axis].set(1)
        first, second = jax.jvp(lambda s: jax.jvp(costs, (s,), (unit,))[1], (still,), (unit,))
        # The floor on the curvature holds a step to about two levels.
        second = jnp.maximum(jnp.abs(second), jnp.abs(first) / (2 * sender.levels.step[axis]))
        hessian = _gram(weight * second, features)
        ridge = RIDGE * jnp.trace(hessian, axis1=1, axis2=2) + 1e-30
        hessian = hessian + ridge[:, None, None] * jnp.eye(features.shape[1], dtype=u.dtype)
        gradient = _moments(weight * first, features)
        return jnp.linalg.solve(hessian, gradient[..., None])

    steps = [along(axis) for axis in range(u.shape[-1])]
    moved = dataclasses.replace(models, weights=models.weights - jnp.concatenate(steps, -1))
    change = input_costs(table, lam, sender, moved.outputs(sender)) - value
    better = contract("n,nk->k", sender.mass, p * change) < 0
    weights = jnp.where(better[:, None, None], moved.weights, models.weights)
    return dataclasses.replace(models, weights=weights), p


def merge(
    models: LocalModels, p: Float[Array, "nodes models"], sender: Sender, tolerance: Array | float
) -> tuple[LocalModels, Float[jax.Array, "nodes models"]]:
    """Join models whose outputs differ by less than `tolerance` (rms) where they carry mass.

    An empty model hands its probability to the nearest one that stays.
    """
    models, p = _heaviest_first(models, p, sender)
    weight, slot = sender.mass[:, None] * p, jnp.arange(len(models.active))
    mass, gram = weight.sum(0), _gram(weight, models.features(sender))
    gap = models.weights[:, None] - models.weights[None]
    spread = contract("ijfp,ifg,ijgp->ij", gap, gram, gap)
    distance = (spread + spread.T) / (mass[:, None] + mass + EMPTY**2)
    alive = models.active & ((mass > EMPTY) | (slot == 0))
    joins_heavier = (distance < tolerance**2) & alive & (slot < slot[:, None])
    stays = alive & ~joins_heavier.any(1)
    heir = jnp.where(stays, slot, jnp.where(stays, distance, jnp.inf).argmin(1))
    merged = contract("nk,kj->nj", p, (heir[:, None] == slot).astype(p.dtype))
    return dataclasses.replace(models, active=stays), merged


def _heaviest_first(
    models: LocalModels, p: Float[Array, "nodes models"], sender: Sender
) -> tuple[LocalModels, Float[Array, "nodes models"]]:
    p = models.mask(p)
    order = jnp.argsort(jnp.where(models.active, -(sender.mass[:, None] * p).sum(0), 1))
    active = jnp.asarray(models.active)[order]
    weights = jnp.where(active[:, None, None], jnp.asarray(models.weights)[order], 0)
    return dataclasses.replace(models, weights=weights, active=active), p[:, order]


def _gram(
    weight: Float[Array, "nodes models"], features: Float[Array, "nodes features"]
) -> Float[jax.Array, "models features features"]:
    count = features.shape[1]
    pairs = (features[:, :, None] * features[:, None]).reshape(-1, count**2)
    return _moments(weight, pairs).reshape(-1, count, count)


def _moments(
    weight: Float[Array, "nodes models"], features: Float[Array, "nodes features"]
) -> Float[jax.Array, "models features"]:
    """Return each slot's weighted sum of each feature."""
    sums = contract("fn,nk->fk", transposed(features), weight)
    return jax.lax.optimization_barrier(sums).T  # or XLA would turn the product round again
