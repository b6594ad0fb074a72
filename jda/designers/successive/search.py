"""The search for many senders' periods, powers and order: basin hopping on a model, then draws.

Once it is known which wrong folds to count, the model's cost is smooth. So plans take turns between
a search for those, and some steps down the gradient, which a batch of them takes under `vmap`.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jda import bounds
from jda.choices import EFFORTS
from jda.codes.memoryless import MemorylessCode
from jda.designers.successive import maps
from jda.designers.successive.builder import Builder, ordered
from jda.designers.successive.folds import STARTING_PERIODS, FoldPlan, Model, Slips
from jda.designers.successive.source import JointSource
from jda.pytree import Array
from jda.runtime.programs import program
from jda.runtime.workers import Workers, generator

# Budgets at normal effort. Draws are counted in readings, since each sender adds to the evidence.
MOVES, FULL_SEARCH = 512, 8  # past so many senders, single ones matter less and get fewer moves
GENERATIONS, LEAST_OFFSPRING = (2, 8), 4
PATIENCE = 3  # generations with no gain
CONFIRMED = 0.01  # in log distortion: draws that are no further behind the model bear it out
TUNING_READINGS, LEAST_TUNING_DRAWS = 240_000, 2000
STRETCHES = (1.07, 1.15, 1.3, 1.5, 1.8)  # of all periods, where the model is too hopeful
SINGLE_STRETCHES = ((0.9, 0.8), (1.12, 1.3), (np.inf,))  # each is followed while it gains
LINE_BACKOFFS = 0.87 ** np.arange(8)
MOST_TUNED_SINGLY = 8
PLAN, TUNING, FINAL, SILENT = range(4)  # streams of random numbers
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


def backed_off(builder: Builder, scale: float, seed: int) -> Builder:
    """Flatten the lines. All senders saturate together, so it harms them more than a lone one."""
    best = np.inf, builder
    for backoff in LINE_BACKOFFS:
        trial = dataclasses.replace(builder, backoff=backoff)
        if (cost := _tried(builder.source, trial.linear(), scale, seed)) >= best[0]:
            break
        best = cost, trial
    return best[1]


def _tried(source: JointSource, code: MemorylessCode, scale: float, seed: int) -> float:
    """Return a code's log distortion on the draws that are set aside for tuning."""
    count = max(int(scale * TUNING_READINGS / source.problem.senders), LEAST_TUNING_DRAWS)
    return float(np.log(source.tally(code, code.order, count, generator(seed, TUNING)).distortion))


def folded(builder: Builder, effort: str, seed: int) -> MemorylessCode | None:
    """Return the best code with folds, or None if the model finds that no fold pays."""
    source, senders, scale = builder.source, builder.problem.senders, EFFORTS[effort]
    order, start = _start(builder)
    hopper, rng = Hopper(builder.model.permuted(order), source.workers), generator(seed, PLAN)
    moves = scale * MOVES * min(FULL_SEARCH / senders, 1) ** 1.5
    generations = int(np.clip(moves / LEAST_OFFSPRING, *GENERATIONS))
    tick, elite, shaped = source.workers.ticker("searching", generations), [start], False
    costs: list[float] = []
    while len(costs) < generations and not _stalled(costs):
        elite = hopper.generation(elite, max(round(moves / generations), 1), rng)
        if not shaped and np.isfinite(elite[0].periods).any():
            builder, shaped = _shaped(builder, order, elite[0], effort, seed), True
            hopper = Hopper(builder.model.permuted(order), source.workers)
        costs.append(hopper.model.cost(elite[0]))
        tick()
    if np.isinf(elite[0].periods).all():
        return None

    def cost(plan: FoldPlan) -> float:
        return _tried(source, builder.code(order, plan), scale, seed) + hopper.model.excess(plan)

    return builder.code(
        order, _tuned(hopper.model, [*elite, start], cost, not is_exact(source), source.workers)
    )


def _stalled(costs: list[float]) -> bool:
    return len(costs) > PATIENCE and costs[-1] > costs[-1 - PATIENCE] - TWINS


def _shaped(builder: Builder, order: np.ndarray, plan: FoldPlan, effort: str, seed: int) -> Builder:
    """Give the builder a tooth for the typical error of the forecasts, if that helps."""
    model = builder.model.permuted(order)
    noise = model.noise(plan)
    variances = 1 / np.linalg.inv(model.correlation + np.diag(noise)).diagonal() - noise
    typical = np.median(variances[np.isfinite(plan.periods)])
    shape = maps.annealed_shape(builder.problem, typical, effort, seed)
    shaped = dataclasses.replace(builder, shape=shape) if shape else builder
    return shaped if shaped.model.permuted(order).cost(plan) < model.cost(plan) else builder


