"""Random numbers from a JAX key, behind the methods of NumPy's `Generator`.

Each law, channel and code has one sampler. It draws from an `rng`, and goes on in the `namespace`
of its draws. So with a NumPy generator it runs in NumPy, and with `from_key` under `jit`.
"""

from typing import NoReturn, cast

import jax
import jax.numpy as jnp
import numpy as np

from jda.errors import InputError
from jda.pytree import Array

Size = int | tuple[int, ...] | None
Number = Array | float


class KeyGenerator:
    """Splits its key for each draw. So it must not be used inside a JAX loop's body."""

    def __init__(self, key: Array) -> None:
        self._key = key

    def random(self, size: Size = None) -> jax.Array:
        return jax.random.uniform(self._next(), _shape(size))

    def standard_normal(self, size: Size = None) -> jax.Array:
        return jax.random.normal(self._next(), _shape(size))

    def uniform(self, low: Number = 0.0, high: Number = 1.0, size: Size = None) -> jax.Array:
        return self.random(_shape(size, low, high)) * (high - low) + low

    def normal(self, loc: Number = 0.0, scale: Number = 1.0, size: Size = None) -> jax.Array:
        return self.standard_normal(_shape(size, loc, scale)) * scale + loc

    def laplace(self, loc: Number = 0.0, scale: Number = 1.0, size: Size = None) -> jax.Array:
        return jax.random.laplace(self._next(), _shape(size, loc, scale)) * scale + loc

    def choice(self, a: Array | int, size: Size = None, *, p: Array | None = None) -> jax.Array:
        return jax.random.choice(
            self._next(), a, _shape(size), p=None if p is None else jnp.array(p)
        )

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(np.random.Generator, name):
            raise AttributeError(name)
        known = ", ".join(each for each in vars(KeyGenerator) if not each.startswith("_"))
        raise InputError(f"under JAX a sampler can draw by {known}, but not by {name}")

    def _next(self) -> jax.Array:
        self._key, own = jax.random.split(self._key)
        return own


def from_key(key: Array) -> np.random.Generator:
    """Return a stand-in for a NumPy generator, whose draws are JAX arrays."""
    check_key(key)
    return cast(np.random.Generator, KeyGenerator(key))


def check_key(key: Array) -> None:
    """Refuse anything but one JAX key, of the new kind or the old."""
    dtype, shape = getattr(key, "dtype", float), getattr(key, "shape", None)
    new = jnp.issubdtype(dtype, jax.dtypes.prng_key)
    if not (shape == () if new else dtype == np.uint32 and shape in ((2,), (4,))):
        raise InputError("the key must be one JAX key, as from jax.random.key(0): vmap maps many")


def _shape(size: Size, *parameters: Number) -> tuple[int, ...]:
    if size is None:
        return np.broadcast_shapes(*map(np.shape, parameters))
    return size if isinstance(size, tuple) else (size,)
