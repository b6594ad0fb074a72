"""From the end of an anneal to T = 0: a deterministic code, and the slopes of its distortion.

At a minimum over the encoders, the cost's derivative by a number of the problem is the partial
derivative with the encoders held still (the envelope theorem). So the encoders' shapes are held,
only their gains follow the problem, and nothing is differentiated through the scan.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jda.annealing.result import choices
from jda.annealing.scan import State, sweep
from jda.core.system import System
from jda.grids.sender import Sender
from jda.grids.transforms import ratio, varying
from jda.pytree import Array

if TYPE_CHECKING:
    from jaxtyping import Float

SWEEPS = 40
SPREAD = 0.3  # of D: Gibbs weights at this temperature place an input between two levels
AT_THE_LIMIT = 0.8  # a sender that may spare power, but uses this share of it, is tried at all
RIDGE = 1e-4  # of the cost: keeps a silent sender's gain where it is


def quenched(
    state: State, D: Float[Array, ""], system: System
) -> list[Float[Array, "_nodes _uses"]]:
    """Return each sender's inputs, after some sweeps against the decoder of a deterministic code.

    Each node sends the mean input around its likeliest one. Hard associations with the lattice
    would round every input to a level, which costs about 0.17 dB.
    """

    def inputs(state: State) -> list[Array]:
        return [u for _, u in choices(state, system)]

    def step(_: int, now: tuple[State, Array]) -> tuple[State, Array]:
        emissions = tuple(map(node_emission, system.senders, inputs(now[0])))
        swept = sweep(now[0], emissions, SPREAD * now[1], system)
        return varying(swept[::2])

    return inputs(jax.lax.fori_loop(0, SWEEPS, step, varying((state, D), system))[0])


def cold_distortion(
    inputs: Sequence[Float[Array, "_nodes _uses"]], system: System
) -> Float[Array, ""]:
    """Return D of the encoders that send `inputs` at the nodes, scaled to any power limit.

    The kind of limit decides what is traced, so `system` must come straight from `discretize`.
    """
    limit = system.limit
    pinned, free = zip(*map(_split_at_peak, system.senders, inputs), strict=True)

    def sent(gains: Array) -> list[Array]:
        return [a + gain * b for a, b, gain in zip(pinned, free, gains, strict=True)]

    def emissions(each: Sequence[Array]) -> list[Array]:
        return list(map(node_emission, system.senders, each))

    def powers(each: Sequence[Array], senders: Sequence[Sender]) -> Array:
        pairs = zip(senders, each, strict=True)
        return jnp.stack([(s.mass * s.cost.paid(s.x, u)).sum() for s, u in pairs])

    def cost(gains: Array) -> Array:
        each = sent(gains)
        return (
            system.distortion(emissions(each)) + (system.lam * powers(each, system.senders)).sum()
        )

    def within_limit(threshold: float) -> Array:
        """Return D at the limit. A sender that may spare power is raised only past `threshold`."""
        each = inputs
        for _ in range(system.hops):  # a relay's power depends on the gains upstream
            senders = system.given(emissions(each)).senders
            taken, rest = (limit.pooled(powers(part, senders)) for part in (pinned, free))
            # The free inputs make up the power, unless those at the peak leave them too little.
            suffice = (taken + rest > threshold) & (rest > jnp.abs(1 - taken - rest))
            fills = jnp.where(limit.spare, suffice, rest > 0)
            gains = jnp.sqrt(ratio(jnp.where(fills, 1 - taken, 1), jnp.where(fills, rest, 1)))
            excess = jnp.where(fills, 1, jnp.maximum(taken + rest, 1))
            each = [u * share**-0.5 for u, share in zip(sent(gains), excess, strict=True)]
        return system.distortion(emissions(each))

    analog = np.array([sender.levels.ordered for sender in system.senders])
    if not analog.any():
        return system.distortion(emissions(inputs))
    if limit.priced:
        ones = varying(jnp.ones_like(system.lam), inputs, system)
        return system.distortion(emissions(sent(_best_gains(cost, ones))))
    if (limit.spare & analog).any():
        return jnp.minimum(within_limit(AT_THE_LIMIT), within_limit(np.inf))
    return within_limit(AT_THE_LIMIT)


def _best_gains(cost: Callable[[Array], Array], ones: Array) -> Array:
    """Return `ones`, with the derivative of the gains that minimise `cost`.

    Under a price the envelope theorem holds for D + lambda P, but not for D: the power moves too.
    """
    ridge = RIDGE * jax.lax.stop_gradient(cost(ones))
    slope = jax.grad(lambda gains: cost(gains) + ridge * ((gains - 1) ** 2).sum())

    def solve(hessian: Callable[[Array], Array], change: Array) -> Array:
        return jnp.linalg.solve(jax.vmap(hessian)(jnp.diag(ones)), change)

    return jax.lax.custom_root(slope, ones, lambda _, gains: gains, solve)


def _split_at_peak(sender: Sender, u: Array) -> tuple[Array, Array]:
    """Return the inputs that lie at the peak, and the others. Each has zeros in the rest."""
    if sender.peak is None:
        return jnp.zeros_like(u), u
    at_peak = jnp.abs(u) > sender.peak - jnp.minimum(sender.levels.step, sender.peak) / 2
    return at_peak * jnp.sign(u) * sender.peak, ~at_peak * u


def node_emission(sender: Sender, u: Array) -> Array:
    """Return the emission of the encoder that sends `u` at the nodes."""
    low, high = sender.cells.box
    volume = jnp.full(len(u), (high - low).prod() / len(u))
    return sender.emission_of_points(sender.x, volume, sender.within_peak(u))
