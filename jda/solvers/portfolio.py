"""The annealing methods, and `auto`, which races them against structured starts."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from scipy import optimize

from jda.codes.encoders import Polyline
from jda.core.models import Family
from jda.core.planning import node_entries, table_entries
from jda.errors import InputError
from jda.solvers import cooling, splicing, structured
from jda.solvers.refiner import Candidate
from jda.solvers.workshop import Workshop, ranked

HOPELESS = 0.1  # a candidate this far behind in log cost (0.4 dB) is not finished
USUAL_ENTRIES = 2e5  # on a larger rough grid than this, the search is cut in proportion
STRUCTURED = ("linear", "sawtooth", "spiral", "staggered")


def local_models(shop: Workshop, family: Family) -> Candidate:
    """Run Algorithm 1 and refine the result."""
    run = cooling.slot_defaults(shop)
    count = shop.options.runs or shop.count(8 if _rugged(shop) else 4)
    runs = shop.map(
        "", lambda k: cooling.slot_run(shop, family, run, k, "" if k else "annealing"), range(count)
    )
    return _best_finished(shop, runs)


def lattice(shop: Workshop) -> Candidate:
    """Anneal the lattice from several start temperatures and refine the best result."""
    count = shop.options.runs or shop.count(8 if _rugged(shop) else 4)
    return _best_finished(shop, shop.run("annealing", _lattice_tasks(shop, count)))


def restart(shop: Workshop, starts: Sequence[Candidate]) -> Candidate:
    """Refine given designs, and return the best."""
    if not starts:
        raise InputError('the method "refine" needs a design to start from')
    return ranked(shop.map("refining", shop.finish, starts))[0]


def auto(shop: Workshop, starts: Sequence[Candidate]) -> Candidate:
    """Screen many starts on the rough grid, splice the good ones, and finish the best."""
    work = table_entries(shop.problem, shop.rough.grid) + node_entries(shop.search.grid)
    share = min(1.0, USUAL_ENTRIES / work) ** 0.5
    anneals = 2 if shop.vector_source else 16 if _rugged(shop) else 8 if shop.exact else 3
    tasks = _lattice_tasks(shop, shop.options.runs or shop.count(anneals * share))
    # The two kinds of task need different programs, which then compile side by side.
    jobs: list[Callable[[], Any]] = [lambda: _structured_starts(shop), *tasks]
    shaped, *annealed = shop.run("annealing", jobs)
    screened = ranked(
        shop.map("screening", lambda c: shop.rough.polish(c, 10), [*shaped, *starts]), 1e-4
    )
    settled = shop.map("screening", lambda c: shop.rough.refine(c, 1, 20), screened[:6])
    population = ranked(annealed + settled)
    if not shop.vector_source:
        generations = shop.count((24 if _rugged(shop) else 2) * share, least=0)
        population = splicing.evolve(shop, population, generations)
    # A noisier rough grid can misjudge a map that was tuned to the true noise.
    proven = [*shaped[:1], *starts] if shop.rough.grid.noise_gain > 1 else starts
    if shop.exact:  # local optima may differ only in the seventh digit, which screening cannot see
        proven = [*proven, *(c for c in annealed if c.cost < population[0].cost + splicing.TWINS)]
    best = _best_finished(shop, population, proven)
    # A structured start has been bent out of its family, and must not pass for that baseline.
    method = f"{best.method}+polish" if best.method in STRUCTURED else best.method
    return dataclasses.replace(best, method=method, trace=best.trace or ranked(annealed)[0].trace)


def _rugged(shop: Workshop) -> bool:
    """Say whether the map must fill a channel plane, which has many more local optima."""
    return sum(shop.problem.channel_dims) > 1


def _lattice_tasks(shop: Workshop, count: int) -> list[Callable[[], Candidate]]:
    starts = cooling.lattice_temperature(shop) * np.geomspace(1.3, 0.4, count + 1)[:count]
    return [
        functools.partial(cooling.lattice_run, shop, T, shop.rng(2, k))
        for k, T in enumerate(starts)
    ]


def _structured_starts(shop: Workshop) -> list[Candidate]:
    """Return the best of each structured family that suits the problem, the very best first."""
    problem, found = shop.problem, [structured.linear(shop)]
    if problem.control:
        return found
    if problem.scalar:
        scans = structured.scan(shop, structured.sawtooths(shop), "sawtooth")
        found += [candidate for scan in scans for candidate, _ in scan[:3]]
    if structured.has_spiral(problem):
        (scan,) = structured.scan(shop, structured.spirals(shop), "spiral")
        found += [candidate for candidate, _ in scan[: 1 if shop.vector_source else 3]]
    found = ranked(found)
    if problem.scalar and problem.senders == 2:
        pairs = structured.staggered(shop)
        found += [Candidate(tuple(pair), np.inf, "staggered") for pair in pairs]
    return found


def _best_finished(
    shop: Workshop, candidates: Sequence[Candidate], also: Sequence[Candidate] = ()
) -> Candidate:
    leaders = ranked(candidates, splicing.TWINS)[: shop.count(2)]
    leaders = [c for c in leaders if c.cost < leaders[0].cost + HOPELESS]
    finalists = [*leaders, *also]
    if shop.bulk > 3 and len(finalists) > 1:  # too costly to finish them all
        finalists = ranked(shop.map("refining", lambda c: shop.fine.polish(c, 10), finalists))[:1]
    best = ranked(shop.map("refining", shop.finish, finalists))[0]
    return _best_slid(shop, best) if shop.problem.control else best


def _best_slid(shop: Workshop, best: Candidate) -> Candidate:
    """Slide a controller along the line u = x, where the cost is too flat for L-BFGS to follow."""
    line, found, reach = cast(Polyline, best.encoders[0]), [best], shop.deviation[0] / 4

    def cost(shift: float) -> float:
        slid = dataclasses.replace(best, encoders=(Polyline(line.x + shift, line.u + shift),))
        found.append(shop.finish(slid))
        return found[-1].cost

    limits = {"xatol": reach / 50, "maxiter": 8}
    optimize.minimize_scalar(cost, bounds=(-reach, reach), options=limits)
    return ranked(found)[0]
