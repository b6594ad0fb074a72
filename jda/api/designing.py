"""From a problem, an anneal of it, readings or a user's own maps, to a design."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jda.annealing.options import Annealing
from jda.annealing.result import Annealed
from jda.api.designs import Design, as_design
from jda.api.logs import as_log
from jda.choices import Progress
from jda.designers import given
from jda.designers.base import Request
from jda.designers.choice import designer_for
from jda.designers.measured import design_for_log
from jda.designers.search.networks.designer import finish_network
from jda.designers.search.settings.designer import AnnealedDesigner
from jda.errors import InputError
from jda.measuring.log import Split
from jda.measuring.solution import Solution
from jda.measuring.user_maps import ON_THE_HOST, Map
from jda.problems import settings
from jda.problems.base import BaseProblem, OneReceiver
from jda.problems.links import LinkKeywords
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.problems.stream import stream
from jda.pytree import is_traced
from jda.readings import FileHints, Readings, iter_columns
from jda.readings.columns import as_readings
from jda.readings.missing import Missing

NO_GIVEN_MAPS = (
    "given encoders need a problem from jda.side_info, jda.network or the like, and no stream"
)
UNNAMED = ("column 1", "column 2")
SEARCH_OPTIONS = ("start", "annealing", "progress", "finish", "guard_silence")
_LINK = ("csnr", "noise", *LinkKeywords.__annotations__)
_NETWORK = (*_LINK, "lam", "senders", "shared_channel")
# The settings that readings can serve, with the keywords that do not describe a source.
SETTINGS: dict[str, tuple[Callable[..., OneReceiver], tuple[str, ...]]] = {
    "side-info": (settings.side_info, (*_LINK, "lam", "target")),
    "distributed": (settings.distributed, (*_NETWORK, "eta")),
    "function": (settings.function_computation, (*_NETWORK, "function")),
    "stream": (stream, (*_LINK, "memory", "senders")),
}


def design(
    problem: BaseProblem,
    *,
    method: str = "auto",
    effort: str = "normal",
    seed: int = 0,
    start: Design | Sequence[Design] | None = None,
    fixed: Mapping[str, Map] | None = None,
    annealing: Annealing | None = None,
    progress: Progress | None = None,
    finish: str | None = None,
    guard_silence: bool = True,
) -> Design:
    """Design a code for `problem`. The same arguments give the same design, on the CPU.

    It works in float64, whether or not you have enabled x64. A schedule of your own that ends hot
    or unsettled warns with `ScheduleWarning`.

    Args:
        method: A name that `jda design SETTING --help` lists, such as "lattice" or "linear".
        effort: "quick", "normal" or "thorough".
        seed: Decides the random starts, and the draws of any simulation.
        start: Designs of the same shape that "auto" also tries, or that "refine" improves.
        fixed: On a described network, maps as for `jda.from_encoders`, by their senders' names.
            They are shipped as they are, and the other senders are designed around them.
        annealing: Parameters of the annealing methods, to override the defaults.
        progress: Called with a stage's name, its steps done, and its steps in all.
        finish: "full" or "none": whether the result gets the last refinement. By default the
            annealing methods' does, and the baselines' does not.
        guard_silence: Where senders are decoded successively, give up some SNR so that any one of
            them may fall silent.

    Raises:
        InputError: The request is not valid, or would not fit in memory.
        DesignError: The run went non-finite.

    >>> import jda
    >>> code = jda.design(jda.side_info(0.99, csnr=20), method="linear")
    >>> round(code.snr_db, 2)
    21.77
    """
    asked = {"method": method, "effort": effort, "seed": seed, "finish": finish}
    request = request_of(start, annealing, progress=progress, guard_silence=guard_silence, **asked)
    designer = designer_for(problem, request)
    if fixed is not None and fixed != {}:
        request = dataclasses.replace(request, fixed=given.fixed_encoders(problem, fixed))
    return as_design(designer.design(problem, request))


def finish(
    problem: Problem | Network,
    annealed: Annealed,
    *,
    effort: str = "normal",
    progress: Progress | None = None,
) -> Design:
    """Make a design of one result of `jda.anneal`: harden it, refine it and measure it.

    Raises:
        InputError: `annealed` is a whole batch, or belongs to another kind of problem.
        DesignError: The anneal went non-finite.
    """
    request = Request(effort=effort, progress=progress)
    if not isinstance(problem, Problem | Network):
        raise InputError("the problem must come from jda.side_info, jda.distributed or the like")
    if not isinstance(annealed, Annealed) or is_traced(problem, annealed):
        raise InputError("finish takes a result of jda.anneal, outside jit and vmap")
    if np.ndim(annealed.status.finite):
        raise InputError("finish takes one anneal of a batch: jax.tree.map(lambda a: a[0], batch)")
    if isinstance(problem, Network):
        return as_design(finish_network(problem, annealed, request))
    return as_design(AnnealedDesigner().finish(problem, annealed, request))


def design_from_data(
    setting: str,
    readings: ArrayLike | Readings,
    *,
    columns: Sequence[str] = UNNAMED,
    missing: Missing = None,
    block_rows: int | None = None,
    method: str = "auto",
    effort: str = "normal",
    seed: int = 0,
    **options: Any,
) -> Design:
    """Design a code for measured readings, in their own units.

    Every fourth block of rows is held out, and `report["held_out"]` compares the code there with
    linear coding at the same power. The other rows choose between the code and the plain ones.
    `report["later"]` has what a second design, from the earlier rows, gains on the latest quarter.
    A stream holds out the latest quarter itself, and `report["periods"]` has its last three.
    A doubt about the readings or the result warns with `DataWarning`.

    Args:
        setting: "side-info", "distributed", "function" or "stream".
        readings: What `jda.read_log` returns, or shape (rows, columns) in time order: a column
            for each sender, then any side information. NaN marks a missing reading.
        columns: The names of the columns.
        missing: Numbers in an array that stand for a missing reading, beside those that are
            found. The word "none" turns the search off.
        block_rows: The rows in each block. By default 36, or fewer for under 720 rows.
        options: The setting's keywords, those of its link included, but none that describes the
            source; and `start`, `annealing`, `progress` and `finish` as for `jda.design`.

    Raises:
        InputError: The request is not valid, or the readings cannot carry a design.
    """
    search = {name: options.pop(name) for name in SEARCH_OPTIONS if name in options}
    if setting not in SETTINGS:
        raise InputError(f"unknown setting {setting!r} for readings: choose {', '.join(SETTINGS)}")
    build, known = SETTINGS[setting]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"{setting} from readings takes {', '.join(known)}, but not {unknown[0]}")
    log = as_readings(readings, None if columns is UNNAMED else columns, missing)
    if "senders" in known:
        options.setdefault("senders", max(len(log.names), 1 if build is stream else 2))
    search |= {"method": method, "effort": effort, "seed": seed}
    return design_for_readings(build(rho=0.0, **options), log, block_rows, **search)


def design_for_readings(
    problem: OneReceiver, readings: Readings, block_rows: int | None, **options: Any
) -> Design:
    """Design for `problem`, with the readings in place of its source."""
    request = request_of(from_readings=True, **options)
    designer, log = designer_for(problem, request), as_log(problem, readings)
    split = Split.of(log, problem.sequential, block_rows)
    return as_design(design_for_log(designer, problem, log, split, request))


def request_of(
    start: Solution | Sequence[Solution] | None = None,
    annealing: Annealing | None = None,
    **options: Any,
) -> Request:
    """Return the arguments of `design` as a request."""
    starts = (start,) if isinstance(start, Solution) else tuple(start or ())
    return Request(starts=starts, annealing=annealing or Annealing(), **options)


def from_encoders(problem: Problem | Network, encoders: Sequence[Map]) -> Design:
    """Return the design of these encoders and their optimal decoder.

    The maps are not scaled. The design's problem has the power that they use as its limit, so that
    the report's rivals and `jda.limit` are at that power too. The report warns if that power is
    over the limit of `problem`.

    A map of a scalar is stored as a polyline, within about 0.0005 noise deviations, and its jumps
    are found and kept. A map of a vector is stored as some 65,000 affine patches, so its jumps move
    to their edges.

    Args:
        problem: Not a stream, nor one whose senders are too many for a table of their joint law.
        encoders: A function for each sender, from NumPy readings (n,) or (n, dim) to channel
            inputs (n,) or (n, uses). On a digital link it returns whole numbers from 0. In a
            network it takes what its sender `sees`, with NaN for a lost packet.

    Raises:
        InputError: A map returns NaN or the wrong shape, has a pole, or sends what the link cannot
            carry. The message names the reading.

    >>> import jda
    >>> mine = from_encoders(jda.point_to_point(csnr=10), [lambda x: 3 * x])
    >>> print(f"{mine.snr_db:.2f} dB at {mine.report['mean_csnr_db']:.2f} dB")
    10.00 dB at 9.54 dB
    """
    if not isinstance(problem, Problem | Network):
        raise InputError(NO_GIVEN_MAPS)
    if is_traced(problem):
        raise InputError(ON_THE_HOST)
    if isinstance(problem, Network):
        return as_design(given.of_network(problem, encoders, Request()))
    return as_design(given.of_functions(problem, encoders, Request()))


def from_file(problem: BaseProblem, path: os.PathLike[str], hints: FileHints | None) -> Design:
    """Return the design of a table with the columns of `encoder.csv`: x, and then the inputs."""
    request = Request()
    if isinstance(problem, Network):
        raise InputError("a table holds no network's maps: give them to jda.from_encoders")
    if not isinstance(problem, Problem):
        raise InputError(NO_GIVEN_MAPS)
    if any(each.dim > 1 for each in problem.terminals):
        raise InputError("a table holds maps of one reading: give others to jda.from_encoders")
    wanted = ["x", *(f"g{k + 1}" for k in range(sum(problem.channel_dims)))]
    names = iter_columns(path, None, hints).names
    named = set(wanted) <= set(names) and f"g{len(wanted)}" not in names
    if not named and len(names) != len(wanted):
        raise InputError(
            f"this problem's maps need the columns {', '.join(wanted)}, "
            f"but {path} has {', '.join(names[:20])}"
        )
    stream = iter_columns(path, wanted if named else None, hints)
    table = np.concatenate([np.empty((0, len(wanted))), *stream])
    table = table[~np.isnan(table).all(1)]
    if np.isnan(table[:, 0]).any():
        raise InputError(f"row {np.isnan(table[:, 0]).argmax() + 1} of {path} has no x")
    if len(np.unique(table[:, 0])) < 2:
        raise InputError(f"{path} must have rows for two or more values of x")
    table = table[:: 1 if table[0, 0] < table[-1, 0] else -1]  # two rows at a jump keep their order
    table = table[np.argsort(table[:, 0], kind="stable")]
    found = given.of_table(problem, table[:, 0], table[:, 1:], request, stream.notes())
    return as_design(found)
