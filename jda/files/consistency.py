"""Whether the parts of a stored design fit together, which an archive's checksums cannot tell.

Each check raises a ValueError. Shapes come first, since arrays that do not fit can broadcast to
any size.
"""

import types
import typing
from collections.abc import Sequence

import numpy as np

from jda.codes.code import require_fit
from jda.codes.decoder import Decoder, LikelihoodDecoder
from jda.codes.encoders import Patchwork, Polyline
from jda.files.stored import STORED
from jda.grids.mesh import Mesh
from jda.measuring.solution import Excerpt, Solution
from jda.problems.base import BaseProblem
from jda.problems.channels import AnalogChannel, BinaryChannel
from jda.problems.distributions import Distribution
from jda.problems.links import (
    LONGEST_BURST,
    MOST_ADC_BITS,
    MOST_BITS,
    MOST_RICE_FACTOR,
    PacketLoss,
    SideLink,
)
from jda.problems.markov import Markov
from jda.problems.objective import FunctionTarget, LinearTarget
from jda.problems.problem import Problem
from jda.problems.responses import Converter, Fading, Response
from jda.problems.settings import MOST_SENDERS
from jda.problems.tabulated import Tabulated

TRACE_AXES = {"T": 1, "D": 1, "H": 2}  # the columns that are drawn


def check_part(part: object) -> None:
    """Check one object of a layout by itself: its fields' classes, its arrays, and its ranges."""
    for name, kind in typing.get_type_hints(type(part)).items():
        options = typing.get_args(kind) if type(kind) is types.UnionType else (kind,)
        if all(_is_ours(each) for each in options):
            require_fit(isinstance(getattr(part, name), options))
    lengths: dict[str, int] = {}
    for entry in STORED[type(part)].arrays.split():
        name, axes = entry.removesuffix("+").split(":")
        array = getattr(part, name)
        require_fit(isinstance(array, np.ndarray) and array.ndim == len(axes) and array.size)
        require_fit(array.shape == tuple(map(lengths.setdefault, axes, array.shape)))
        if entry.endswith("+") and array.min() <= 0:
            raise ValueError(f"the {name} of its {type(part).__name__} must be positive")
    require_fit(_is_sound(part))


def check_design(design: Solution) -> None:
    """Check a design whose parts have each been checked."""
    report, problem = design.record, design.problem
    require_fit(isinstance(problem, BaseProblem))
    if design.trace is not None:
        for name, axes in TRACE_AXES.items():
            require_fit(design.trace[name].ndim == axes)
            require_fit(len(design.trace[name]) == len(design.trace["T"]))
    require_fit(report.columns is None or len(report.columns) == problem.columns)
    require_fit(report.order is None or sorted(report.order) == [*range(problem.senders)])
    if design.excerpt is not None:
        named = report.data.targets if report.data else None
        require_fit(isinstance(design.excerpt, Excerpt) and type(design.excerpt.target) is int)
        require_fit(0 <= design.excerpt.target < len(named or problem.weights))
    design.code.check()


def _is_ours(kind: object) -> bool:
    return kind is type(None) or (isinstance(kind, type) and kind.__module__.startswith("jda."))


def _is_sound(part: object) -> bool:
    """Say whether an object's values lie in their ranges. A subclass stands before its parent."""
    match part:
        case Tabulated():
            return part.values.ndim == part.dim
        case Markov():
            return _within(part.interval, np.inf)
        case Distribution():
            return part.dim <= MOST_SENDERS
        case Mesh():
            return _counts(part.shape) and part.dim == len(part.start)
        case Polyline():
            return len(part.x) > 1
        case Patchwork():
            return (part.mesh.size, part.mesh.dim) == part.slopes.shape[::2]
        case LikelihoodDecoder():
            return part.ports in range(1, len(part.dims) + 1) and _decoder(part, part.uses)
        case Decoder():
            return _decoder(part, 0)
        case Fading():
            return _within(part.k, MOST_RICE_FACTOR)
        case Converter():
            return _counts((part.bits,)) and part.bits <= MOST_ADC_BITS
        case Response():
            return part.noise.dim == 1
        case AnalogChannel():
            return _within(part.limit, np.inf)
        case BinaryChannel():
            return _counts((part.bits,)) and part.bits <= MOST_BITS and _within(part.error, 0.5)
        case PacketLoss():
            return 0 <= float(part.probability) < 1 and _within(part.burst, LONGEST_BURST, 1)
        case SideLink():
            return _within(part.lost, 1) and _within(part.drift, np.inf)
        case Problem():
            return _problem(part)
    return True


def _decoder(decoder: Decoder, first_spline: int) -> bool:
    arguments = range(len(decoder.dims))
    return (
        decoder.mesh.size == len(decoder.density)
        and _counts(decoder.dims)
        and sum(decoder.dims) == decoder.mesh.dim
        and set(decoder.optional) <= set(arguments)
        and len(decoder.optional) <= 4
        and min(decoder.mesh.shape[first_spline:], default=4) >= 4
    )


def _problem(problem: Problem) -> bool:
    require_fit(isinstance(problem.setting, str))
    require_fit(_counts(problem.channel_dims) and 0 < problem.senders <= MOST_SENDERS)
    require_fit(_counts((problem.source_dim,)) and sum(problem.dims) == problem.source.dim)
    powers = [power for power in (problem.csnr, problem.lam) if power is not None]
    require_fit(min(problem.dims) >= 0 and len(powers) == (problem.noise is not None))
    require_fit(all(power.shape in ((1,), (problem.senders,)) for power in powers))
    if isinstance(problem.target, LinearTarget):
        return problem.target.matrix.shape == (len(problem.weights), problem.source.dim)
    if isinstance(problem.target, FunctionTarget):
        return problem.target.function is None
    return (*problem.dims, *problem.channel_dims) == (1, 0, 1)


def _within(value: object, most: float, least: float = 0) -> bool:
    """Say whether `value` is None, or an array of one number from `least` to `most`."""
    return value is None or (
        isinstance(value, np.ndarray) and not value.ndim and least <= float(value) <= most
    )


def _counts(values: Sequence[int]) -> bool:
    return type(values) is tuple and all(type(v) is int and v > 0 for v in values)
