"""Search over the arrangement of pieces, by joining the left of one code to the right of another.

Annealing decides each stretch of the source nearly on its own, so two runs are often each right
in a different place. Descent cannot turn a piece over, add one, or hand it to the other sender;
a splice can.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jda.codes.encoders import Polyline
from jda.designers.finishing.candidate import TWINS, Candidate, ranked
from jda.designers.search.baselines.frame import Frame
from jda.designers.search.settings.regrowth import Collisions, Regrowth
from jda.designers.search.skeleton import Stages
from jda.runtime.workers import generator

OFFSPRING = 8  # children made between two updates of the population
POPULATION = 10
NICHE = 1e-2  # the population keeps one code in each such span, or near-copies would fill it
SAME = 1e-4
REJECTED = 0.7  # a splice this far behind the best in log cost (3 dB) is dropped unpolished
MOST_TURNS = 16  # of the ways to turn a part, this many are compared
MOVED = 0.6  # the share of splices whose right part may also move in the channel plane
OFFSETS, REACH = 16, 0.8  # how many such moves are compared, and their size in rms inputs
MUTATION = 0.03  # noise on the guessed log costs, so that close rivals both get their turn
PROMISING = (0.16, 0.08, 0.03)  # a child this near the best in log cost gets each further round
CATCHING_UP = 0.5  # if the round before gained this share of what it still lacks
ALONE = 0.2  # the share of children that only turn one end of the best code, where it lies
ENDS = (0.5, 2.6)  # in deviations from the mean: where an end that is grown anew may begin


@dataclasses.dataclass(frozen=True)
class Splicer:
    """Breeds codes for scalar sources, and ranks them on the grid of `frame`."""

    frame: Frame
    stages: Stages

    @functools.cached_property
    def collisions(self) -> Collisions:
        return Collisions(self.frame)

    def evolve(self, candidates: Sequence[Candidate], seed: int, run: int) -> list[Candidate]:
        """Return the best distinct codes after some generations, best first."""
        population = ranked(candidates, NICHE)[:POPULATION]
        budgets, workers = self.stages.budgets, self.stages.workers
        tick = workers.ticker("splicing", budgets.generations)
        mark, last_gain = population[0].cost, -1
        for generation in range(budgets.generations):
            rngs = [generator(seed, 3 + run, generation, child) for child in range(OFFSPRING)]
            breed = functools.partial(self._child, population)
            children = workers.map("", breed, rngs)
            # A child that only ties with a parent is the same code, and must not take its name.
            new = [c for c in children if all(not 0 <= e.cost - c.cost < SAME for e in population)]
            population = ranked(population + new, NICHE)[:POPULATION]
            tick()
            if population[0].cost < mark - TWINS:
                mark, last_gain = population[0].cost, generation
            if generation - last_gain >= budgets.patience:
                break
        return population

    def _child(self, population: Sequence[Candidate], rng: np.random.Generator) -> Candidate:
        budgets = self.stages.budgets
        if budgets.regrown and rng.random() < budgets.regrown:
            child = self.frame.refiner.measure(self._regrown(population[0], rng))
            return self._settled(child, population[0].cost)
        odds = 0.75 ** np.arange(len(population))
        left, right = (population[k] for k in rng.choice(len(odds), 2, p=odds / odds.sum()))
        right = left if rng.random() < 0.4 else right
        if rng.random() < budgets.reheated:
            child = self.stages.annealed(rng, rng.uniform(0.25, 0.7), around=left)
            return dataclasses.replace(child, method=_lineage(left, child))
        alone = rng.random() < ALONE
        left, right = (population[0],) * 2 if alone else (left, right)
        for trial in itertools.islice(self._splices(left, right, alone, rng), 2):
            child = self.frame.refiner.measure(trial)
            if abs(child.cost - left.cost) > TWINS:  # or the left one has been put together again
                break
        return self._settled(child, population[0].cost)

    def _settled(self, child: Candidate, best: float) -> Candidate:
        """Refine a child for as long as it is catching up: a new arrangement settles slowly."""
        if not child.cost < best + REJECTED:
            return child
        child = self.frame.refiner.polish(child, 10)
        for behind in PROMISING:
            before = child.cost
            if not abs(before - best) > SAME or before > best + behind:
                break
            child = self.frame.refiner.refine(child, 1, 20, 1e-4)
            if before - child.cost < CATCHING_UP * max(child.cost - best, TWINS):
                break
        return child

    def _regrown(self, parent: Candidate, rng: np.random.Generator) -> Candidate:
        """Return the parent with one of its ends grown anew."""
        lines = [self.frame.standard(*each) for each in enumerate(parent.encoders)]
        cuts = [self._cut(lines, 1.0, rng) for _ in range(8)]
        cut = next((cut for cut in cuts if ENDS[0] < abs(cut) < ENDS[1]), cuts[0])
        side = 1.0 if cut > 0 else -1.0
        growth = Regrowth(self.frame, self.collisions, side, np.exp(parent.cost), rng)
        grown = growth.grown([line.moved(side, 0.0) for line in lines], abs(cut))
        encoders = tuple(self.frame.restored(i, line, side) for i, line in enumerate(grown))
        return Candidate(encoders, _lineage(parent, spliced=True), history=parent.history)

    def _splices(
        self, left: Candidate, right: Candidate, alone: bool, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """Yield the two joined at one place, the right one turned and moved, the best first."""
        side, other = rng.choice([-1.0, 1.0], 2)  # which end of the source counts as its left
        other = side if alone else other
        heads = [self.frame.standard(*each, side) for each in enumerate(left.encoders)]
        tails = [self.frame.standard(*each, other) for each in enumerate(right.encoders)]
        cut = self._cut(heads, side, rng)
        shift = rng.choice(
            [0.0, cut - self._cut(tails, side, rng), cut + self._cut(tails, side, rng)]
        )
        tails = [
            line.moved(1, float(shift) if abs(shift) < 2 and not alone else 0.0) for line in tails
        ]

        # The channel's symmetries: any output negated, and the outputs in any order.
        uses, senders = self.frame.problem.channel_dims, range(len(heads))
        method, history = _lineage(left, right, spliced=True), left.history or right.history
        orders = list(itertools.permutations(senders)) if len(set(uses)) == 1 else [tuple(senders)]
        turns = list(itertools.product(orders, itertools.product((1, -1), repeat=sum(uses))))
        turns = turns[1:] if alone else turns  # the first leaves all as it is
        turns = [turns[k] for k in rng.permutation(len(turns))[:MOST_TURNS]]
        moves = rng.standard_normal((OFFSETS if rng.random() < MOVED else 0, sum(uses)))
        offsets = np.pad(REACH * np.repeat(self.frame.rms, uses) * moves, ((1, 0), (0, 0)))

        def restored(lines: Iterable[Polyline]) -> list[Polyline]:
            return [self.frame.restored(i, line, side) for i, line in enumerate(lines)]

        probes, cuts = self.collisions, np.cumsum(uses)[:-1]
        moved = probes.beyond(cut, side)
        first = probes.inputs(left.encoders)
        second = {order: probes.inputs(restored(tails[j] for j in order)) for order in dict(turns)}
        joined = (np.where(moved[:, None], second[order] * signs, first) for order, signs in turns)
        costs = np.array([probes.costs(u, moved, offsets, np.exp(left.cost)) for u in joined])
        for k in np.argsort(costs.min(1) + MUTATION * rng.standard_normal(len(turns))):
            (order, signs), offset = turns[k], offsets[costs[k].argmin()]
            changes = zip(
                order, np.split(np.array(signs), cuts), np.split(offset, cuts), strict=True
            )
            turned = [Polyline(tails[j].x, tails[j].u * flip + move) for j, flip, move in changes]
            lines = restored(a.joined(b, cut) for a, b in zip(heads, turned, strict=True))
            yield Candidate(tuple(lines), method, history=history)

    def _cut(self, lines: Sequence[Polyline], side: float, rng: np.random.Generator) -> float:
        """Draw a place from a widened source law, and mostly move it to the nearest jump."""
        own = self.frame.refiner.system.senders[0]
        odds = np.sqrt(np.maximum(own.mass, 0))
        x = rng.choice(own.x[:, 0], p=odds / odds.sum())
        place = side * (x - self.frame.mean[0]) / self.frame.deviation[0]
        jumps = np.concatenate([line.jumps() for line in lines])
        if len(jumps) and rng.random() < 0.6:
            return float(jumps[np.abs(jumps - place).argmin()])
        return float(place)


def _lineage(*parents: Candidate, spliced: bool = False) -> str:
    """Name every method that had a hand in a child: the sources of its pieces, then the steps."""
    names = {name for parent in parents for name in parent.method.split("+")}
    names |= {"splice"} if spliced else set()
    return "+".join(sorted(names, key=lambda name: (name in ("polish", "refine", "splice"), name)))
