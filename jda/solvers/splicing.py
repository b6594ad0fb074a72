"""Search over the arrangement of pieces, by joining the left of one code to the right of another.

Annealing decides each stretch of the source nearly on its own, so two runs are often each right
in a different place. Descent cannot turn a piece over, add one, or hand it to the other sender;
a splice can.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np

from jda.codes.encoders import Encoder, Polyline
from jda.solvers import cooling
from jda.solvers.refiner import Candidate
from jda.solvers.structured import direction
from jda.solvers.workshop import Workshop, ranked

BROOD = 12  # children made between two updates of the population
REHEAT = 0.15  # the share of children made by annealing one parent again, from part-way
POPULATION = 10
TWINS = 1e-3  # candidates closer than this in log cost count as one
PATIENCE = 0.55  # the search ends once this share of its generations has passed with no gain
NICHE = 1e-2  # the population keeps one code in each such span, or near-copies would fill it
SAME = 1e-4
PROMISING = 0.04  # a child within this log cost of the population's last is refined further


def evolve(shop: Workshop, candidates: Sequence[Candidate], generations: int) -> list[Candidate]:
    """Return the best distinct codes after some generations of splicing, best first."""
    population = ranked(candidates, NICHE)[:POPULATION]
    tick, hot = shop.ticker("splicing", generations), cooling.lattice_temperature(shop)
    mark, last_gain = population[0].cost, -1
    for generation in range(generations):
        rngs = [shop.rng(3, generation, child) for child in range(BROOD)]
        children = shop.map("", functools.partial(_child, shop, population, hot), rngs)
        # A child that only ties with an elder is the same code, and must not take its name.
        new = [c for c in children if all(not 0 <= e.cost - c.cost < SAME for e in population)]
        population = ranked(population + new, NICHE)[:POPULATION]
        tick()
        if population[0].cost < mark - TWINS:
            mark, last_gain = population[0].cost, generation
        if generation - last_gain > PATIENCE * generations:
            break
    return population


def _child(
    shop: Workshop, population: Sequence[Candidate], hot: float, rng: np.random.Generator
) -> Candidate:
    odds = 0.75 ** np.arange(len(population))
    left, right = (population[k] for k in rng.choice(len(odds), 2, p=odds / odds.sum()))
    right = left if rng.random() < 0.4 else right
    if rng.random() < REHEAT:
        child = cooling.lattice_run(shop, hot * rng.uniform(0.25, 0.7), rng, left)
        return dataclasses.replace(child, method=_lineage(left, child))
    side = rng.choice([-1.0, 1.0])  # which end of the source counts as its left
    heads = _standardised(shop, left.encoders, side)
    tails = _standardised(shop, right.encoders, rng.choice([-1.0, 1.0]))
    cut = _cut(shop, heads, side, rng)
    shift = rng.choice(
        [0.0, cut - _cut(shop, tails, side, rng), cut + _cut(shop, tails, side, rng)]
    )
    shift = shift if abs(shift) < 2 else 0.0
    tails = [line.moved(1, shift) for line in tails]

    # The channel's symmetries: any output negated, and the outputs in any order.
    uses = shop.problem.channel_dims
    orders = (
        list(itertools.permutations(range(len(uses))))
        if len(set(uses)) == 1
        else [range(len(uses))]
    )
    turns = list(itertools.product(orders, itertools.product((1, -1), repeat=sum(uses))))
    method = _lineage(left, right, spliced=True)
    trials = []
    for k in rng.permutation(len(turns))[:4]:
        order, signs = turns[k]
        turned = [tails[i] for i in order]
        flips = np.split(np.array(signs), np.cumsum(uses)[:-1])
        lines = [
            _joined(head, Polyline(tail.x, tail.u * flip), cut)
            for head, tail, flip in zip(heads, turned, flips, strict=True)
        ]
        encoders = _restored(shop, lines, side)
        trials.append(shop.rough.measure(encoders, method, left.trace or right.trace))
    trials.sort(key=lambda trial: trial.cost if abs(trial.cost - left.cost) > TWINS else np.inf)
    child = shop.rough.polish(trials[0], 10)
    if child.cost > population[-1].cost + PROMISING:
        return child
    return shop.rough.refine(child, 1, 20, 1e-4)


def _lineage(*parents: Candidate, spliced: bool = False) -> str:
    """Name every method that had a hand in a child: the sources of its pieces, then the steps."""
    names = {name for parent in parents for name in parent.method.split("+")}
    names |= {"splice"} if spliced else set()
    return "+".join(sorted(names, key=lambda name: (name in ("polish", "refine", "splice"), name)))


def _cut(shop: Workshop, lines: Sequence[Polyline], side: float, rng: np.random.Generator) -> float:
    """Draw a place from a widened source law, and mostly move it to the nearest jump."""
    own = shop.rough.system.senders[0]
    odds = np.sqrt(np.maximum(own.mass, 0))
    x = rng.choice(own.x[:, 0], p=odds / odds.sum())
    place = side * (x - shop.mean[0]) / shop.deviation[0]
    jumps = np.concatenate([line.jumps() for line in lines])
    if len(jumps) and rng.random() < 0.6:
        return float(jumps[np.abs(jumps - place).argmin()])
    return float(place)


def _joined(head: Polyline, tail: Polyline, cut: float) -> Polyline:
    head = head.within(min(float(head.x[0]), cut - 1), cut)
    tail = tail.within(cut, max(float(tail.x[-1]), cut + 1))
    return Polyline.of_pieces(head.pieces() + tail.pieces())


def _standardised(shop: Workshop, encoders: Sequence[Encoder], side: float) -> list[Polyline]:
    scales = [side * direction(shop, i) for i in range(len(encoders))]
    return [
        cast(Polyline, e).moved(1 / s, -shop.mean[i] / s)
        for i, (e, s) in enumerate(zip(encoders, scales, strict=True))
    ]


def _restored(shop: Workshop, lines: Sequence[Polyline], side: float) -> list[Polyline]:
    return [line.moved(side * direction(shop, i), shop.mean[i]) for i, line in enumerate(lines)]
