"""The two terms of the objective: what the decoder estimates, and what a sender pays."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jda.errors import InputError
from jda.pytree import Array, namespace, pytree, static


class Target:
    """Values to estimate: a function of the source, plus `input_share` times the channel input."""

    input_share: ClassVar[float] = 0.0

    def __call__(self, v: Array, parts: Sequence[slice]) -> Array:
        """Return the function, (..., m), at source points (..., dim) made of these parts."""
        raise NotImplementedError


@pytree
class LinearTarget(Target):
    """The target `matrix @ (x1, x2)`: the sources themselves, their sum or their difference."""

    matrix: Array

    def __call__(self, v: Array, parts: Sequence[slice]) -> Array:
        return v @ self.matrix.T


@pytree
class FunctionTarget(Target):
    """The target `function(x1, x2)`. A design file holds no code, so there `function` is None."""

    function: Callable[..., ArrayLike] | None = static()

    def __call__(self, v: Array, parts: Sequence[slice]) -> Array:
        function = self.function
        if function is None:
            raise InputError(
                "this design estimates a Python function, which its file cannot hold: "
                "from Python, pass the problem again with problem=..."
            )

        def one(point: Array) -> jax.Array:
            readings = [point[part] for part in parts if part.stop > part.start]
            readings = [each[0] if len(each) == 1 else each for each in readings]
            return jnp.asarray(function(*readings), point.dtype).ravel()

        values = jax.vmap(one)(v.reshape(-1, v.shape[-1]))
        return namespace(v).asarray(values, v.dtype).reshape(*v.shape[:-1], -1)


@pytree
class InputTarget(Target):
    """The channel input itself, as in Witsenhausen's counterexample."""

    input_share: ClassVar[float] = 1.0

    def __call__(self, v: Array, parts: Sequence[slice]) -> Array:
        return 0 * v[..., :1]


def _squared(v: Array) -> Array:
    return functools.reduce(operator.add, (v[..., i] ** 2 for i in range(v.shape[-1])))


class Cost:
    """A payment for sending u at the reading x.

    Attributes:
        free_slope: The input `free_slope * x` costs nothing.
        homogeneous: Scaling u by g scales the payment by g^2, so that a gain can meet a limit.
    """

    free_slope: ClassVar[float] = 0.0
    homogeneous: ClassVar[bool] = False

    def paid(self, x: Array, u: Array) -> Array:
        """Return the payment for inputs (..., uses) at readings (..., dim), before lambda."""
        raise NotImplementedError


@pytree
class Power(Cost):
    """|u|^2 (eq. 2, 6)."""

    homogeneous: ClassVar[bool] = True

    def paid(self, x: Array, u: Array) -> Array:
        return _squared(u)


@pytree
class ControlEffort(Cost):
    """|u - x|^2: what it takes to move the state x to u, in Witsenhausen's counterexample."""

    free_slope: ClassVar[float] = 1.0

    def paid(self, x: Array, u: Array) -> Array:
        return _squared(u - x)


@pytree
class Free(Cost):
    """Nothing, as for the symbols of a digital link."""

    def paid(self, x: Array, u: Array) -> Array:
        return 0 * u[..., 0]
