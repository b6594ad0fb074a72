"""What the core needs so that `grad` stays finite and `shard_map` accepts its loops."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jda.pytree import Array, is_traced, namespace

Tree = TypeVar("Tree")


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """Return `top / bottom`, with a derivative that stays finite where `bottom` is tiny.

    JAX's own rule squares the divisor, which underflows in float32 for any density below 1e-19.
    """
    return _ratio(top, bottom) if is_traced(top, bottom) else top / bottom  # type: ignore[return-value]


@jax.custom_jvp
def _ratio(top: jax.Array, bottom: jax.Array) -> jax.Array:
    return top / bottom


@_ratio.defjvp
def _ratio_slope(
    at: tuple[jax.Array, jax.Array], change: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    quotient = _ratio(*at)
    return quotient, (change[0] - quotient * change[1]) * _ratio(jnp.ones_like(at[1]), at[1])


def copied(tree: Tree) -> Tree:
    """Return `tree` with copies of its NumPy arrays, for JAX to trace.

    JAX remembers a NumPy array in the precision at which it first traced it. So an array that has
    been traced in float32 would break later work in float64, and the other way round.
    """
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, tree)


def in_jax(tree: Tree) -> Tree:
    """Return `tree` with JAX arrays for leaves."""
    return jax.tree.map(jnp.asarray, copied(tree))


def in_dtype(tree: Tree, dtype: DTypeLike) -> Tree:
    """Return `tree` with arrays of one library for leaves, all in `dtype` but for indices."""
    xp = namespace(tree)

    def converted(leaf: Array | float) -> Array:
        is_index = getattr(leaf, "dtype", None) == "uint32"
        return xp.asarray(leaf, None if is_index else dtype)

    return jax.tree.map(converted, tree)


def varying(tree: Tree, *others: object) -> Tree:
    """Return `tree`, typed as varying over each `shard_map` axis that it or the others vary over.

    A loop's carry must start with the type that it ends with, and the transpose of a map from a
    replicated value would sum over the devices. Outside `shard_map` this does nothing.
    """
    axes = frozenset().union(*map(_axes, jax.tree.leaves((tree, others))))
    if not axes:
        return tree
    return jax.tree.map(
        lambda leaf: jax.lax.pcast(leaf, tuple(axes - _axes(leaf)), to="varying"), tree
    )


def _axes(leaf: object) -> frozenset[str]:
    traced = isinstance(leaf, jax.core.Tracer)
    return jax.typeof(leaf).manual_axis_type.varying if traced else frozenset()
