"""The search for a network's encoders: anneals, folds and replies to them, and finishing."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jda.bounds.network_linear import LinearCode
from jda.choices import EFFORTS
from jda.codes.encoders import Encoder, Patchwork
from jda.core.models import Lattice
from jda.designers.base import Request
from jda.designers.finishing.candidate import TWINS, Candidate, ranked
from jda.designers.finishing.finisher import OUT_OF_REACH, Precision
from jda.designers.finishing.refiner import Refiner
from jda.designers.search.networks import plan
from jda.designers.search.networks.folds import Folds
from jda.designers.search.networks.starts import Start, Starts, StructuredMaps
from jda.designers.search.skeleton import Annealer, Budgets, Stages
from jda.grids.networks.grid import NetworkGrid
from jda.grids.networks.system import NetworkSystem, discretize_network
from jda.grids.scales import Scales, blurred_emission
from jda.problems.network import Network
from jda.runtime.workers import Workers, generator

# First temperatures, over the linear code's distortion on the annealed grid. Maps freeze near 0.4.
HEATS, REPLY_HEAT = (1.2, 0.7, 2.5, 0.9), 3.0
REHEATS = (1.0, 0.6, 1.6)  # the same over the distortion of the code that is annealed again
RUN_WORK, RUNS = 2e7, (2, 8)  # the work of one sweep, times the anneals; and their range
SCAN_WORK, LEAST_MEMBERS = 1.8e9, 4  # the same for structured starts; and the fewest of a family
SLOW_WORK = 1.2e7  # of a sweep: no code is ranked on a slower grid, if a quicker one is there
SLOW_COOLING, SLOW_SWEEPS = 0.7, 8  # the schedule on such a grid
OVERDRIVES = (1.0, 0.7, 1.4, 2.0, 3.0)  # where a link saturates, a steeper line may be better
FINALISTS, SCREENED = 3, 3  # codes that are finished, and structured starts that are refined
PRECISION, SLOW_PRECISION = Precision(6, 40, 1e-4), Precision(2, 20, 3e-4)


class NetworkSearch:
    """One design of a network. It needs float64 enabled."""

    def __init__(self, network: Network, linear: LinearCode, request: Request) -> None:
        self.network, self.code, self.request = network, linear, request
        self.effort = EFFORTS[request.effort]
        self.coarse_grid = plan.search_grid(network, self.effort)
        *self.steps, self.fine_grid = plan.finishing_grids(network, self.effort)
        self.quick, slow = (plan.work(network, g) for g in (self.coarse_grid, self.fine_grid))
        self.is_slow = slow > SLOW_WORK
        self.ranking_work = self.quick if self.is_slow else slow
        ranking_grid = self.coarse_grid if self.is_slow else self.fine_grid
        self.workers = Workers(plan.threads(network, ranking_grid), request.progress)
        runs = np.clip(RUN_WORK // max(self.quick, self.ranking_work / 2), *RUNS) * self.effort
        self.runs = request.annealing.runs or max(round(runs), 2)

    @functools.cached_property
    def coarse(self) -> Starts:
        return Starts(self.network, self._system(self.coarse_grid), self.code, self.request.fixed)

    @functools.cached_property
    def fine(self) -> Starts:
        return Starts(self.network, self._system(self.fine_grid), self.code, self.request.fixed)

    @functools.cached_property
    def ranking(self) -> Starts:
        return self.coarse if self.is_slow else self.fine

    @functools.cached_property
    def scales(self) -> Scales:
        """Those of the grid that is annealed, whose noise may be stronger than the true one."""
        system = self.coarse.system
        lines = list(map(blurred_emission, system.senders, self.coarse.linear))
        return system.scales(system.distortion(lines))

    @functools.cached_property
    def stages(self) -> Stages:
        finalists, precision = (1, SLOW_PRECISION) if self.is_slow else (FINALISTS, PRECISION)
        budgets = Budgets(anneals=self.runs, finalists=finalists)
        refiners = self.ranking.refiner, self.fine.refiner
        return Stages(
            self._annealer(self.request.fixed), *refiners, budgets, precision, self.workers
        )

    def linear(self, starts: Starts) -> Candidate:
        """Return the best linear encoders, clipped or quantized, at gains tuned to the links."""
        steep = [s.bits or s.peak is not None for s in self.network.transmitters]
        lines = []
        for gain in OVERDRIVES if any(steep) else OVERDRIVES[:1]:
            inputs = {i: u * gain if steep[i] else u for i, u in enumerate(starts.linear)}
            lines.append(starts.refiner.measure(starts.candidate(inputs, "linear")))
        return starts.refiner.rebalance(ranked(lines)[0], 20)

    def best(self, given: Sequence[Candidate]) -> Candidate:
        """Return what the request's method finds, with these further starts."""
        method, stages, seed = self.request.method, self.stages, self.request.seed
        if method == "refine":  # a start has its structure, which a coarser grid could only harm
            return self.finished(self.workers.map("screening", self._measured, given))
        ranker = stages.screening
        pool = self.workers.map("screening", lambda c: ranker.screen(ranker.tidy(c)), given)
        anneals = [(generator(seed, 0, run), HEATS[run % len(HEATS)]) for run in range(self.runs)]
        if method == "lattice":
            pool = self.workers.map("annealing", lambda each: stages.annealed(*each), anneals)
        if method == "auto":
            (structured, folded), annealed = stages.race(self._structured, anneals)
            pool += annealed + structured
            pool += self.workers.map("replying", lambda each: self._reply(*each), folded)
            best = ranked(pool, TWINS)[: max(self.runs // 4, 1)]
            tasks = [(c, k) for k in range(len(REHEATS)) for c in best][: max(self.runs // 2, 2)]
            pool += self.workers.map("reheating", lambda task: self._reheated(*task), tasks)
        for grid in self.steps:
            refiner = Refiner(self._system(grid))
            pool = [refiner.screen(refiner.tidy(self._sloped(ranked(pool)[0])))]
        return self.finished(pool)

    def finished(self, pool: Sequence[Candidate]) -> Candidate:
        """Refine the leaders to convergence on the fine grid, and return the best."""
        return self._sloped(self.stages.finished(list(map(self._sloped, pool))))

    def _system(self, grid: NetworkGrid) -> NetworkSystem:
        return discretize_network(self.network, grid).with_fixed(self.request.fixed)

    def _annealer(self, held: Mapping[int, Encoder]) -> Annealer:
        options = self.request.annealing
        if self.quick > SLOW_WORK:
            cooling, sweeps = options.cooling or SLOW_COOLING, options.sweeps or SLOW_SWEEPS
            options = dataclasses.replace(options, cooling=cooling, sweeps=sweeps)
        return Annealer(self.coarse.refiner, options, self.scales, held)

    def _measured(self, start: Candidate) -> Candidate:
        refiner = self.fine.refiner
        return refiner.measure(refiner.tidy(start))

    def _sloped(self, candidate: Candidate) -> Candidate:
        """Let each map follow its readings within their bins, now that it is deterministic."""
        network, encoders = self.network, list(candidate.encoders)
        links = {channel.name: channel.link for channel in network.channels}
        stepped = {
            n
            for n, link in links.items()
            if link.loss or link.channel.symbols or link.channel.saturates
        }
        for i, (node, encoder) in enumerate(zip(network.transmitters, encoders, strict=True)):
            if isinstance(encoder, Patchwork) and not (node.bits or i in self.request.fixed):
                level = [name in stepped for name in node.sees]
                slopes = Patchwork.of_samples(encoder.mesh, np.asarray(encoder.u)).slopes
                new = ~np.any(encoder.slopes, (0, 1)) & ~np.array(level)
                encoders[i] = dataclasses.replace(encoder, slopes=encoder.slopes + slopes * new)
        return candidate.changed(encoders, candidate.cost)

    def _structured(self) -> tuple[list[Candidate], list[Start]]:
        """Return the best structured starts, refined, and the folded codes that await a reply."""
        starts, screen = self.ranking, self.ranking.refiner.screen
        line, families = self.linear(starts), list(starts.families())
        folded = Folds(starts, self.workers).best(SCREENED)
        found = sorted(self._scanned(families, line) + folded, key=lambda start: start.cost)
        found = found[: max(self.runs // 2, SCREENED)]
        found = [start for start in found if start.cost < found[0].cost + OUT_OF_REACH]
        found.append(Start(dataclasses.replace(line, method="linear+polish"), set()))
        found = self.workers.map("", lambda s: Start(screen(s.candidate), s.senders), found)
        pool, best = [start.candidate for start in found], min(found, key=lambda start: start.cost)
        others = [family for family in families if not family.senders & best.senders]
        if others and best.cost < found[-1].cost - 10 * TWINS:
            further = min(self._scanned(others, best.candidate), key=lambda start: start.cost)
            pool.append(screen(further.candidate))
        return pool, self._to_hold(folded)

    def _scanned(self, families: Sequence[StructuredMaps], base: Candidate) -> list[Start]:
        """Return each family's best member, in which the other senders keep `base`."""
        starts, affordable = self.ranking, SCAN_WORK * self.effort / self.ranking_work
        origin = [name for name in base.method.split("+") if name not in ("linear", "polish")]

        def tuned(family: StructuredMaps) -> Start:
            name = "+".join(dict.fromkeys([*origin, family.name, "polish"]))
            share = max(int(affordable / len(families)), LEAST_MEMBERS)
            chosen = generator(0).permutation(len(family.members))[:share]
            members = (starts.candidate(family.members[k](), name, base) for k in chosen)
            return Start(ranked(map(starts.refiner.measure, members))[0], family.senders)

        return self.workers.map("", tuned, families)

    def _to_hold(self, folded: Sequence[Start]) -> list[Start]:
        """Return the best code for each set of senders that is worth holding.

        Those are the ones whose folds a relay must answer, or with no such relay all that fold.
        The senders upstream of them are held too, since the folds were made for their maps.
        """
        upstream = [set(view.contraction.senders) for view in self.coarse.system.views]
        relayed = {i for senders in upstream for i in senders}
        chosen: dict[frozenset[int], Start] = {}
        for candidate, senders in folded:
            held = (senders & relayed) or senders
            held = held.union(self.request.fixed, *(upstream[i] for i in held))
            if senders and len(held) < self.network.senders:
                chosen.setdefault(frozenset(held), Start(candidate, held))
        return list(chosen.values())[: max(self.runs // 2, 2)]

    def _reply(self, folded: Candidate, held: Collection[int]) -> Candidate:
        """Hold some senders at their folds, anneal the others from hot, and then release all."""
        annealer = self._annealer({i: folded.encoders[i] for i in held})
        raw = annealer.run(Lattice(), generator(self.request.seed, 3, *sorted(held)), REPLY_HEAT)
        return _after(folded, self.stages.screening.screen(raw))

    def _reheated(self, start: Candidate, run: int) -> Candidate:
        heat = REHEATS[run] * min(float(np.exp(start.cost) / self.scales.hottest), 1)
        return _after(
            start, self.stages.annealed(generator(self.request.seed, 1, run), heat, start)
        )


def _after(start: Candidate, annealed: Candidate) -> Candidate:
    """Return an anneal of `start`, under the name of all the methods that made it."""
    origin = start.method.removesuffix("+polish")
    method = origin if origin.endswith(annealed.method) else f"{origin}+{annealed.method}"
    return dataclasses.replace(annealed, method=method)
