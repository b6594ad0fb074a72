"""What the decoder estimates."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jda.errors import InputError
from jda.pytree import Array, namespace, pytree, static


@pytree
class LinearTarget:
    """The target `matrix @ (x1, x2)`: the sources themselves, their sum or their difference."""

    matrix: Array

    def __call__(self, v: Array, split: int) -> Array:
        return v @ self.matrix.T


@pytree
class FunctionTarget:
    """The target `function(x1, x2)`. A design file holds no code, so there `function` is None."""

    function: Callable[..., Any] | None = static()

    def __call__(self, v: Array, split: int) -> Array:
        function = self.function
        if function is None:
            raise InputError(
                "this design estimates a Python function, which its file cannot hold: "
                "from Python, pass the problem again with problem=..."
            )

        def one(point: Array) -> jax.Array:
            parts = [p[0] if len(p) == 1 else p for p in (point[:split], point[split:]) if len(p)]
            return jnp.asarray(function(*parts), point.dtype).ravel()

        values = jax.vmap(one)(v.reshape(-1, v.shape[-1]))
        return namespace(v).asarray(values, v.dtype).reshape(*v.shape[:-1], -1)


Target = LinearTarget | FunctionTarget
