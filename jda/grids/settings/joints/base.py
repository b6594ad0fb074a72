"""What the core asks of a joint law."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from jda.grids.sender import Emissions
from jda.grids.settings.grid import Grid
from jda.grids.settings.kernels import Kernel
from jda.problems.problem import Problem
from jda.pytree import Array, namespace

if TYPE_CHECKING:
    from jaxtyping import Float

Kernels = Sequence[Kernel]
PullBack = Callable[[Sequence[Array]], Array]


class Joint:
    """The joint law of all readings and targets, as splines on the cells.

    Attributes:
        centre: What was taken off the targets, so that float32 does not cancel: their mean, for
            each column of side information. Shape (m, columns).
    """

    centre: Float[Array, "targets columns"]

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        """Say whether this form can hold `problem`."""
        raise NotImplementedError

    @classmethod
    def of(cls, problem: Problem, grid: Grid, kernels: Kernels) -> Joint:
        """Tabulate `problem`, in NumPy or under JAX."""
        raise NotImplementedError

    @classmethod
    def entries(cls, grid: Grid, targets: int) -> int:
        """Return about how many numbers one evaluation of the distortion holds."""
        raise NotImplementedError

    def marginal(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        """Return one sender's law. `covers` holds each sender's sum of nodes in each cell."""
        raise NotImplementedError

    def prior_costs(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        """Return the weighted E |t|^2 of the centred targets, on one sender's cells."""
        raise NotImplementedError

    def against_rest(self) -> Float[Array, "tables cells rest"]:
        """Return the law, then each target times it, over the first sender's cells and the rest."""
        raise NotImplementedError

    def receive(
        self, emissions: Emissions, kernels: Kernels, sender: int
    ) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
        """Return the density of what the decoder sees, then each target times it (eq. 30).

        The shape is (1 + m, the sender's port, all else that the decoder sees). It is linear in the
        sender's emission, and the second result is the transpose of that map.
        """
        raise NotImplementedError


def with_transpose(
    linear: Callable[[Any], Array], emission: Float[Array, "cells levels"]
) -> tuple[Array, PullBack]:
    """Return a linear function's value at `emission`, and its transpose."""
    return linear(emission), lambda f: jax.linear_transpose(linear, emission)(jnp.stack(f))[0]


def diagonal_sums(table: Float[Array, "*stack a b"]) -> Float[Array, "*stack a+b-1"]:
    """Sum the last two axes where their indices have the same sum: the law of u1 + u2."""
    *lead, rows, columns = table.shape
    padded = namespace(table).pad(table, [(0, 0)] * (table.ndim - 1) + [(0, rows)])
    width = rows + columns - 1
    return padded.reshape(*lead, -1)[..., : rows * width].reshape(*lead, rows, width).sum(-2)
