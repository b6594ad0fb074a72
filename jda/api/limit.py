"""How good any zero-delay code can be, and how close a design comes."""

import contextlib
import dataclasses

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jda import bounds
from jda.bounds.converse import adapters
from jda.bounds.network_cut_set import cut_set_distortion
from jda.choices import EFFORTS
from jda.designers.search.networks.settings import as_setting
from jda.errors import DesignError, InputError, TooLargeError
from jda.measuring.solution import Solution
from jda.problems.network import Network
from jda.problems.problem import CSNR_LIMITS, Problem
from jda.pytree import is_traced

TOLERANCE = 0.003  # in dB: the quadratures of a design and of its limit may differ by this much


@dataclasses.dataclass(frozen=True)
class Limit:
    """An SNR that no zero-delay code passes.

    Attributes:
        proven: False where the limit rests on a global search, which might have missed.
        method: "converse", or "opta" where that is tighter or all that is known. A described
            network that has neither gets its "cut-set" bound.
        csnr_db: Each sender's power limit, at which the limit holds. None on a digital link.
        snr_db, gap_db: The design's SNR, and how far below the limit it lies. None for a problem.
        cost: For a problem with lambda, the converse's limit on D + lambda P.
        note: The kind of limit, in words.
    """

    limit_snr_db: float
    proven: bool
    method: str
    opta_snr_db: float | None
    csnr_db: tuple[float, ...] | None
    note: str
    snr_db: float | None = None
    gap_db: float | None = None
    cost: float | None = None


def limit(
    subject: Problem | Network | Solution,
    *,
    effort: str = "normal",
    seed: int = 0,
    problem: Problem | None = None,
) -> Limit:
    """Return the limit for a problem, or for a design's problem, with the design's gap.

    A design made with lambda is held to the power that it uses. A problem with lambda is held to
    the power at which the limit's own cost is least. A described network with the structure of a
    named setting gets that setting's limit, and any other its cut-set bound.

    Args:
        effort: "quick", "normal" or "thorough": how hard to search.
        problem: The design's problem, if its target is a Python function and it came from a file.

    Returns:
        A record with `limit_snr_db`, a design's `gap_db` below it, and whether it is `proven`.

    Raises:
        InputError: No limit is known for the problem.
        DesignError: The design lies above the limit, so that one of the two is wrong.

    >>> import jda
    >>> found = limit(jda.side_info(0.9, csnr=10))
    >>> round(found.limit_snr_db, 1), round(found.opta_snr_db, 1), found.proven
    (13.0, 17.6, False)
    """
    if effort not in EFFORTS:
        raise InputError(f"unknown effort {effort!r}: choose from {', '.join(EFFORTS)}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    own = subject.problem if isinstance(subject, Solution) else subject
    if problem is not None and (own is subject or type(problem) is not type(own)):
        raise InputError("problem=... goes with a design, and must be that design's problem")
    own, search = problem or own, adapters.SliceSearch(EFFORTS[effort], int(seed))
    if not isinstance(own, Problem | Network):
        raise InputError(
            "the limit takes a problem, or the design of a code for single readings, "
            f"not a {type(own).__name__}"
        )
    if is_traced(own):
        raise InputError("the limit is searched for on the host, outside jit, grad and vmap")
    if isinstance(own, Network):
        found = _network_limit(own, search)
    else:
        found = _limit(_as_used(own, subject) if isinstance(subject, Solution) else own, search)
    if not isinstance(subject, Solution):
        return found
    least, _ = subject.record.snr_interval_db or [subject.snr_db] * 2
    if least > found.limit_snr_db + TOLERANCE:
        advice = "" if found.proven else ', or the search missed a slice: try effort "thorough"'
        raise DesignError(
            f"the design's {subject.snr_db:.3f} dB lies above the limit of "
            f"{found.limit_snr_db:.3f} dB. Its report is wrong (jda simulate checks it){advice}"
        )
    gap = max(found.limit_snr_db - subject.snr_db, 0.0)
    return dataclasses.replace(found, snr_db=subject.snr_db, gap_db=gap)


def _network_limit(network: Network, search: adapters.SliceSearch) -> Limit:
    network = jax.tree.map(lambda leaf: np.asarray(leaf, float), network)
    levels = None if network.csnr is None else tuple(network.csnr.tolist())
    if setting := as_setting(network):
        with contextlib.suppress(InputError):  # where the setting has no limit, a cut may give one
            found = _limit(setting.problem, search)
            shift = network.snr_db(float(network.receivers[0].weight * setting.problem.signal))
            return dataclasses.replace(
                found,
                limit_snr_db=found.limit_snr_db + shift,
                opta_snr_db=None if found.opta_snr_db is None else found.opta_snr_db + shift,
                csnr_db=levels,
                note=f"This network is the {setting.problem.setting} setting. {found.note}",
            )
    if (least := cut_set_distortion(network)) is None:
        raise InputError(
            "no limit is known for this network: the cut-set bound needs a Gaussian source, "
            "and channels that cannot carry all that is wanted"
        )
    note = "This is the cut-set bound, which allows any delay, so the best code may lie well below."
    return Limit(network.snr_db(least), True, "cut-set", network.snr_db(least), levels, note)


def _as_used(problem: Problem, design: Solution) -> Problem:
    if problem.lam is None or not problem.cost.homogeneous:
        return problem
    used = np.maximum(design.report["csnr_db"], CSNR_LIMITS[0])
    return dataclasses.replace(problem, lam=None, csnr=used)


def _limit(problem: Problem, search: adapters.SliceSearch) -> Limit:
    floor, obstacle = None, adapters.obstacle(problem)
    with jax.enable_x64(), threadpool_limits(1):  # threads only slow products this small
        problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), problem)
        try:
            floor = None if obstacle else adapters.floor(problem, search)
        except TooLargeError as error:
            obstacle = str(error)
        if floor and floor.distortion <= 0:
            floor, obstacle = None, "it finds no distortion that a code must have"
        if floor and floor.powers is not None and problem.lam is not None:
            csnr = 10 * np.log10(floor.powers / problem.noise_variance)
            problem = dataclasses.replace(problem, lam=None, csnr=csnr)
        opta = bounds.opta_distortion(problem)

    opta_db = problem.snr_db(opta) if opta else None
    levels = None
    if problem.csnr is not None:
        levels = tuple(np.broadcast_to(problem.csnr, problem.senders).tolist())
    cost = floor.cost if floor else None
    if floor and floor.distortion > (opta or 0):
        snr, note = problem.snr_db(floor.distortion), _describe(problem, floor.proven)
        return Limit(snr, floor.proven, "converse", opta_db, levels, note, cost=cost)
    if opta_db is None:
        raise InputError(
            f"the zero-delay limit does not serve this problem ({obstacle}), "
            "and no OPTA is known for it"
        )
    reason = f"does not serve this problem ({obstacle})" if obstacle else "is no tighter here"
    note = f"This is OPTA, which allows any delay. The zero-delay limit {reason}."
    return Limit(opta_db, True, "opta", opta_db, levels, note, cost=cost)


def _describe(problem: Problem, proven: bool) -> str:
    if proven:
        return "Proven for every zero-delay code, up to the error of quadrature."
    note = "A numerical limit for zero-delay codes: it rests on a global search, and is no proof."
    if problem.senders > 1:
        note += " It gives one source to the decoder, so the best code may lie well below it."
    return note
