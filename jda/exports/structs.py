"""Each encoder and decoder as a struct of a `.mat` file. `docs/matlab.md` shows their use."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from struct import pack
from typing import Union

import numpy as np
from numpy.typing import ArrayLike

from jda.codes.decoder import Decoder, LikelihoodDecoder
from jda.codes.dpcm import DpcmDecoder, DpcmEncoder
from jda.codes.encoders import Patchwork, Polyline
from jda.codes.filter import Filter
from jda.codes.kalman_filter import KalmanFilter
from jda.codes.lookup import Lookup
from jda.codes.network import AffineDecoder, FrontEnd
from jda.codes.stream_encoder import EmphasisEncoder, StreamEncoder
from jda.codes.successive import JointLinearDecoder, Stage, SuccessiveDecoder
from jda.exports.likelihoods import for_filter, tabulated
from jda.grids.mesh import Mesh

INT8, INT32, UINT32, MATRIX, UTF16, UTF32 = 1, 5, 6, 14, 17, 18  # the format's types of element
CELL, CHAR = 1, 4  # and its classes of array

Field = Union[np.ndarray, float, str, "Struct"]
Struct = dict[str, Field]


def cell(items: Iterable[Field]) -> np.ndarray:
    """Return what MATLAB reads as a cell array."""
    listed = list(items)
    result = np.empty(len(listed), object)
    for i, item in enumerate(listed):
        result[i] = item
    return result


def doubles(values: Mapping[str, ArrayLike]) -> Struct:
    """Return a struct of doubles, since MATLAB rounds whatever meets an integer."""
    return {name: np.asarray(value, float) for name, value in values.items()}


def fields(part: object, *names: str) -> Struct:
    """Return a struct of these attributes."""
    return doubles({name: getattr(part, name) for name in names})


def polyline(encoder: Polyline) -> Struct:
    x = np.array(encoder.x, float)
    for k in range(len(x) - 2, -1, -1):  # interp1 takes no knot twice
        x[k] = min(x[k], x[k + 1] - np.spacing(np.abs(x[[0, -1]]).max()))
    return doubles({"x": x, "u": encoder.u})


def patchwork(encoder: Patchwork) -> Struct:
    shape = encoder.mesh.shape
    u, slopes = encoder.u.reshape(*shape, -1), encoder.slopes.reshape(*shape, -1, len(shape))
    tables = doubles({"step": encoder.mesh.step, "u": u, "slopes": slopes})
    return {"axes": _axes(encoder.mesh)} | tables


def cycle(encoder: StreamEncoder) -> Struct:
    return {"maps": cell(map(polyline, encoder.maps)), "lead": float(encoder.lead)}


def emphasis(encoder: EmphasisEncoder) -> Struct:
    return cycle(encoder.memoryless) | fields(encoder, "emphasis", "mean")


def dpcm(encoder: DpcmEncoder) -> Struct:
    return emphasis(encoder) | fields(encoder, "levels")


def splines(decoder: Decoder) -> Struct:
    axes, links = _axes(decoder.mesh), []
    if isinstance(decoder, LikelihoodDecoder):
        for a, u in enumerate(axes[: decoder.uses]):
            links.append(doubles(tabulated(decoder.channel, u)._asdict() | {"u": u}))
            axes[a] = np.zeros(0)  # so that no spline is taken over it by mistake
    density, *moments = np.moveaxis(np.asarray(decoder.table()), -1, 0)
    struct: Struct = {
        "axes": axes,
        "links": cell(links),
        "optional": np.array([float(i in decoder.optional) for i in range(len(decoder.dims))]),
        "density": density,
        "moments": cell(moments),
    }
    return {"decoder": struct | fields(decoder, "offset", "adds_input")}


def front(end: FrontEnd) -> Struct:
    absent = np.where(np.isin(np.arange(len(end.scale)), end.filled), end.absent, np.nan)
    return fields(end, "scale", "low", "high", "step") | {"absent": absent}


def affine(decoder: AffineDecoder) -> Struct:
    struct = fields(decoder, "means", "offset") | {"matrices": cell(np.asarray(decoder.matrices))}
    return {"affine_decoder": struct | doubles({"optional": np.add(decoder.optional, 1)})}


def linear(decoder: JointLinearDecoder) -> Struct:
    return {"linear_decoder": fields(decoder, "mean", "weights", "precision", "summed")}


def successive(decoder: SuccessiveDecoder) -> Struct:
    struct = fields(decoder, "mean", "deviation", "summed", "hypotheses")
    struct["gains"] = np.ones(1) if decoder.gains is None else np.asarray(decoder.gains, float)
    struct["stages"] = cell(map(_stage, decoder.stages, decoder.order))
    return {"successive_decoder": struct}


def stream_filter(decoder: Filter) -> Struct:
    (maps, _, split), (law, u) = decoder.inputs.shape, for_filter(decoder)
    nodes = {"offsets": decoder.offsets(), "ignorance": decoder.init().belief, "split": split}
    struct = doubles(nodes | {"inputs": decoder.inputs.reshape(maps, -1).T})
    struct |= fields(decoder, "cell", "restart", "lead", "reach")
    struct |= fields(decoder.source, "mean", "rho", "growth", "weights", "spreads")
    return {"stream_filter": struct | {"link": doubles(law._asdict() | {"u": u})}}


def kalman_filter(decoder: KalmanFilter) -> Struct:
    law = ("mean", "deviation", "rho", "growth", "coefficients", "noise_gain", "weights", "spreads")
    struct = fields(decoder.source, *law)
    struct |= fields(decoder, "covariance", "partners", "lead", "hypotheses")
    for name in ("gains", "lost_share"):
        struct[name] = np.zeros(0) if getattr(decoder, name) is None else getattr(decoder, name)
    struct["demappers"] = cell(
        cell(
            fields(each, "period", "emphasis") | {"lookups": _lookups(each.lookups)} for each in own
        )
        for own in decoder.demappers
    )
    return {"kalman_filter": struct}


def dpcm_decoder(decoder: DpcmDecoder) -> Struct:
    struct = fields(decoder, "emphasis", "levels", "lead") | fields(decoder.source, "mean")
    return {"dpcm_decoder": struct}


def _lookups(lookups: Iterable[Lookup]) -> np.ndarray:
    return cell(fields(each, "y", "place", "variance") for each in lookups)


def _stage(stage: Stage, sender: int) -> Struct:
    model = ("observation", "innovation_variance", "transition", "noise_gain", "period", "folds")
    return fields(stage, *model) | {"sender": sender + 1.0, "lookups": _lookups(stage.lookups)}


def _axes(mesh: Mesh) -> np.ndarray:
    return cell(np.asarray(mesh.axis(a), float) for a in range(mesh.dim))


def cell_of_texts(name: str, texts: Sequence[str]) -> bytes:
    """Return a variable that holds a column of texts, to append to a file that SciPy wrote.

    SciPy writes text as UTF-8, of which Octave reads too few bytes.
    """
    shape = (len(texts), 1 if texts else 0)
    return _matrix(CELL, shape, name, b"".join(map(_text, texts)))


def _text(text: str) -> bytes:
    # Readers disagree on the length of a surrogate pair, so each character gets one unit.
    kind, bits = (UTF16, 16) if max(text, default=" ") <= "\uffff" else (UTF32, 32)
    content = text.encode(f"utf-{bits}-{sys.byteorder[0]}e", errors="replace")
    return _matrix(CHAR, (1, len(text)), "", _element(kind, content))


def _matrix(kind: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    flags = _element(UINT32, pack("=2I", kind, 0))
    dimensions = _element(INT32, pack("=2i", *shape))
    return _element(MATRIX, flags + dimensions + _element(INT8, name.encode()) + content)


def _element(kind: int, content: bytes) -> bytes:
    return pack("=2I", kind, len(content)) + content + bytes(-len(content) % 8)
