"""The search for a network's encoders: structured starts, anneals, reheats and finishing."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jda.bounds.network_linear import LinearCode
from jda.choices import EFFORTS
from jda.designers.base import Request
from jda.designers.finishing.candidate import TWINS, Candidate, ranked
from jda.designers.finishing.finisher import OUT_OF_REACH, Precision
from jda.designers.finishing.refiner import Refiner
from jda.designers.search.networks import plan
from jda.designers.search.networks.starts import Family, Starts
from jda.designers.search.skeleton import Annealer, Budgets, Stages
from jda.grids.networks.system import discretize_network
from jda.grids.scales import blurred_emission
from jda.problems.network import Network
from jda.runtime.workers import Workers, generator

HEATS = (0.6, 0.45, 0.9, 0.3)  # first temperatures, over the linear code's distortion
REHEATS = (0.3, 0.15, 0.5)
RUN_WORK, RUNS = 2e7, (3, 8)  # the work of one sweep, times the anneals; and their range
SCAN_WORK, LEAST_MEMBERS = 1.8e9, 4  # the same for structured starts; and the fewest of a family
SLOW_WORK = 1.2e7  # of a sweep on the finishing grid: past it, codes are ranked on the search grid
OVERDRIVES = (1.0, 0.7, 1.4, 2.0, 3.0)  # where a link saturates, a steeper line may be better
FINALISTS, SCREENED = 3, 3  # codes that are finished, and families whose best are refined
PRECISION, SLOW_PRECISION = Precision(6, 40, 1e-4), Precision(2, 15, 3e-4)


class Search:
    """One design of a network. It needs float64 enabled."""

    def __init__(self, network: Network, linear: LinearCode, request: Request) -> None:
        self.network, self.request, self.matrices = network, request, linear.encoders
        self.effort = EFFORTS[request.effort]
        grids = plan.search_grid(network), plan.finishing_grid(network)
        self.workers = Workers(plan.threads(network, grids[1]), request.progress)
        annealed, finishing = (discretize_network(network, grid) for grid in grids)
        coarse, self.fine = Refiner(annealed), Refiner(finishing)
        quick, slow = (plan.work(network, grid) for grid in grids)
        self.ranker = coarse if slow > SLOW_WORK else self.fine
        self.ranking_work = quick if slow > SLOW_WORK else slow
        lines = Starts(network, coarse, self.matrices).linear
        distortion = annealed.distortion(list(map(blurred_emission, annealed.senders, lines)))
        annealer = Annealer(coarse, request.annealing, annealed.scales(distortion))
        each = max(quick, slow / 2 * (self.ranker is self.fine))  # a run is refined too
        runs = np.clip(RUN_WORK // each, *RUNS) * self.effort
        self.runs = request.annealing.runs or max(round(runs), 2)
        finalists, precision = (1, SLOW_PRECISION) if slow > SLOW_WORK else (FINALISTS, PRECISION)
        budgets = Budgets(anneals=self.runs, finalists=finalists)
        self.stages = Stages(annealer, self.ranker, self.fine, budgets, precision, self.workers)

    def linear(self, refiner: Refiner) -> Candidate:
        """Return the best linear encoders, clipped or quantized, at gains tuned to the links."""
        starts, senders = Starts(self.network, refiner, self.matrices), self.network.transmitters
        steep = [sender.bits or sender.peak is not None for sender in senders]
        lines = [
            starts.candidate(
                {i: u * gain ** bool(steep[i]) for i, u in enumerate(starts.linear)}, "linear"
            )
            for gain in (OVERDRIVES if any(steep) else OVERDRIVES[:1])
        ]
        return refiner.rebalance(ranked(map(refiner.measure, lines))[0], 20)

    def best(self, given: Sequence[Candidate]) -> Candidate:
        """Return what the request's method finds, with these further starts."""
        method, ranker = self.request.method, self.ranker
        pool = self.workers.map("screening", lambda c: ranker.screen(ranker.tidy(c)), given)
        anneals = [
            (generator(self.request.seed, 0, run), HEATS[run % len(HEATS)])
            for run in range(self.runs)
        ]
        if method == "lattice":
            pool = self.workers.map("annealing", lambda each: self.stages.annealed(*each), anneals)
        if method == "auto":
            structured, annealed = self.stages.race(self._structured, anneals)
            pool += annealed + structured
            best = ranked(pool, TWINS)[: max(self.runs // 4, 1)]
            tasks = [(c, k) for k in range(len(REHEATS)) for c in best][: max(self.runs // 2, 2)]
            pool += self.workers.map("reheating", lambda task: self._reheated(*task), tasks)
        return self.stages.finished(pool)

    def _structured(self) -> list[Candidate]:
        """Return the best of the best families, and of those that then change other senders."""
        starts = Starts(self.network, self.ranker, self.matrices)
        line, families = self.linear(self.ranker), list(starts.families())
        polished = dataclasses.replace(self.ranker.screen(line), method="linear+polish")
        found = self._scanned(starts, families, line)
        best, winner = min(found, key=lambda each: each[0].cost)
        others = [family for family in families if not family.senders & winner.senders]
        if others and best.cost < polished.cost - 10 * TWINS:
            found += self._scanned(starts, others, best)
        return [polished, *(candidate for candidate, _ in found)]

    def _scanned(
        self, starts: Starts, families: Sequence[Family], base: Candidate
    ) -> list[tuple[Candidate, Family]]:
        """Return the best member of each promising family, refined. Other senders keep `base`."""
        affordable = SCAN_WORK * self.effort / self.ranking_work
        share = max(int(affordable / len(families)), LEAST_MEMBERS)
        origin = [name for name in base.method.split("+") if name not in ("linear", "polish")]

        def tuned(family: Family) -> Candidate:
            name = "+".join(dict.fromkeys([*origin, family.name, "polish"]))
            chosen = generator(0).permutation(len(family.members))[:share]
            members = (starts.candidate(family.members[k](), name, base) for k in chosen)
            return ranked(map(self.ranker.measure, members))[0]

        found = self.workers.map("", tuned, families)
        family_of = {id(c): family for c, family in zip(found, families, strict=True)}
        best = ranked(found, TWINS)[: max(self.runs // 2, SCREENED)]
        best = [c for c in best if c.cost < best[0].cost + OUT_OF_REACH]
        screened = self.workers.map("", self.ranker.screen, best)
        return [(new, family_of[id(old)]) for new, old in zip(screened, best, strict=True)]

    def _reheated(self, start: Candidate, run: int) -> Candidate:
        raw = self.stages.annealed(generator(self.request.seed, 1, run), REHEATS[run], start)
        origin = start.method.removesuffix("+polish")
        method = origin if origin.endswith(raw.method) else f"{origin}+{raw.method}"
        return dataclasses.replace(raw, method=method)
