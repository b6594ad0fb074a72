"""A design from a user's own encoders, which are kept as they are."""

import dataclasses
from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float

from jda.codes.encoders import Encoder
from jda.codes.network import NetworkCode
from jda.core.system import discretize, plan_grid
from jda.designers import given_maps
from jda.designers.base import Request
from jda.designers.choice import designer_for
from jda.designers.finishing.candidate import Candidate
from jda.designers.given_maps import MapTaker
from jda.designers.search.networks import plan
from jda.designers.search.networks.designer import OVER_THE_LIMIT, as_solution
from jda.designers.search.networks.results import Result, simulated
from jda.designers.search.settings.designer import AnnealedDesigner, deliver
from jda.errors import InputError
from jda.grids.settings.planning import Resolution, table_entries
from jda.measuring.evaluation import FINE, fine_grid, span_of
from jda.measuring.quadrature import BYTES_PER_ENTRY
from jda.measuring.solution import Solution
from jda.measuring.user_maps import Map, check_encoders, check_finite, written
from jda.problems.base import BaseProblem
from jda.problems.network import Network
from jda.problems.network_description import MAGNITUDES, hint
from jda.problems.problem import CSNR_LIMITS, Problem
from jda.runtime.memory import require_memory

METHOD = "given"
UNCOVERED = 1e-3  # the probability of readings past a table's ends that is worth a warning


def of_functions(problem: Problem, encoders: Sequence[Map], request: Request) -> Solution[Problem]:
    """Return the design of one function for each sender."""
    check_encoders(problem, encoders)
    maps = [MapTaker.of(problem, i).encoder(each) for i, each in enumerate(encoders)]
    return _delivered(problem, maps, request)


def of_table(
    problem: Problem,
    x: Float[np.ndarray, " rows"],
    inputs: Float[np.ndarray, "rows uses"],
    request: Request,
    notes: Sequence[str] = (),
) -> Solution[Problem]:
    """Return the design whose senders send `inputs`, side by side, at the rising readings `x`."""
    deviations, channel = np.sqrt(problem.law.moments()[1].diagonal()), problem.channel
    encoders: list[Encoder] = []
    notes = list(notes)
    for i, u in enumerate(np.split(inputs, np.cumsum(problem.channel_dims)[:-1], axis=1)):
        check_finite(i, x[:, None], u)
        MapTaker.of(problem, i).check(x[:, None], u)
        encoders.append(
            given_maps.of_words(x, u)
            if channel.symbols
            else given_maps.of_table(x, u, deviations[i], float(channel.unit))
        )
    low, high = (end[: problem.senders] for end in problem.law.extent(UNCOVERED))
    if x[0] > low.min() or x[-1] < high.max():
        notes.append(
            f"the table runs from x = {x[0]:.4g} to {x[-1]:.4g}, but readings from {low.min():.4g} "
            f"to {high.max():.4g} are common: past its ends the maps stay level"
        )
    return _delivered(problem, encoders, request, notes)


def _delivered(
    problem: Problem, encoders: list[Encoder], request: Request, notes: Sequence[str] = ()
) -> Solution[Problem]:
    """Measure the encoders as any design is, on the problem whose limit is their own power."""
    with jax.enable_x64():
        asked = jax.tree.map(lambda leaf: np.array(leaf, float), problem)
        problem = _at_own_power(asked, encoders)
        search = AnnealedDesigner().search(problem, request)
        spans = [float(np.abs(encoder.u).max()) for encoder in encoders]
        require_memory(BYTES_PER_ENTRY * table_entries(problem, fine_grid(problem, spans)[0]))
        plain = dataclasses.replace(request, method="refine", finish="none")
        found = deliver(search, Candidate(tuple(encoders), METHOD), plain)
    found.report.update(requested_method=METHOD, seed=None)
    if asked.csnr is not None and (problem.csnr > asked.csnr + OVER_THE_LIMIT).any():
        notes = [*notes, _over_the_limit(problem, asked)]
    if notes:
        found.report["warnings"] = list(notes)
    return found


def _over_the_limit(own: Problem | Network, asked: Problem | Network) -> str:
    used, limit = (written(np.asarray(each.csnr)) for each in (own, asked))
    return f"the maps use a CSNR of {used} dB, which is over the limit of {limit}"


