"""The power limit, in a form that compiled solvers share whatever its kind."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jda.problems.problem import Problem
from jda.pytree import Array, pytree

if TYPE_CHECKING:
    from jaxtyping import Bool, Float


@pytree
class PowerLimit:
    """`pool @ powers` must equal `pool @ limits`, or not exceed it where senders may `spare` power.

    Where power is `priced` at a fixed lambda, or free, there is no limit.
    """

    limits: Float[Array, " senders"]
    pool: Float[Array, "senders senders"]
    priced: Bool[Array, ""]
    spare: Bool[Array, " senders"]

    @staticmethod
    def of(problem: Problem) -> PowerLimit:
        limits, count = problem.power_limits(), problem.senders
        return PowerLimit(
            limits=np.ones(count) if limits is None else limits,
            pool=np.ones((count, count)) if problem.shared_power else np.eye(count),
            priced=np.array(limits is None),
            spare=np.full(count, problem.may_spare_power),
        )

    def pooled(self, powers: Float[Array, " senders"]) -> Float[Array, " senders"]:
        """Return the share of each sender's limit that these powers take."""
        return (self.pool * powers).sum(1) / (self.pool * self.limits).sum(1)

    def usage(self, powers: Float[Array, " senders"]) -> Float[jax.Array, " senders"]:
        """Return that share, and 1 where there is no limit."""
        used = jnp.maximum(self.pooled(powers), 1e-20)
        return jnp.where(self.priced, 1, used).astype(powers.dtype)
