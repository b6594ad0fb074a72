"""Where an encoder of a scalar jumps, and how fast each jump moves with its parameters.

Differentiating `round` or `where` gives zero, so a threshold's gradient lies wholly in the motion
of its jump. A quadrature whose panels end at the jumps, and move with them, has that term.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jda.grids.transforms import varying
from jda.pytree import Array, is_traced

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

    Map = Callable[[Float[jax.Array, " n"]], Float[jax.Array, "n uses"]]

PARTS = 8  # into which each round divides a bracket
MOST_PARAMETERS = 4096  # each costs two searches, so with more of them the jumps count as fixed
LEAST_SCALE = 0.1  # a smaller parameter is moved as far as one of this size


class Brackets(NamedTuple):
    """The part of each panel that is left after so many rounds, and whether it may hold a jump."""

    low: Float[jax.Array, " panels"]
    high: Float[jax.Array, " panels"]
    jumps: Bool[jax.Array, " panels"]
    rounds: jax.Array


def cuts(
    encoder: Map, edges: Float[jax.Array, " panels+1"], least: Array | float
) -> Float[jax.Array, " panels"]:
    """Return a place in each panel: that of a jump higher than `least`, or else the middle."""
    edges, least = jax.lax.stop_gradient((varying(edges, encoder(edges)), least))
    closed, theta = jax.closure_convert(lambda x: encoder(x), jnp.tile(edges[1:], PARTS + 1))
    if sum(map(jnp.size, theta)) > MOST_PARAMETERS:
        theta = jax.lax.stop_gradient(theta)
    return _cuts(lambda theta, x: closed(x, *theta), theta, edges, least)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _cuts(
    encoder: Callable[..., jax.Array], theta: list[jax.Array], edges: jax.Array, least: jax.Array
) -> jax.Array:
    return _search(encoder, theta, edges[:-1], edges[1:], least)[0]


@_cuts.defjvp
def _moving_cuts(
    encoder: Callable[..., jax.Array], at: tuple[Any, ...], change: tuple[Any, ...]
) -> tuple[jax.Array, jax.Array]:
    """Move each parameter a little each way, and find the jumps again."""
    theta, edges, least = jax.lax.stop_gradient(at)
    places, found = _search(encoder, theta, edges[:-1], edges[1:], least)
    count = sum(map(jnp.size, theta))
    if not 0 < count <= MOST_PARAMETERS or not (is_traced(found) or found.any()):
        return places, jnp.zeros_like(places)
    half, unravel = (edges[1] - edges[0]) / 2, ravel_pytree([np.zeros(v.shape) for v in theta])[1]
    steps = [jnp.finfo(v.dtype).eps ** 0.5 / 2 * jnp.maximum(abs(v), LEAST_SCALE) for v in theta]

    def speed(index: jax.Array) -> jax.Array:
        """Return how far each jump goes for one step of one parameter."""

        def again(sign: jax.Array) -> tuple[jax.Array, jax.Array]:
            signs = unravel(jnp.zeros(count).at[index].set(sign))
            moved = jax.tree.map(lambda v, a, b: v + a.astype(v.dtype) * b, theta, signs, steps)
            return _search(encoder, moved, places - half, places + half, least)

        (down, up), kept = jax.vmap(again)(jnp.array([-1.0, 1.0]))
        return jnp.where(found & kept.all(0), (up - down) / 2, 0)

    speeds = jax.lax.fori_loop(
        0,
        count * found.any(),  # a smooth map costs nothing, under `vmap` too
        lambda index, speeds: speeds.at[index].set(speed(index)),
        jnp.broadcast_to(0 * places, (count, len(places))),
    )
    taken = ravel_pytree(jax.tree.map(jnp.divide, change[0], steps))[0]
    return places, (taken @ speeds).astype(places.dtype)


def _search(
    encoder: Callable[..., jax.Array],
    theta: list[jax.Array],
    low: Float[jax.Array, " panels"],
    high: Float[jax.Array, " panels"],
    least: Float[jax.Array, ""],
) -> tuple[Float[jax.Array, " panels"], Bool[jax.Array, " panels"]]:
    """Narrow each bracket to the part whose rise is least like the others'."""
    shares, rows = jnp.linspace(0, 1, PARTS + 1, dtype=low.dtype), jnp.arange(len(low))

    def narrow(left: jax.Array, right: jax.Array, done: Array | int) -> Brackets:
        x = (left[:, None] + shares * (right - left)[:, None]).at[:, -1].set(right)
        rises = jnp.diff(encoder(theta, x.ravel()).reshape(*x.shape, -1), axis=1)
        odd = jnp.abs(rises - rises.mean(1, keepdims=True)).max(2)
        part = odd.argmax(1)
        return Brackets(x[rows, part], x[rows, part + 1], odd.max(1) > least, jnp.asarray(done + 1))

    def again(now: Brackets) -> Brackets:
        return narrow(now.low, now.high, now.rounds)

    def unfinished(now: Brackets) -> jax.Array:
        rounds = 6 if low.dtype == jnp.float32 else 14  # to about the last digit of a reading
        return now.jumps.any() & (now.rounds < rounds)

    now = narrow(low, high, 0)
    if is_traced(now):
        now = jax.lax.while_loop(unfinished, again, varying(now))
    else:  # a JAX loop would be compiled anew in each call
        while unfinished(now):
            now = again(now)
    return jnp.where(now.jumps, now.low + now.high, low + high) / 2, now.jumps
