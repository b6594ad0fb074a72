"""Candidate codes, run side by side on a scenario's scripts, with the losers dropped early.

A code's usual error shows in its first script, and slips can only add to it. That gives each
candidate a lower bound. As in branch and bound, only those go on whose bound is below the best
finished result, so that a cautious code returns to the race when the bolder ones have slipped.
"""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar, cast

import jax
import numpy as np

from jda.codes.stream import StreamCode
from jda.codes.stream_decoder import CHUNK, StreamDecoder, Track, Tree, in_chunks
from jda.codes.stream_encoder import Encoder
from jda.designers.finishing.candidate import History
from jda.designers.streams.scenarios import WARM_UP, Scenario, Script
from jda.errors import TooLargeError
from jda.runtime.programs import program
from jda.runtime.workers import Workers, cores

LANES = 8  # scripts that one call of the compiled decoder runs
FRONT, STRIDE = 2, 4  # so many candidates advance at a time, by so many scripts
BLOCK, USUAL = 48, 0.25  # the usual error is this quantile of the means over so many steps
TIE = 1.001  # a gain smaller than this is not worth a run
MOST_MOVES = 6


@dataclasses.dataclass(frozen=True, eq=False)
class StreamCandidate:
    """A code, and what it is made of.

    Attributes:
        periods: Of each sensor's cycle of maps, in the readings' units.
        history: Of the anneal behind its folded maps.
    """

    code: StreamCode
    method: str
    periods: tuple[tuple[float, ...], ...]
    history: History | None = None

    def powers(self, scenario: Scenario) -> np.ndarray:
        """Return the mean square input of each sensor's cycle, on each stretch of readings."""

        def own(sensor: int, encoder: Encoder) -> list[float]:
            stretches = scenario.stretches(sensor, float(encoder.emphasis[-1]))
            return [np.mean([line(x) ** 2 for line in encoder.cycle]) for x in stretches]

        return np.array([own(*each) for each in enumerate(self.code.encoders)])


class StreamPlan(Hashable, Protocol):
    """A code's settings, in the readings' own scales. They also serve other rows or powers."""

    def candidate(self, scenario: Scenario) -> StreamCandidate:
        """Return the code for a scenario's law, link and power."""


P = TypeVar("P", bound=StreamPlan)


@dataclasses.dataclass(eq=False)
class _Entry:
    """A candidate with each sensor's sums over the scripts that it has run."""

    candidate: StreamCandidate | None  # None if its filter would be too large
    handicap: np.ndarray
    done: int = 0
    total: np.ndarray | float = 0.0
    weight: np.ndarray | float = 0.0
    usual: np.ndarray | float = 0.0


