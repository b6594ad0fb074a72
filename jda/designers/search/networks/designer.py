"""The designer of described networks."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import numpy as np
from msgspec import structs

from jda.annealing.result import Annealed
from jda.bounds.network_cut_set import cut_set_distortion
from jda.bounds.network_linear import best_linear, is_exact
from jda.choices import NETWORK_METHODS
from jda.codes.memoryless import MemorylessCode
from jda.core.system import check_grid, discretize
from jda.designers.base import Designer, Fit, Request
from jda.designers.finishing.candidate import Candidate, History
from jda.designers.finishing.refiner import Refiner
from jda.designers.given_maps import start_encoders
from jda.designers.search.networks import plan
from jda.designers.search.networks.results import Result, affine, simulated
from jda.designers.search.networks.search import NetworkSearch
from jda.designers.search.networks.settings import NamedSetting, as_setting, with_one_receiver
from jda.designers.search.skeleton import advised, hardened, in_numpy, refined_name
from jda.errors import InputError
from jda.measuring.evaluation import powers_of
from jda.measuring.log import Log
from jda.measuring.montecarlo import CONFIDENCE
from jda.measuring.simulation import receiver_figures
from jda.measuring.solution import Solution
from jda.problems.base import BaseProblem, decibels
from jda.problems.distributions import is_normal
from jda.problems.network import Network
from jda.runtime.memory import require_memory

CONVENTION = (
    "SNR = 10 log10(sum of weight x variance / sum of weight x square error), over all that the "
    "receivers want; CSNR = 10 log10(a sender's mean power for each channel use)."
)
NO_READINGS = "a network is designed for its source's law, and takes no readings"
STRONGER_NOISE = (
    "a grid at the true noise would be too slow, so the encoders were designed for {:.1f} dB more, "
    "and a better code may exist. A more thorough effort would help, and so would lower powers or "
    "fewer variables for each node"
)
NOTABLE_NOISE_DB = 3.0
OVER_THE_LIMIT = 0.05  # dB, by which given maps may pass a limit on their power
FEW_SENDERS = 4  # their linear code is found so soon that it may come before a refusal
LEAST_GAIN = 1.002  # a code must beat the linear one by this factor on D, about 0.01 dB


@dataclasses.dataclass(frozen=True)
class NetworkDesigner(Designer[Network]):
    """Serves every `Network`. One with a named setting's structure goes to its `designer_for`."""

    designer_for: Callable[[Any, Request], Designer[Any]]

    def serves(self, problem: BaseProblem, request: Request) -> bool:
        return isinstance(problem, Network)

    def check(self, problem: Network, request: Request) -> None:
        method = request.method
        if method not in NETWORK_METHODS:
            methods = ", ".join(NETWORK_METHODS)
            raise InputError(f"a network has no method {method!r}: choose from {methods}")
        if request.from_readings:
            raise InputError(NO_READINGS)
        if request.finish == "none" or request.annealing.family:
            raise InputError("a network is annealed on the lattice, and is always finished")
        if bool(request.starts) != (method == "refine") and method != "auto":
            raise InputError('the method "refine" needs a start, and only "auto" also takes one')
        if any(_shape(start.problem) != _shape(problem) for start in request.starts):
            raise InputError("a start must be for a network whose senders see and send the same")

    def memory(self, problem: Network) -> float:
        tuned = self._tuned(problem, Request())
        return tuned[1].memory(tuned[0].problem) if tuned else plan.memory(problem)

    def refines(self, problem: Network) -> bool:
        return self._tuned(problem, Request()) is None

    def design(self, problem: Network, request: Request) -> Solution[Network]:
        network = in_numpy(problem)
        if tuned := self._tuned(network, request):
            return _by_setting(network, *tuned, request)
        given = [
            Candidate(start_encoders(network, start.encoders), refined_name(start))
            for start in request.starts
        ]

        def best(search: NetworkSearch) -> Candidate:
            return search.best([*given, *self._borrowed(network, request)])

        found = _by_search(network, request, best, given)
        return advised(found) if request.annealing.sets_schedule else found

    def fit(self, problem: Network, log: Log, request: Request) -> Fit[Network]:
        raise InputError(NO_READINGS)  # as `check` does

    def _borrowed(self, network: Network, request: Request) -> list[Candidate]:
        """Return a further start: the code of the setting that this is, but for its receivers."""
        joined = with_one_receiver(network) if request.method == "auto" else None
        if not (tuned := joined and self._tuned(joined, request)):
            return []
        setting, designer = tuned
        found = designer.design(setting.problem, dataclasses.replace(request, guard_silence=False))
        return [Candidate(setting.encoders(found.encoders), found.record.method)]

    def _tuned(
        self, network: Network, request: Request
    ) -> tuple[NamedSetting, Designer[Any]] | None:
        if request.starts or request.fixed or not (setting := as_setting(network)):
            return None
        try:
            designer = self.designer_for(setting.problem, request)
            require_memory(designer.memory(setting.problem))
        except InputError:  # the general search takes it, or refuses it in the network's own terms
            return None
        return setting, designer


