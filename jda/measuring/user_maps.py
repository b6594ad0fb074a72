"""The encoders that a user wrote: calling them, saying what is wrong, and finding their jumps."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float

from jda.codes.encoders import squeezed
from jda.errors import InputError
from jda.grids.transforms import varying
from jda.problems.base import BaseProblem
from jda.pytree import Array, is_traced, namespace

Map = Callable[[Any], Any]  # an encoder, from readings (n,) or (n, dim) to inputs (n,) or (n, uses)
ON_THE_HOST = "from_encoders works on the host: under jit or grad, use jda.evaluate"
PARTS = 8  # into which each round divides a bracket
MOST_PARAMETERS = 4096  # each costs two searches, so with more of them the jumps count as fixed
LEAST_SCALE = 0.1  # a smaller parameter is moved as far as one of this size


def check_encoders(problem: BaseProblem, encoders: Sequence[Map]) -> None:
    """Refuse anything but one function for each sender."""
    if not isinstance(encoders, Sequence) or not all(map(callable, encoders)):
        raise InputError("the encoders must be a list of functions, as in [lambda x: 3 * x]")
    if len(encoders) != problem.senders:
        raise InputError(f"this problem takes {problem.senders} encoder(s), not {len(encoders)}")


def inputs_of(
    encoder: Map, x: Float[Array, "n dim"], sender: int, uses: int
) -> Float[Array, "n uses"]:
    """Call a user's encoder, and refuse a result of the wrong shape or that is not finite."""
    xp, name = namespace(x), f"encoder {sender + 1}"
    try:
        u = encoder(squeezed(x))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        advice = "write it with jax.numpy and no `if`, or give it to jda.from_encoders"
        cause = ON_THE_HOST if xp is np else f"{name} is not a JAX function: {advice}"
        raise InputError(cause) from error
    except (TypeError, ValueError, IndexError) as error:
        shape = "(n,)" if x.shape[1] == 1 else f"(n, {x.shape[1]})"
        raise InputError(
            f"{name} must take an array of the shape {shape}, but raised: {error}"
        ) from error
    if xp is np and is_traced(u):
        raise InputError(ON_THE_HOST)
    try:
        u = xp.asarray(u)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return an array, not {type(u).__name__}") from None
    if u.dtype.kind not in "fiubV":
        raise InputError(f"{name} must return real numbers, not {u.dtype}")
    wanted = (len(x), uses)
    usual = wanted if uses > 1 else (len(x),)
    if u.shape not in (wanted, usual):
        raise InputError(
            f"{name} must return the shape {usual} for readings of the shape "
            f"{squeezed(x).shape}, not {u.shape}"
        )
    u = u.reshape(wanted).astype(x.dtype)
    if not is_traced(x, u):
        check_finite(sender, np.asarray(x), np.asarray(u))
    return u


def check_finite(
    sender: int, x: Float[np.ndarray, "n dim"], u: Float[np.ndarray, "n uses"]
) -> None:
    """Refuse inputs that are no numbers, and name the reading nearest to 0 that has one."""
    if (bad := ~np.isfinite(u).all(1)).any():
        k = np.flatnonzero(bad)[np.abs(x[bad]).sum(1).argmin()]
        raise InputError(f"encoder {sender + 1} returns {written(u[k])} at x = {written(x[k])}")


def written(point: Float[Array, " dim"], digits: int = 4) -> str:
    """Return a reading or an input as a message shows it."""
    text = ", ".join(f"{float(each):.{digits}g}" for each in point)
    return text if len(point) == 1 else f"({text})"


class Brackets(NamedTuple):
    """The part of each panel that is left after so many rounds, and whether it may hold a jump."""

    low: Float[jax.Array, " panels"]
    high: Float[jax.Array, " panels"]
    jumps: Bool[jax.Array, " panels"]
    rounds: jax.Array


def cuts(
    encoder: Map, edges: Float[jax.Array, " panels+1"], least: Array | float
) -> Float[jax.Array, " panels"]:
    """Return a place in each panel: that of a jump higher than `least`, or else the middle.

    Differentiating `round` or `where` gives zero, so a threshold's gradient lies wholly in the
    motion of its jump. A quadrature whose panels end at the jumps, and move with them, has that.
    """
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
    encoder: Callable[..., jax.Array],
    at: tuple[list[jax.Array], jax.Array, jax.Array],
    change: tuple[list[jax.Array], jax.Array, jax.Array],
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
