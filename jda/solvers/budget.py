"""The power limit, in a form that compiled solvers share whatever its kind."""

import jax
import jax.numpy as jnp
import numpy as np

from jda.problems.problem import Problem
from jda.pytree import Array, pytree


@pytree
class Budget:
    """`pool @ powers` must equal `pool @ limits`, unless power is `priced` at a fixed lambda."""

    limits: Array
    pool: Array
    priced: Array

    @staticmethod
    def of(problem: Problem) -> "Budget":
        limits, count = problem.power_limits(), problem.senders
        pool = np.ones((count, count)) if problem.shared_power else np.eye(count)
        return Budget(np.ones(count) if limits is None else limits, pool, np.array(limits is None))

    def usage(self, powers: Array) -> jax.Array:
        """Return the share of its limit that each sender uses; 1 where power is priced."""
        used = (self.pool * powers).sum(1) / (self.pool * self.limits).sum(1)
        return jnp.where(self.priced, 1, jnp.maximum(used, 1e-20)).astype(powers.dtype)