def finish_network(problem: Network, annealed: Annealed, request: Request) -> Solution[Network]:
    """Harden one anneal, refine it and measure it."""
    check_grid("finish", problem, annealed.grid)
    network, own = in_numpy((problem, annealed))

    def finished(search: NetworkSearch) -> Candidate:
        assert own.grid
        raw = hardened(Refiner(discretize(network, own.grid)), own)
        return search.finished([search.fine.refiner.measure(raw)])

    found = _by_search(network, dataclasses.replace(request, method="lattice"), finished)
    found.report["seed"] = None
    return advised(found)


def _by_search(
    network: Network,
    request: Request,
    find: Callable[[NetworkSearch], Candidate],
    starts: Sequence[Candidate] = (),
) -> Solution[Network]:
    if network.senders > FEW_SENDERS:
        plan.memory(network)
    linear, bound, exact = best_linear(network), cut_set_distortion(network), is_exact(network)
    rivals = [affine(network, linear)] if exact else []
    unbeatable = exact and bound is not None and rivals[0].distortion < LEAST_GAIN * bound
    optimal = exact and _is_jointly_normal(network)
    settled = (unbeatable and request.method != "lattice") or (
        optimal and request.method == "linear"
    )
    if settled and not request.fixed:
        return as_solution(rivals[0], rivals[0].distortion, bound, request)
    plan.memory(network)
    with jax.enable_x64():
        search, free = (
            NetworkSearch(network, linear, request),
            dataclasses.replace(request, fixed={}),
        )
        _check_fixed(network, request, _known_powers(search))
        if not optimal:
            line = NetworkSearch(network, linear, free) if request.fixed else search
            rivals.append(simulated(network, line.linear(line.fine), free))
        best = plain = _better(*rivals) if len(rivals) > 1 else rivals[0]
        status, noise_gain = None, 1.0
        if request.method != "linear":
            found, noise_gain = find(search), float(search.fine_grid.noise_gain)
            status = found.history.status if found.history else None
            kept = [search.fine.candidate({}, start.method, start) for start in starts]
            results = [simulated(network, each, request) for each in (found, *kept)]
            best = min(results, key=lambda result: result.distortion)
        elif request.fixed:
            best = simulated(network, search.linear(search.fine), request)
    _check_fixed(network, request, best.powers)
    delivered = best if request.fixed else _better(plain, best)
    solution = as_solution(delivered, plain.distortion, bound, request, noise_gain)
    solution.report["status"] = status
    return solution


def _known_powers(search: NetworkSearch) -> np.ndarray:
    """Return each fixed sender's E|U|^2 where it depends on no other sender, and elsewhere 0."""
    powers = np.zeros(search.network.senders)
    for i, encoder in search.request.fixed.items():
        if i not in search.fine.system.relays:
            powers[i] = powers_of(encoder, search.fine.senders[i])[0]
    return powers


