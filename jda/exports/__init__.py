"""A design in forms that run without Python."""

import io
import json
import os
from pathlib import Path

import numpy as np
from scipy.io import savemat

from jda.codes.encoders import Polyline
from jda.errors import InputError
from jda.exports.header import c_header
from jda.exports.sensors import sensors, takes_counts
from jda.exports.structs import Struct, cell, cell_of_texts
from jda.exports.writers import DECODERS, ENCODERS, writer
from jda.measuring.solution import Solution, require_design
from jda.problems.base import OneReceiver
from jda.runtime.atomic import check_writable, deliver


def export(
    design: Solution,
    *paths: str | os.PathLike[str],
    name: str = "jda",
    decoder: bool = True,
    sender: int | None = None,
    count_scale: float | None = None,
    count_offset: float | None = None,
    force: bool = False,
) -> None:
    """Write `design` to each path: a C99 header for `.h`, a MATLAB file for `.mat`.

    A `.json` file gets one scalar encoder, as breakpoints, intercepts and slopes.

    Args:
        name: The prefix of the header's names.
        decoder: False writes the encoders alone.
        sender: Write only this sender's encoder, counting from 1, and no decoder.
        count_scale, count_offset: A digital design's C encoder takes whole counts, which stand for
            the reading `count_offset + count_scale * count`. The header states the values used.
        force: Replace files that exist.
    """
    require_design(design)
    if (count_scale, count_offset) != (None, None) and not takes_counts(design):
        raise InputError("a count scale or offset needs a digital design, and this one is analog")
    decoder = decoder and sender is None
    writers = {
        ".h": lambda: c_header(design, name, decoder, sender, count_scale, count_offset).encode(),
        ".mat": lambda: _mat_file(design, decoder, sender),
        ".json": lambda: _json_file(design, sender),
    }
    files = [Path(path) for path in paths]
    if not files:
        raise InputError("give a file that ends in .h or .mat, or in .json")
    for file in files:
        if file.suffix.lower() not in writers:
            raise InputError(
                f"cannot tell what to write to {file}: end its name in .h or .mat, or in .json"
            )
        check_writable(file, force)
    deliver({file: writers[file.suffix.lower()]() for file in files}, force)


def _mat_file(design: Solution, decoder: bool, sender: int | None) -> bytes:
    """Return a version 5 file of plain arrays, structs and cells."""
    encoders = [design.encoders[each.number - 1] for each in sensors(design, sender)]
    variables: Struct = {
        "encoders": cell(writer(ENCODERS, each).mat(each) for each in encoders),
        "report": json.dumps(design.report),
    }
    if isinstance(design.problem, OneReceiver) and not design.problem.channel.symbols:
        variables["noise_variance"] = design.problem.noise_variance
    if decoder:
        variables |= writer(DECODERS, design.decoder).mat(design.decoder)
    file = io.BytesIO()
    savemat(file, variables, do_compression=True, oned_as="column")
    return file.getvalue() + cell_of_texts("columns", design.report.get("columns", []))


def _json_file(design: Solution, sender: int | None) -> bytes:
    """Return a scalar encoder's pieces, one more than breakpoints. The outer two are level."""
    first, *others = sensors(design, sender)
    if others:
        raise InputError("a .json file holds one encoder: choose it with --sender (sender=)")
    line = design.encoders[first.number - 1]
    if not isinstance(line, Polyline) or first.uses > 1:
        raise InputError("a .json file holds one map from a number to a number: use .h or .mat")
    x, u = np.asarray(line.x, float), np.asarray(line.u, float)[:, 0]
    k = np.flatnonzero(np.diff(x) > 0)
    slopes = np.diff(u)[k] / np.diff(x)[k]
    pieces = {
        "breakpoints": np.r_[x[k], x[-1]],
        "intercepts": np.r_[u[k[0]], u[k] - slopes * x[k], line(x[-1])],
        "slopes": np.r_[0, slopes, 0],
    }
    return (json.dumps({name: v.tolist() for name, v in pieces.items()}, indent=1) + "\n").encode()
