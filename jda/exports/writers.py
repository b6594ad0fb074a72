"""How each type of encoder and decoder is exported. A new type adds one entry here."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jda.codes.decoder import Decoder
from jda.codes.dpcm import DpcmDecoder, DpcmEncoder
from jda.codes.encoders import Patchwork, Polyline
from jda.codes.filter import Filter
from jda.codes.kalman_filter import KalmanFilter
from jda.codes.network import AffineDecoder, LossyEncoder, Receivers
from jda.codes.stream_encoder import EmphasisEncoder, StreamEncoder
from jda.codes.successive import JointLinearDecoder, SuccessiveDecoder
from jda.errors import InputError
from jda.exports import structs
from jda.exports.c import decoder, described, dpcm, kalman_filter, senders, streams, successive
from jda.exports.c.syntax import Part, Routine
from jda.exports.structs import Struct
from jda.measuring.solution import Solution

D = TypeVar("D")
W = TypeVar("W")


class EncoderWriter(NamedTuple):
    """An encoder's part of a header, and its struct in a `.mat` file."""

    c: Callable[[Any, senders.Signature], Part]
    mat: Callable[[Any], Struct]


class DecoderWriter(NamedTuple):
    """A decoder's part of a header, given the design and the prefix, and its `.mat` variables.

    One that decodes each row alone also has a `routine`, by which it serves a network's receiver.
    """

    c: Callable[[Any, Solution, str], Part]
    mat: Callable[[Any], Struct]
    routine: Callable[[Any, str, str], Routine] | None = None


def _by_row(routine: Callable[[D, str, str], Routine], mat: Callable[[D], Struct]) -> DecoderWriter:
    return DecoderWriter(partial(decoder.memoryless, routine), mat, routine)


def _routine(own: D, prefix: str, name: str) -> Routine:
    routine = writer(DECODERS, own).routine
    assert routine, "a network's receiver decodes each row alone"
    return routine(own, prefix, name)


def _lossy(encoder: LossyEncoder) -> Struct:
    return writer(ENCODERS, encoder.map).mat(encoder.map) | {"front": structs.front(encoder.front)}


def _receivers(network: Receivers) -> Struct:
    """Return a cell with each receiver's front end, and the variables of its own decoder."""
    found = []
    for each in network.decoders:
        places = structs.doubles({"order": np.add(each.order, 1), "gains": np.add(each.gains, 1)})
        variables = writer(DECODERS, each.decoder).mat(each.decoder)
        found.append({"front": structs.front(each.front)} | places | variables)
    return {"receivers": structs.cell(found)}


ENCODERS: dict[type, EncoderWriter] = {
    Polyline: EncoderWriter(senders.one_map, structs.polyline),
    Patchwork: EncoderWriter(senders.one_map, structs.patchwork),
    LossyEncoder: EncoderWriter(senders.one_map, _lossy),
    StreamEncoder: EncoderWriter(senders.cycle, structs.cycle),
    EmphasisEncoder: EncoderWriter(dpcm.emphasis_encoder, structs.emphasis),
    DpcmEncoder: EncoderWriter(dpcm.encoder, structs.dpcm),
}
DECODERS: dict[type, DecoderWriter] = {
    Decoder: _by_row(decoder.routine, structs.splines),
    SuccessiveDecoder: _by_row(successive.successive, structs.successive),
    JointLinearDecoder: _by_row(successive.linear, structs.linear),
    AffineDecoder: _by_row(described.affine, structs.affine),
    Receivers: DecoderWriter(partial(described.receivers, _routine), _receivers),
    Filter: DecoderWriter(streams.filter_code, structs.stream_filter),
    KalmanFilter: DecoderWriter(kalman_filter.filter_code, structs.kalman_filter),
    DpcmDecoder: DecoderWriter(dpcm.decoder_code, structs.dpcm_decoder),
}


def writer(table: Mapping[type, W], part: object) -> W:
    """Return the entry for the class of `part`, or for the nearest class that it extends."""
    for kind in type(part).__mro__:
        if kind in table:
            return table[kind]
    raise InputError(f"a {type(part).__name__} cannot be exported")