def _at_own_power(problem: Problem, encoders: list[Encoder]) -> Problem:
    if problem.channel.symbols or not problem.cost.homogeneous:
        return problem
    grid = plan_grid(problem, Resolution(tail=FINE.tail, cell=FINE.cell, node=np.inf, reach=1.0))
    powers = []
    for encoder, sender in zip(encoders, discretize(problem, grid).senders, strict=True):
        x, volume = encoder.quadrature(sender.cells, np.inf)
        powers.append(sender.mass_of_points(x, volume) @ (encoder.at(x) ** 2).sum(1))
    each, (least, most) = problem.csnr_db(np.array(powers)), CSNR_LIMITS
    pooled = problem.shared_power or (problem.lam is not None and np.ptp(problem.lam) == 0)
    levels = np.array([problem.mean_csnr_db(each)] if pooled else each)
    if not least <= levels.min() <= levels.max() <= most:
        raise InputError(
            f"the encoders use a CSNR of {written(np.array(each))} dB, and it must lie between "
            f"{least:g} and {most:g}"
        )
    return problem if problem.csnr is None else dataclasses.replace(problem, csnr=levels)


def of_network(network: Network, maps: Sequence[Map], request: Request) -> Solution[Network]:
    """Return the design of one function for each sender, on the network at their own power."""
    check_encoders(network, maps)
    asked = jax.tree.map(lambda leaf: np.array(leaf, float), network)
    result = _measured(asked, maps, request)
    own = _with_powers(asked, result.powers)
    over = asked.csnr is not None and np.any(own.csnr > asked.csnr + OVER_THE_LIMIT)
    if over:  # the bins of the channels' outputs reach only as far as the limits let them
        result = _measured(own, maps, request)
        own = _with_powers(asked, result.powers)
    plain = dataclasses.replace(request, method="linear")
    rival = designer_for(own, plain).design(own, plain).record
    bound = rival.opta_snr_db and float(own.signal) * 10 ** (-rival.opta_snr_db / 10)
    result = result._replace(code=NetworkCode(own, result.code.encoders, result.code.decoder))
    found = as_solution(result, rival.distortion, bound, request)
    found.report.update(requested_method=METHOD, seed=None)
    if over:
        found.report["warnings"] = [_over_the_limit(own, asked)]
    return found


def fixed_encoders(problem: BaseProblem, fixed: Mapping[str, Map]) -> dict[int, Encoder]:
    """Return the encoders of maps that are given by their senders' names."""
    if not isinstance(problem, Network):
        raise InputError(
            f"fixed= names senders of a description: write this {problem.setting} problem as one "
            "for jda.network, or give all its maps to jda.from_encoders"
        )
    if not isinstance(fixed, Mapping) or not all(map(callable, fixed.values())):
        raise InputError('fixed takes a function for each name, as in {"sensor": lambda x: 3 * x}')
    names = [sender.name for sender in problem.transmitters]
    for name in fixed:
        if name not in names:
            raise InputError(f"fixed: there is no sender {name!r}{hint(str(name), names)}")
    network = jax.tree.map(lambda leaf: np.array(leaf, float), problem)
    return _fitting(network, {names.index(name): each for name, each in fixed.items()})


def _fitting(network: Network, maps: Mapping[int, Map]) -> dict[int, Encoder]:
    """Return the encoders of these maps, unless a grid that holds their inputs is too large."""
    plan.memory(network)
    with jax.enable_x64():
        encoders = given_maps.network_encoders(network, maps)
    spans = [
        span_of(encoders[i]) if i in encoders else float(sender.rms)
        for i, sender in enumerate(network.transmitters)
    ]
    plan.memory(network, spans)
    return encoders


def _measured(network: Network, maps: Sequence[Map], request: Request) -> Result:
    fixed = _fitting(network, dict(enumerate(maps)))
    candidate = Candidate(tuple(fixed[i] for i in range(network.senders)), METHOD)
    with jax.enable_x64():
        return simulated(network, candidate, dataclasses.replace(request, fixed=fixed))


def _with_powers(network: Network, powers: np.ndarray) -> Network:
    senders = []
    for sender, power in zip(network.transmitters, powers, strict=True):
        each = np.array(max(power / len(sender.sends), MAGNITUDES[0]))
        senders.append(sender if sender.bits else dataclasses.replace(sender, power=each))
    return dataclasses.replace(network, transmitters=tuple(senders))