def _start(builder: Builder) -> tuple[np.ndarray, FoldPlan]:
    """Return the best order, and its cautious plan. The first sender is tried at each extreme."""
    model = builder.model
    traits = (model.correlation**2).sum(0), model.costs.diagonal(), model.line_noise
    firsts = {int(pick(trait.round(9))) for trait in traits for pick in (np.argmin, np.argmax)}
    found = []
    for first in sorted(firsts):
        order = ordered(model.correlation, model.line_noise, first)
        own, shares = model.permuted(order), builder.linear_plan.shares[order]
        plan = own.start([np.ones(len(order)), shares])
        found.append((own.cost(plan), order, plan))
    return min(found, key=lambda each: each[0])[1:]


def _tuned(
    model: Model,
    plans: list[FoldPlan],
    cost: Callable[[FoldPlan], float],
    singly: bool,
    workers: Workers,
) -> FoldPlan:
    """Take the best plan by draws, and stretch its periods: all at once, then `singly`.

    The model leaves out the decoder's limits. Where draws bear out its best plan, that one stays.
    """
    longest, singles = model.longest, MOST_TUNED_SINGLY if singly else 0
    tick = workers.ticker("tuning", 2 + singles)
    best, plan = cost(plans[0]), plans[0]
    if not singly and best < model.cost(plan) + CONFIRMED:
        return plan

    def gains(trial: FoldPlan) -> bool:
        nonlocal best, plan
        if np.array_equal(trial.periods, plan.periods) or (new := cost(trial)) >= best:
            return False
        best, plan = new, trial
        return True

    def stretched(plan: FoldPlan, senders: slice | int, stretch: float) -> FoldPlan:
        periods = plan.periods.copy()
        periods[senders] = np.minimum(periods, longest)[senders] * stretch
        return FoldPlan(np.where(periods < longest, periods, np.inf), plan.shares)

    for trial in plans[1:]:
        gains(trial)
    tick()
    for trial in [stretched(plan, slice(None), s) for s in STRETCHES[: None if singly else 2]]:
        gains(trial)
    for k in np.flatnonzero(np.isfinite(plan.periods))[:singles]:
        tick()
        before = plan
        for stretches in SINGLE_STRETCHES:
            for stretch in stretches:
                if not gains(stretched(before, k, stretch)):
                    break
    return plan


def is_exact(source: JointSource) -> bool:
    """Say whether the Gaussian model is the truth."""
    return source.normal and bounds.is_gaussian(source.problem)


@dataclasses.dataclass(frozen=True)
class Hopper:
    """Improves plans for one model."""

    model: Model
    workers: Workers

    def generation(
        self, elite: Sequence[FoldPlan], count: int, rng: np.random.Generator
    ) -> list[FoldPlan]:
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

    def _hop(self, plan: FoldPlan, rng: np.random.Generator) -> FoldPlan:
        """Shake all periods, and draw a few anew. So a line may begin to fold, or the reverse."""
        count, least, longest = len(plan.periods), self._least, self.model.longest
        periods = plan.periods * np.exp(JITTER * rng.random() * rng.standard_normal(count))
        for _ in range(rng.integers(3)):
            k = rng.integers(rng.choice([min(count, LEADERS), count]))
            periods[k] = least[k] * (1.2 * longest[k] / least[k]) ** rng.random()
        periods = np.maximum(periods, least)
        return FoldPlan(np.where(periods < longest, periods, np.inf), plan.shares)

    def _descended(
        self, rate: float, size: int, plans: list[FoldPlan]
    ) -> list[tuple[float, FoldPlan]]:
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
            (
                cost,
                FoldPlan(
                    np.where(periods < model.longest, periods, np.inf), shares / shares.mean()
                ),
            )
            for cost, (periods, shares) in zip(costs[: len(plans)], np.exp(ends), strict=False)
        ]


def _best(
    found: Sequence[tuple[float, FoldPlan]], count: int, apart: float = 0.0
) -> list[FoldPlan]:
    kept: list[tuple[float, FoldPlan]] = []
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

    Now = tuple[Array, optax.OptState]
    adam = optax.scale_by_adam(MOMENTUM, MEMORY, eps=0.0, eps_root=1e-16)
    folds = jnp.isfinite(start[0])
    free = jnp.stack([folds, jnp.full(len(folds), model.csnr > 0)])
    lowest = jnp.stack([jnp.log(least), jnp.full(len(folds), -jnp.inf)])

    def cost(logs: Array) -> Array:
        periods, shares = jnp.exp(logs)
        plan = FoldPlan._make([jnp.where(folds, periods, jnp.inf), shares / shares.mean()])
        return jnp.add(*model.terms(plan, slips, allowance))

    def step(now: Now, _: None) -> tuple[Now, tuple[Array, Array]]:
        logs, state = now
        value, gradient = jax.value_and_grad(cost)(logs)
        move, state = adam.update(gradient, state)
        return (jnp.maximum(logs - rate * free * move, lowest), state), (value, logs)

    first: Array = jnp.where(jnp.isfinite(start), start, 0)
    values, path = jax.lax.scan(step, (first, adam.init(first)), length=STEPS)[1]
    best = jnp.nanargmin(values)
    return values[best], path[best].at[0].add(jnp.where(folds, 0, jnp.inf))
