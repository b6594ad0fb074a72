"""The search for many senders' periods, powers and order."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jda import bounds
from jda.choices import EFFORTS
from jda.codes.memoryless import MemorylessCode
from jda.designers.successive import chain, maps
from jda.designers.successive.builder import Builder
from jda.designers.successive.folds import Model, Plan
from jda.designers.successive.periods import TWINS, Hopper
from jda.designers.successive.source import Source
from jda.runtime.workers import Workers, generator

# Budgets at normal effort. Draws are counted in readings, since each sender adds to the evidence.
MOVES, FULL_SEARCH = 512, 8  # past so many senders, single ones matter less and get fewer moves
GENERATIONS, LEAST_BROOD = (2, 8), 4
PATIENCE = 3  # generations with no gain
CONFIRMED = 0.01  # in log distortion: draws that are no further behind the model bear it out
TUNING_READINGS, LEAST_TUNING_DRAWS = 240_000, 2000
STRETCHES = (1.07, 1.15, 1.3, 1.5, 1.8)  # of all periods, where the model is too hopeful
SINGLE_STRETCHES = (
    (0.9, 0.8),
    (1.12, 1.3),
    (np.inf,),
)  # each kind is tried for as long as it gains
LINE_BACKOFFS = 0.87 ** np.arange(8)
MOST_TUNED_SINGLY = 8
PLAN, TUNING, FINAL, SILENT = range(4)  # streams of random numbers


def backed_off(builder: Builder, scale: float, seed: int) -> Builder:
    """Flatten the lines. All senders saturate together, so it harms them more than a lone one."""
    best = np.inf, builder
    for backoff in LINE_BACKOFFS:
        trial = dataclasses.replace(builder, backoff=backoff)
        if (cost := _tried(builder.source, trial.linear(), scale, seed)) >= best[0]:
            break
        best = cost, trial
    return best[1]


def _tried(source: Source, code: MemorylessCode, scale: float, seed: int) -> float:
    """Return a code's log distortion on the draws that are set aside for tuning."""
    count = max(int(scale * TUNING_READINGS / source.problem.senders), LEAST_TUNING_DRAWS)
    return float(np.log(source.tally(code, code.order, count, generator(seed, TUNING)).distortion))


def folded(builder: Builder, effort: str, seed: int) -> MemorylessCode | None:
    """Return the best code with folds, or None if the model finds that no fold pays."""
    source, senders, scale = builder.source, builder.problem.senders, EFFORTS[effort]
    order, start = _start(builder)
    hopper, rng = Hopper(builder.model.permuted(order), source.workers), generator(seed, PLAN)
    moves = scale * MOVES * min(FULL_SEARCH / senders, 1) ** 1.5
    generations = int(np.clip(moves / LEAST_BROOD, *GENERATIONS))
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

    def cost(plan: Plan) -> float:
        return _tried(source, builder.code(order, plan), scale, seed) + hopper.model.excess(plan)

    return builder.code(
        order, _tuned(hopper.model, [*elite, start], cost, not is_exact(source), source.workers)
    )


def _stalled(costs: list[float]) -> bool:
    return len(costs) > PATIENCE and costs[-1] > costs[-1 - PATIENCE] - TWINS


def _shaped(builder: Builder, order: np.ndarray, plan: Plan, effort: str, seed: int) -> Builder:
    """Give the builder a tooth for the typical error of the forecasts, if that helps."""
    model = builder.model.permuted(order)
    noise = model.noise(plan)
    variances = 1 / np.linalg.inv(model.correlation + np.diag(noise)).diagonal() - noise
    typical = np.median(variances[np.isfinite(plan.periods)])
    shape = maps.annealed_shape(builder.problem, typical, effort, seed)
    shaped = dataclasses.replace(builder, shape=shape) if shape else builder
    return shaped if shaped.model.permuted(order).cost(plan) < model.cost(plan) else builder


def _start(builder: Builder) -> tuple[np.ndarray, Plan]:
    """Return the best order, and its cautious plan. The first sender is tried at each extreme."""
    model = builder.model
    traits = (model.correlation**2).sum(0), model.costs.diagonal(), model.line_noise
    firsts = {int(pick(trait.round(9))) for trait in traits for pick in (np.argmin, np.argmax)}
    found = []
    for first in sorted(firsts):
        order = chain.ordered(model.correlation, model.line_noise, first)
        own, shares = model.permuted(order), builder.linear_plan.shares[order]
        plan = own.start([np.ones(len(order)), shares])
        found.append((own.cost(plan), order, plan))
    return min(found, key=lambda each: each[0])[1:]


def _tuned(
    model: Model, plans: list[Plan], cost: Callable[[Plan], float], singly: bool, workers: Workers
) -> Plan:
    """Take the best plan by draws, and stretch its periods: all at once, then `singly`.

    The model leaves out the decoder's limits. Where draws bear out its best plan, that one stays.
    """
    longest, tick = model.longest, workers.ticker("tuning", 2 + singly * MOST_TUNED_SINGLY)
    best, plan = cost(plans[0]), plans[0]
    if not singly and best < model.cost(plan) + CONFIRMED:
        return plan

    def gains(trial: Plan) -> bool:
        nonlocal best, plan
        if np.array_equal(trial.periods, plan.periods) or (new := cost(trial)) >= best:
            return False
        best, plan = new, trial
        return True

    def stretched(plan: Plan, senders: slice | int, stretch: float) -> Plan:
        periods = plan.periods.copy()
        periods[senders] = np.minimum(periods, longest)[senders] * stretch
        return Plan(np.where(periods < longest, periods, np.inf), plan.shares)

    for trial in plans[1:]:
        gains(trial)
    tick()
    for trial in [stretched(plan, slice(None), s) for s in STRETCHES[: None if singly else 2]]:
        gains(trial)
    for k in np.flatnonzero(np.isfinite(plan.periods))[: singly * MOST_TUNED_SINGLY]:
        tick()
        before = plan
        for stretches in SINGLE_STRETCHES:
            all(gains(stretched(before, k, stretch)) for stretch in stretches)
    return plan


def is_exact(source: Source) -> bool:
    """Say whether the Gaussian model is the truth."""
    return source.normal and bounds.is_gaussian(source.problem)