class Race:
    """Judges plans on one scenario, and remembers what it has run."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._entries: dict[StreamPlan, _Entry] = {}

    def prediction_errors(self, code: StreamCode, scripts: int) -> np.ndarray:
        """Return readings less the decoder's predictions of them, from so many scripts."""
        chosen = np.unique(np.linspace(0, len(self.scenario.scripts) - 1, scripts).astype(int))
        runs = self._run([(code, index) for index in chosen])
        errors = np.array([(lane.script.rows - track.prediction)[WARM_UP:] for lane, track in runs])
        return errors[np.isfinite(errors)]

    def candidate(self, plan: StreamPlan) -> StreamCandidate | None:
        """Return the plan's code, or None if its filter would be too large."""
        return self._entry(plan).candidate

    def distortions(self, plan: StreamPlan) -> np.ndarray:
        """Return a cautious figure for each sensor's mean square error."""
        self.best([plan])
        return self._bounds(self._entry(plan))

    def distortion(self, plan: StreamPlan) -> float:
        return float(self.distortions(plan).sum())

    def best(self, plans: Iterable[P]) -> P:
        """Return the plan with the least distortion. A tie goes to the earlier one."""
        return self._winners(plans, np.ones((self.scenario.law.sensors, 1)))[0]

    def best_for_each(self, plans: Iterable[P]) -> list[P]:
        """Return for each sensor the plan under which its own distortion is least."""
        return self._winners(plans, np.eye(self.scenario.law.sensors))

    def climbed(self, plans: Callable[[float], Sequence[P]], ratio: float, reach: int = 2) -> P:
        """Return the best of `plans(size)`, for the powers of `ratio` about 1 and beyond them."""
        rungs, centre = dict[P, int](), 0
        for _ in range(MOST_MOVES):
            for rung in sorted(range(centre - reach, centre + reach + 1), key=abs):
                rungs |= dict.fromkeys([p for p in plans(ratio**rung) if p not in rungs], rung)
            best = self.best(rungs)
            if self.candidate(best) is None:  # larger folds need smaller filters
                centre += 2 * reach + 1
            elif abs(rungs[best] - centre) < reach:
                break
            else:
                centre = rungs[best]
        return best

    def _entry(self, plan: StreamPlan) -> _Entry:
        if plan not in self._entries:
            scenario = self.scenario
            try:
                candidate = plan.candidate(scenario)
                handicap = [scenario.handicap(own) for own in candidate.periods]
                entry = _Entry(candidate, np.array(handicap, float))
            except TooLargeError:
                entry = _Entry(None, np.ones(scenario.law.sensors), len(scenario.scripts), 1e300, 1)
            self._entries[plan] = entry
        return self._entries[plan]

    def _bounds(self, entry: _Entry) -> np.ndarray:
        share = entry.done / len(self.scenario.scripts)
        seen = entry.total / np.maximum(entry.weight, 1e-300)
        return entry.handicap * (share * seen + (1 - share) * entry.usual / entry.done)

    def _winners(self, plans: Iterable[P], objectives: np.ndarray) -> list[P]:
        """Return the best plan for each column of weights on the sensors' distortions."""
        distinct, count = list(dict.fromkeys(plans)), len(self.scenario.scripts)
        entries = [self._entry(plan) for plan in distinct]
        self._advance([each for each in entries if not each.done], 1)
        while True:
            bounds = np.array([self._bounds(each) for each in entries]) @ objectives + 1e-300
            finished = np.array([each.done == count for each in entries])[:, None]
            results = np.where(finished, bounds, np.inf)
            hopeful = ~finished & (TIE * bounds < results.min(0))
            if not hopeful.any():
                return [distinct[index] for index in results.argmin(0)]
            ranks = np.where(hopeful, bounds / bounds.min(0), np.inf).min(1)
            first = [entries[index] for index in ranks.argsort() if ranks[index] < np.inf]
            self._advance(first[:FRONT], STRIDE if len(first) > 1 else FRONT * STRIDE)

    def _advance(self, entries: Sequence[_Entry], scripts: int) -> None:
        scenario = self.scenario
        indices = range(len(scenario.scripts))
        jobs = [(each, k) for each in entries for k in indices[each.done : each.done + scripts]]
        runs = self._run([(cast(StreamCandidate, each.candidate).code, k) for each, k in jobs])
        for (entry, _), (lane, track) in zip(jobs, runs, strict=True):
            _count(entry, *scenario.costs(lane.script, lane.y, track))

    def _run(self, jobs: Sequence[tuple[StreamCode, int]]) -> list[tuple["_Lane", Track]]:
        """Send scripts through codes on all cores. Decoders of one shape may share a call."""
        scenario, groups = self.scenario, collections.defaultdict(list)
        for place, (code, _) in enumerate(jobs):
            if code.decoder.gains_by_batching:
                leaves, structure = jax.tree.flatten(code.decoder.for_scan())
                groups[structure, *map(np.shape, leaves)].append(place)
            else:
                groups[place,].append(place)
        calls = [
            own[at : at + LANES] for own in groups.values() for at in range(0, len(own), LANES)
        ]
        scripts = scenario.scripts

        def call(places: list[int]) -> list[tuple[int, tuple[_Lane, Track]]]:
            own = (jobs[each] for each in places)
            lanes = [_Lane(c.decoder, *scenario.received(c, k), scripts[k]) for c, k in own]
            return list(zip(places, zip(lanes, _tracks(lanes), strict=True), strict=True))

        found = dict(itertools.chain(*Workers(cores()).map("", call, calls)))
        return [found[place] for place in range(len(jobs))]


class _Lane(NamedTuple):
    """A decoder, and what it has received of one script."""

    decoder: StreamDecoder
    y: np.ndarray
    gain: np.ndarray
    script: Script

    def track(self) -> Track:
        decoder, shape = self.decoder, (-1, *self.decoder.source.mean.shape)
        gain = self.gain.reshape(shape) if decoder.channel.fades else None
        track = decoder.track(*self.y.T, gaps=self.script.gaps, gain=gain)
        return Track(*(each.reshape(self.y.shape) for each in track))

    def prepared(self) -> tuple[Tree, np.ndarray | None]:
        turns = self.decoder.turns(np.array(0), len(self.y))
        return self.decoder.prepared(turns, self.y, self.gain), self.script.gaps


def _count(entry: _Entry, errors: np.ndarray, weights: np.ndarray) -> None:
    errors, weights = (errors * weights)[WARM_UP:], weights[WARM_UP:]
    starts = np.arange(0, len(errors), BLOCK)
    sums, sizes = (np.add.reduceat(v, starts) for v in (errors, weights))
    entry.usual = entry.usual + np.quantile(sums / np.maximum(sizes, 1e-300), USUAL, axis=0)
    entry.total, entry.weight = entry.total + sums.sum(0), entry.weight + sizes.sum(0)
    entry.done += 1


def _tracks(lanes: Sequence[_Lane]) -> list[Track]:
    """Run up to `LANES` decoders of one shape, on scripts of one length."""
    if not lanes[0].decoder.gains_by_batching:
        return [each.track() for each in lanes]
    filled = [((each.decoder.for_scan(), each.decoder.prior()), each.prepared()) for each in lanes]
    starts, steps = zip(*filled, *filled[:1] * (LANES - len(filled)), strict=True)
    with jax.enable_x64():
        decoders, beliefs = jax.device_put(jax.tree.map(lambda *own: np.stack(own), *starts))
        side_by_side = jax.tree.map(lambda *own: np.stack(own, 1), *steps)
        _, track = in_chunks(functools.partial(_together, decoders), beliefs, side_by_side, CHUNK)
    return [Track(*(field[:, lane] for field in track)) for lane in range(len(lanes))]


@program()
@functools.partial(jax.vmap, in_axes=(0, 0, 1, 1), out_axes=(0, 1))
def _together(
    decoder: StreamDecoder, belief: Tree, steps: Tree, gaps: jax.Array | None
) -> tuple[Tree, Track]:
    return decoder.scan(belief, steps, gaps)
