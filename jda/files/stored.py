"""The objects that a design file holds: their stored fields, and whether they fit together.

These names are part of the format, and of the digests in a sweep's folder. What an earlier version
could hold is still written as that version did.

An archive's checksums cannot tell whether the parts fit. Each check here raises a ValueError.
Shapes come first, since arrays that do not fit can broadcast to any size.
"""

import dataclasses
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jda.codes.code import require_fit
from jda.codes.decoder import Decoder, LikelihoodDecoder
from jda.codes.dpcm import DpcmDecoder, DpcmEncoder
from jda.codes.encoders import Patchwork, Polyline
from jda.codes.filter import Filter
from jda.codes.kalman_filter import Demapper, KalmanFilter
from jda.codes.lookup import Lookup
from jda.codes.network import AffineDecoder, FrontEnd, LossyEncoder, ReceiverDecoder, Receivers
from jda.codes.stream_encoder import EmphasisEncoder, StreamEncoder
from jda.codes.successive import JointLinearDecoder, Stage, SuccessiveDecoder
from jda.grids.mesh import Mesh
from jda.measuring.solution import Excerpt, Solution
from jda.problems.base import BaseProblem
from jda.problems.channels import AnalogChannel, BinaryChannel
from jda.problems.distributions import (
    Distribution,
    GaussianMixture,
    Laplace,
    NoisyCopy,
    Uniform,
    is_normal,
)
from jda.problems.links import (
    LONGEST_BURST,
    MOST_ADC_BITS,
    MOST_BITS,
    MOST_RICE_FACTOR,
    Link,
    PacketLoss,
    SharedChannel,
    SideLink,
)
from jda.problems.markov import Autoregression, Markov
from jda.problems.network import ChannelNode, Network, ReceiverNode, SenderNode
from jda.problems.objective import Free, FunctionTarget, LinearTarget
from jda.problems.problem import Problem
from jda.problems.responses import AdditiveNoise, Converter, Fading, Response, TabulatedResponse
from jda.problems.settings import MOST_SENDERS
from jda.problems.stream import Stream, stream
from jda.problems.tabulated import Tabulated

Fields = dict[str, Any]
FLAT_LINK = ("peak", "bits", "bit_error", "packet_loss")  # all that version 2 knows of a stream's
TRACE_AXES = {"T": 1, "D": 1, "H": 2}  # the columns that are drawn


class Stored(NamedTuple):
    """How files hold one class.

    Attributes:
        version: The first version of the format that has it.
        arrays: Each array with its axes, as in "means:nd". Within one object the same letter is
            the same length, and a "+" at the end makes the array positive.
        later: The version of each field that came later. It is left out while None or empty.
        renamed: The fields that files hold under another name.
        flatten, build: From an object's fields to those stored, and from these to the object.
    """

    name: str
    version: int
    arrays: str = ""
    later: Mapping[str, int] = {}
    renamed: Mapping[str, str] = {}
    flatten: Callable[[Any, Fields], Fields] | None = None
    build: Callable[..., Any] | None = None


def _problem_fields(problem: Problem, fields: Fields) -> Fields:
    ideal = problem.channel.additive and problem.channel.peak is None
    ideal = ideal and isinstance(problem.channel, AnalogChannel)
    fields |= {
        "noise": problem.noise if ideal else None,
        "control": problem.control,
        "channel": None if ideal else problem.channel,
        "access": problem.access if problem.access.interfere else None,
        "side": problem.side if problem.side.keywords() else None,
        "cost": problem.cost if isinstance(problem.cost, Free) else None,
    }
    return fields | ({"target": LinearTarget(np.zeros((1, 1)))} if problem.control else {})


def _stream_fields(problem: Stream, fields: Fields) -> Fields:
    noise, fields = problem.noise, fields | {"memory": problem.memory or None}
    standard = noise is None or (is_normal(noise) and [*map(np.sum, noise.moments())] == [0, 1])
    if not standard or set(problem.keywords()) - set(FLAT_LINK):
        return fields
    return fields | {"link": None} | {name: getattr(problem, name) for name in FLAT_LINK}


def _stream(
    source: Markov, csnr: float | None, link: Link | None = None, memory: int = 0, **flat: Any
) -> Stream:
    link = link or stream(0, csnr=csnr, **flat).link
    return Stream(source, link, None, memory).with_power(csnr=csnr)


