"""The free energy and its parts (sections III and IV of the paper).

Throughout, `params` holds one set of local models for each sender, and `p` one table of
association probabilities p(k|x) for each sender, of shape (nodes, models).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Float

from jda.core.models import Models
from jda.core.system import System
from jda.grids.sender import Sender
from jda.pytree import Array

Params = Sequence[Models]
Associations: TypeAlias = "Sequence[Float[Array, '_nodes _models']]"


def emissions(
    params: Params, p: Associations, system: System
) -> list[Float[Array, "_cells _levels"]]:
    """Return each sender's emission."""
    return [m.emission(q, sender) for m, q, sender in zip(params, p, system.senders, strict=True)]


def given(params: Params, p: Associations, system: System) -> System:
    """Return the system in which what each relay reads has its law under these encoders."""
    return system.given(emissions(params, p, system)) if system.hops > 1 else system


@jax.jit
def decoder(params: Params, p: Associations, system: System) -> Array | tuple[Array, ...]:
    """Return the optimal decoder (eq. 30) as a table w[y1, y2 or z, target].

    Its axes run over `grid.outputs(0)`, and over `grid.outputs(1)` or `grid.cells[1]`. In
    Witsenhausen's problem it holds the estimate less y. A network has a table for each receiver,
    over `grid.axes[name]` for each name that the receiver sees, and then over what it wants.
    """
    return system.decoder(emissions(params, p, system))


@jax.jit
def distortion(params: Params, p: Associations, system: System) -> Float[jax.Array, ""]:
    """Return D (eq. 1, 4, 5) under the optimal decoder."""
    return jnp.asarray(system.distortion(emissions(params, p, system)))


@jax.jit
def powers(params: Params, p: Associations, system: System) -> Float[jax.Array, " senders"]:
    """Return each sender's mean power (eq. 2, 6)."""
    senders = given(params, p, system).senders
    return jnp.stack([m.power(q, s) for m, q, s in zip(params, p, senders, strict=True)])


@jax.jit
def entropy(params: Params, p: Associations, system: System) -> Float[jax.Array, " senders"]:
    """Return H(K|X) of each sender in nats (eq. 24, 34)."""

    def of(models: Models, associations: Array, sender: Sender) -> Array:
        q = models.mask(associations)
        return -(sender.mass * (q * jnp.log(jnp.where(q > 0, q, 1))).sum(1)).sum()

    senders = given(params, p, system).senders
    return jnp.stack([of(*each) for each in zip(params, p, senders, strict=True)])


@jax.jit
def free_energy(
    params: Params, p: Associations, T: ArrayLike, system: System
) -> Float[jax.Array, ""]:
    """Return F = D + sum(lam P) - T H (eq. 25), without the paper's constant terms.

    >>> import jda
    >>> from jda import core
    >>> problem = jda.side_info(0.9, lam=0.001)
    >>> grid = core.plan_grid(problem)
    >>> line = core.LocalModels(weights=jnp.array([[[0.0], [3.0]]]), active=jnp.array([True]))
    >>> p = jnp.ones((grid.nodes[0].size, 1))
    >>> round(float(free_energy([line], [p], 0.1, core.discretize(problem, grid))), 4)
    0.0791
    """
    cost = distortion(params, p, system) + (system.lam * powers(params, p, system)).sum()
    return cost - T * entropy(params, p, system).sum()


@jax.jit(static_argnames="sender")
def local_costs(
    params: Params, p: Associations, system: System, sender: int = 0
) -> Float[jax.Array, "nodes models"]:
    """Return J_k(x) of one sender (eq. 27, 36, 37); infinite if masked."""
    _, gradient = system.cost_gradient(emissions(params, p, system), sender)
    own = given(params, p, system).senders[sender]
    return jnp.asarray(params[sender].costs(gradient, system.lam[sender], own))


@jax.jit
def gibbs(costs: Float[Array, "*nodes models"], T: ArrayLike) -> Float[jax.Array, "*nodes models"]:
    """Return the associations that minimise F for these local costs (eq. 26); hard at T = 0."""
    return _gibbs(costs, jnp.asarray(T, costs.dtype))


@jax.custom_jvp
def _gibbs(costs: jax.Array, T: jax.Array) -> jax.Array:
    allowed = jnp.isfinite(costs)
    excess = jnp.where(allowed, costs - costs.min(-1, keepdims=True), 0)
    weight = jnp.where(allowed, jnp.exp(-excess / jnp.maximum(T, jnp.finfo(costs.dtype).tiny)), 0)
    return weight / weight.sum(-1, keepdims=True)


@_gibbs.defjvp
def _gibbs_slope(
    at: tuple[jax.Array, jax.Array], change: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    """The softmax's derivative. Hard associations, and models of no probability, have none."""
    (costs, T), p = at, _gibbs(*at)
    warm = jnp.finfo(costs.dtype).tiny < T
    T, moves = jnp.where(warm, T, 1), warm & (p > 0)
    excess = jnp.where(moves, costs - costs.min(-1, keepdims=True), 0) / T
    logits = jnp.where(moves, excess * change[1] - change[0], 0) / T
    return p, p * (logits - (p * logits).sum(-1, keepdims=True))