def _check_fixed(network: Network, request: Request, powers: np.ndarray) -> None:
    """Refuse a fixed map that breaks its sender's limit, at these powers."""
    for i in request.fixed:
        node = network.transmitters[i]
        power = powers[i] / len(node.sends)
        if node.power is not None and power > node.power * 10 ** (OVER_THE_LIMIT / 10):
            raise InputError(
                f"senders.{node.name}.power: the fixed map uses {power:.4g}, and the limit is "
                f"{node.power:.4g}. A fixed map is not scaled"
            )


def _by_setting(
    network: Network, setting: NamedSetting, designer: Designer[Any], request: Request
) -> Solution[Network]:
    """Design as the named setting, and give the code and the figures in the network's terms."""
    problem, weight = setting.problem, float(network.receivers[0].weight)
    found = designer.design(problem, dataclasses.replace(request, guard_silence=False))
    own = found.record

    def distortion(snr_db: float) -> float:
        return weight * float(problem.signal) * 10 ** (-snr_db / 10)

    powers = np.zeros(network.senders)
    if own.csnr_db:
        used = 10 ** (np.array(own.csnr_db) / 10) * problem.channel_dims
        powers[setting.senders] = used / setting.ratios**2
    best = Result(
        code=setting.code(network, cast(MemorylessCode, found.code)),
        method=own.method,
        errors=np.array([weight * own.distortion]),
        powers=powers,
        history=History(found.trace, own.status or {}, own.critical_temperatures)
        if found.trace
        else None,
    )
    plain = distortion(own.linear_snr_db or own.snr_db)
    if problem.access.interfere and is_exact(network):  # there signs and unused power count
        line = affine(network, best_linear(network))
        best, plain = _better(line, best), min(plain, line.distortion)
    bounds = [cut_set_distortion(network), own.opta_snr_db and distortion(own.opta_snr_db)]
    solution = as_solution(best, plain, max(filter(None, bounds), default=None), request)
    if own.snr_interval_db and best.method == own.method:
        interval = [network.snr_db(distortion(end)) for end in own.snr_interval_db]
        solution.report.update(
            snr_interval_db=interval, confidence=own.confidence, samples=own.samples
        )
    return solution


def as_solution(
    result: Result, plain: float, bound: float | None, request: Request, noise_gain: float = 1.0
) -> Solution[Network]:
    """Return a result with its report, beside the distortions of the linear code and a bound.

    The search ended on a grid whose noise had `noise_gain` times the true deviation.
    """
    network, tally, history = result.code.problem, result.tally, result.history
    report = structs.replace(
        request.report(network, result.method, result.distortion, result.powers, plain),
        link=None,  # each channel has its own
        convention=CONVENTION,
        opta_snr_db=bound and network.snr_db(bound),
        status=history.status if history else None,
        critical_temperatures=history.critical_temperatures if history else [],
        receivers=receiver_figures(network, result.errors),
        design_noise_db=2 * decibels(noise_gain),
    )
    if 2 * decibels(noise_gain) > NOTABLE_NOISE_DB:
        report.warnings = [STRONGER_NOISE.format(report.design_noise_db)]
    if tally:
        report.snr_interval_db = list(tally.interval_db(network))
        report.confidence, report.samples = CONFIDENCE, tally.count
    return Solution.of(result.code, report, history.trace if history else None)


def _better(plain: Result, other: Result) -> Result:
    """Return the plainer code, unless the other beats it by more than a simulation's luck."""
    network, most = other.code.problem, other.distortion * LEAST_GAIN
    if other.tally and not plain.tally:
        most = float(network.signal) * 10 ** (-other.tally.interval_db(network)[0] / 10)
    return other if most < plain.distortion else plain


def _is_jointly_normal(network: Network) -> bool:
    """Say whether, under linear encoders, each receiver's best estimate is the affine one."""
    relayed = any(network.lossy(sender.sees) for sender in network.transmitters)
    return is_normal(network.source) and not relayed


def _shape(problem: BaseProblem) -> Any:
    senders = problem.transmitters if isinstance(problem, Network) else ()
    return [(len(sender.sees), len(sender.sends), sender.bits) for sender in senders]