_TABLE = "density:n+ estimates:nm offset:m"
STORED: dict[type, Stored] = {
    Problem: Stored(
        "problem",
        1,
        "weights:m signal:+",
        later={"channel": 2, "access": 2, "side": 2, "cost": 2, "loss": 3},
        flatten=_problem_fields,
    ),
    GaussianMixture: Stored("gaussian_mixture", 1, "weights:n+ means:nd covariances:ndd"),
    Laplace: Stored("laplace", 1, "mean:d deviation:d+"),
    Uniform: Stored("uniform", 1, "low:d high:d"),
    NoisyCopy: Stored("noisy_copy", 1, "rho:", later={"extra": 2}),
    Tabulated: Stored("tabulated", 1, "low:d high:d"),
    LinearTarget: Stored("linear_target", 1, "matrix:md"),
    FunctionTarget: Stored("function_target", 1),
    Mesh: Stored("mesh", 1, "start:d step:d+"),
    Polyline: Stored("polyline", 1, "x:n u:nk"),
    Patchwork: Stored("patchwork", 1, "u:nk slopes:nkd"),
    Decoder: Stored("decoder", 1, _TABLE, later={"optional": 2}),
    AnalogChannel: Stored("analog_channel", 2),
    BinaryChannel: Stored("binary_channel", 2, "error:"),
    AdditiveNoise: Stored("additive_noise", 2),
    TabulatedResponse: Stored("tabulated_response", 2, "mass:uy span:+ low: high:"),
    Fading: Stored("fading", 2, "k:"),
    Converter: Stored("converter", 2, "full:+"),
    SideLink: Stored("side_link", 2),
    SharedChannel: Stored("shared_channel", 2),
    Free: Stored("free", 2),
    LikelihoodDecoder: Stored("likelihood_decoder", 2, _TABLE),
    SuccessiveDecoder: Stored(
        "turn_decoder", 2, renamed={"stages": "turns", "hypotheses": "paths"}
    ),
    Stage: Stored(
        "turn",
        2,
        renamed={
            "observation": "loading",
            "innovation_variance": "novelty",
            "transition": "carry",
            "noise_gain": "intake",
        },
    ),
    Lookup: Stored("lookup", 2),
    JointLinearDecoder: Stored("joint_linear_decoder", 2),
    Stream: Stored(
        "stream", 2, later={"link": 3, "memory": 3}, flatten=_stream_fields, build=_stream
    ),
    Markov: Stored("markov", 2, "mean: deviation:+ span:+ rho: weights:n+ spreads:n+ growth:+"),
    StreamEncoder: Stored("stream_encoder", 2),
    Filter: Stored("filter", 2, "start: cell:+ inputs:mcs restart:+"),
    Link: Stored("link", 3),
    Autoregression: Stored(
        "autoregression", 3, "coefficients:nl noise_gain:nn weights:nc+ spreads:nc+"
    ),
    EmphasisEncoder: Stored("emphasis_encoder", 3, "emphasis:m mean:"),
    DpcmEncoder: Stored("dpcm_encoder", 3, "emphasis:m mean: levels:mw"),
    DpcmDecoder: Stored("dpcm_decoder", 3, "emphasis:nm levels:nmw variance:n+"),
    Demapper: Stored("demapper", 3, "period: emphasis:"),
    KalmanFilter: Stored("kalman_filter", 3, "covariance:ss partners:nn"),
    Excerpt: Stored("excerpt", 3, "rows:n+ values:n estimates:n"),
    PacketLoss: Stored("packet_loss", 3, "probability:"),
    Network: Stored("network", 3),
    SenderNode: Stored("sender_node", 3),
    ChannelNode: Stored("channel_node", 3, "gains:n"),
    ReceiverNode: Stored("receiver_node", 3, "weight:+", later={"sums": 4}),
    FrontEnd: Stored("front_end", 3, "scale:n low:n high:n step:n absent:n"),
    LossyEncoder: Stored("lossy_encoder", 3),
    AffineDecoder: Stored("affine_decoder", 3, "means:n matrices:pnm offset:m"),
    ReceiverDecoder: Stored("receiver_decoder", 3),
    Receivers: Stored("receivers", 3),
}


def fields_of(value: Any) -> Fields:
    """Return the fields under which a file holds the dataclass `value`."""
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if (form := STORED.get(type(value))) is None:
        return fields
    fields = form.flatten(value, fields) if form.flatten else fields
    used = {k: v for k, v in fields.items() if k not in form.later or not _is_blank(v)}
    return {form.renamed.get(name, name): item for name, item in used.items()}


def built(name: str, fields: Fields) -> Any:
    """Return the object that a file holds as this `type`."""
    kind, form = {form.name: (kind, form) for kind, form in STORED.items()}[name]
    own = {stored: field for field, stored in form.renamed.items()}
    return (form.build or kind)(**{own.get(key, key): value for key, value in fields.items()})


def _is_blank(item: object) -> bool:
    return item is None or (isinstance(item, tuple) and not item)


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
