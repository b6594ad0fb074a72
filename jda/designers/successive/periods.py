"""The search for periods and powers on the model: basin hopping, with successive halving.

Once it is known which wrong folds to count, the model's cost is smooth. So plans take turns between
a search for those, and some steps down the gradient, which a batch of them takes under `vmap`.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jda.designers.successive.folds import STARTING_PERIODS, Model, Plan, Slips
from jda.pytree import Array
from jda.runtime.programs import program
from jda.runtime.workers import Workers

RATES = (0.03, 0.02, 0.01, 0.005)  # of each round's steps, in log period and log power
STEPS = 12  # in a round: after more, other wrong folds would matter
MOMENTUM, MEMORY = 0.6, 0.9  # Adam's two decay rates
SLIPS = (32, 6)  # that a descent counts: so many, and so many more for each sender
BATCH_READINGS = 64  # plans in one batch, times their senders
ELITE, TWINS = 4, 1e-3  # so many plans are kept, this far apart in log cost
LEADERS = 4  # the first senders, on whom all others lean, get half of the hops
JITTER = 0.15  # the most, of all log periods in a hop
# The decoder finds a fold if the period is this many deviations of its forecast, or of the reading.
LEAST_PERIOD = (4.0, 1.4)


@dataclasses.dataclass(frozen=True)
class Hopper:
    """Improves plans for one model."""

    model: Model
    workers: Workers

    def generation(self, elite: Sequence[Plan], count: int, rng: np.random.Generator) -> list[Plan]:
        """Return the best plans, best first, after a descent from `count` hops about these."""
        parents = rng.integers(len(elite), size=(2, count - 1)).min(0)
        plans = [elite[0], *(self._hop(elite[k], rng) for k in parents)]
        size = max(BATCH_READINGS // len(self._least), 1)
        for rate in RATES:
            batches = [plans[k : k + size] for k in range(0, len(plans), size)]
            ends = self.workers.map("", functools.partial(self._descended, rate, size), batches)
            plans = _best([each for end in ends for each in end], max(len(plans) // 2, ELITE))
        return _best([(self.model.cost(plan), plan) for plan in [*elite, *plans]], ELITE, TWINS)

    @functools.cached_property
    def _least(self) -> np.ndarray:
        spread = self.model.cautious(STARTING_PERIODS[0], self.model.lines().shares)[1]
        return np.minimum(LEAST_PERIOD[0] * spread, LEAST_PERIOD[1])

    def _hop(self, plan: Plan, rng: np.random.Generator) -> Plan:
        """Shake all periods, and draw a few anew. So a line may begin to fold, or the reverse."""
        count, least, longest = len(plan.periods), self._least, self.model.longest
        periods = plan.periods * np.exp(JITTER * rng.random() * rng.standard_normal(count))
        for _ in range(rng.integers(3)):
            k = rng.integers(rng.choice([min(count, LEADERS), count]))
            periods[k] = least[k] * (1.2 * longest[k] / least[k]) ** rng.random()
        periods = np.maximum(periods, least)
        return Plan(np.where(periods < longest, periods, np.inf), plan.shares)

    def _descended(self, rate: float, size: int, plans: list[Plan]) -> list[tuple[float, Plan]]:
        model, count = self.model, len(self._least)
        slips = np.zeros((size, SLIPS[0] + SLIPS[1] * count, count))
        for own, plan in zip(slips, plans, strict=False):
            found = model.slips(plan)[: len(own)]
            own[: len(found)] = found
        starts = np.log(plans + plans[:1] * (size - len(plans)))
        costs, ends = map(
            np.asarray, _descend(starts, slips, model, model.allowance, self._least, rate)
        )
        return [
            (cost, Plan(np.where(periods < model.longest, periods, np.inf), shares / shares.mean()))
            for cost, (periods, shares) in zip(costs[: len(plans)], np.exp(ends), strict=False)
        ]


def _best(found: Sequence[tuple[float, Plan]], count: int, apart: float = 0.0) -> list[Plan]:
    kept: list[tuple[float, Plan]] = []
    for cost, plan in sorted(found, key=lambda pair: pair[0]):
        if not kept or cost >= kept[-1][0] + apart:
            kept.append((cost, plan))
    return [plan for _, plan in kept[:count]]


@program()
@functools.partial(jax.vmap, in_axes=(0, 0, None, None, None, None))
def _descend(
    start: Array, slips: Slips, model: Model, allowance: Array, least: Array, rate: Array
) -> tuple[Array, Array]:
    """Return the least cost that Adam meets, and the log periods and log shares there."""
    import optax  # slow to import, and a stored program does not need it

    adam = optax.scale_by_adam(MOMENTUM, MEMORY, eps=0.0, eps_root=1e-16)
    folds = jnp.isfinite(start[0])
    free = jnp.stack([folds, jnp.full(len(folds), model.csnr > 0)])
    lowest = jnp.stack([jnp.log(least), jnp.full(len(folds), -jnp.inf)])

    def cost(logs: Array) -> Array:
        periods, shares = jnp.exp(logs)
        plan = Plan._make([jnp.where(folds, periods, jnp.inf), shares / shares.mean()])
        return jnp.add(*model.terms(plan, slips, allowance))

    def step(now: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], tuple[Array, Array]]:
        logs, state = now
        value, gradient = jax.value_and_grad(cost)(logs)
        move, state = adam.update(gradient, state)
        return (jnp.maximum(logs - rate * free * move, lowest), state), (value, logs)

    first: Array = jnp.where(jnp.isfinite(start), start, 0)
    values, path = jax.lax.scan(step, (first, adam.init(first)), length=STEPS)[1]
    best = jnp.nanargmin(values)
    return values[best], path[best].at[0].add(jnp.where(folds, 0, jnp.inf))
