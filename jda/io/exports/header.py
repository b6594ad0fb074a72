"""A design as a self-contained C99 header."""

import re

import numpy as np

from jda.codes.design import Design
from jda.codes.encoders import Patchwork, Polyline
from jda.errors import InputError
from jda.io.exports.c_syntax import comment, function, literals, table
from jda.io.exports.thinning import thinned

TOLERANCE = 0.01  # in noise deviations: how far thinning may move a channel input
FLOAT_STEP = 0.02  # readings are floats if their spacing is at most this share of the error
MOST_NUMBERS = 10_000_000


def c_header(design: Design, name: str = "jda", decoder: bool = True) -> str:
    """Return the header's text. It includes nothing, allocates nothing and keeps no state."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise InputError(f"the name must be a letter, then letters, digits or _, not {name!r}")
    problem, macro, real = design.problem, name.upper(), _reading_type(design)
    parts = [
        _introduction(design, macro, decoder),
        f"#ifndef {macro}_DESIGN_H\n#define {macro}_DESIGN_H",
        f"typedef {real} {name}_reading;",
    ]
    for i, encoder in enumerate(design.encoders):
        own = f"{name}_encode{i + 1 if problem.senders == 2 else ''}"
        if isinstance(encoder, Polyline):
            line = thinned(encoder, TOLERANCE * np.sqrt(problem.noise_variance))
            centre = problem.source.moments()[0][problem.parts[i].start]
            centre = float(np.float32(centre) if real == "float" else centre)
            tables, body = _polyline(own, line, centre, real)
        else:
            tables, body = _patchwork(own, encoder, real)
        reading = (f"{name}_reading", "x", problem.dims[i])
        code = function(own, [reading], ("float", "u", problem.channel_dims[i]), body)
        purpose = f"The channel input for {_reading(design, i)}. NaN gives NaN."
        parts += [tables, f"{comment(purpose)}\n{code}"]
    if decoder:
        parts += [f"#ifndef {macro}_NO_DECODER", *_decoder(design, name), "#endif"]
    return "\n\n".join([*parts, "#endif\n"])


def _introduction(design: Design, macro: str, decoder: bool) -> str:
    report = design.report
    csnr = ", ".join(f"{value:.2f}" for value in report["csnr_db"])
    figures = f"SNR {design.snr_db:.2f} dB at CSNR {csnr} dB"
    if "held_out" in report:
        figures += f" on the fitted model, {report['held_out']['snr_db']:.2f} dB on held-out rows"
    return comment(
        f"A zero-delay analog code, written by jda: {design.problem.setting}, "
        f"method {report['method']}. {figures}.",
        "Readings and estimates are in the source's own units. Channel values are in units in "
        f"which the noise has variance {design.problem.noise_variance:.6g}.",
        *[f"Define {macro}_NO_DECODER to leave out the decoder and its tables."] * decoder,
    )


def _reading(design: Design, part: int) -> str:
    names = design.report.get("columns")
    return f'a reading of "{names[part]}"' if names else f"a reading of source {part + 1}"


def _reading_type(design: Design) -> str:
    """Return float, unless its rounding of a reading would add to the error."""
    problem = design.problem
    mean, covariance = problem.source.moments()
    deviation = np.sqrt(np.diag(covariance))
    error = np.minimum(deviation * 10 ** (-design.snr_db / 20), problem.source.detail())
    spacing = np.finfo(np.float32).eps * (np.abs(mean) + 3 * deviation)
    return "float" if (spacing <= FLOAT_STEP * error).all() else "double"


def _polyline(name: str, line: Polyline, centre: float, real: str) -> tuple[str, str]:
    last, uses = len(line.x) - 1, line.u.shape[1]
    tables = [
        comment(f"{last + 1} knots, {4 * (last + 1) * (1 + uses):,} bytes. A jump has two."),
        table("float", f"{name}_x", line.x - centre),
        table("float", f"{name}_u", line.u),
    ]
    body = f"""
        const float *knots = {name}_x, *values = {name}_u;
        float t = (float)(v[0] - ({literals(real, centre)[0]})), width, share;
        unsigned low = 0, high = {last}, k;
        if (t < knots[low]) t = knots[low];
        if (t > knots[high]) t = knots[high];
        while (high - low > 1) {{
            const unsigned middle = low + (high - low) / 2;
            if (t < knots[middle]) high = middle; else low = middle;
        }}
        width = knots[high] - knots[low];
        share = (t - knots[low]) / (width > 0.0f ? width : 1.0f);
        for (k = 0; k < {uses}; k++) {{
            const float left = values[low * {uses} + k], right = values[high * {uses} + k];
            u[k] = left + share * (right - left);
        }}
    """
    return "\n".join(tables), body


def _patchwork(name: str, patches: Patchwork, real: str) -> tuple[str, str]:
    mesh, uses = patches.mesh, patches.u.shape[1]
    count = patches.u.size + patches.slopes.size
    if count > MOST_NUMBERS:
        raise InputError(f"the encoder has {count:,} numbers, too many for a header: use .mat")
    tables = [
        comment(f"{mesh.size:,} affine patches, {4 * count:,} bytes. Slopes are for each step."),
        table(real, f"{name}_start", mesh.start),
        table(real, f"{name}_step", mesh.step),
        table("long", f"{name}_shape", mesh.shape),
        table("float", f"{name}_u", patches.u),
        table("float", f"{name}_slopes", patches.slopes * mesh.step),
    ]
    body = f"""
        float offset[{mesh.dim}];
        long patch = 0;
        int a, k;
        for (a = 0; a < {mesh.dim}; a++) {{
            const long count = {name}_shape[a];
            float place = (float)((v[a] - {name}_start[a]) / {name}_step[a]) + 0.5f;
            long cell;
            if (place < 0.0f) place = 0.0f;
            if (place > (float)count) place = (float)count;
            cell = place < (float)count ? (long)place : count - 1;
            offset[a] = place - (float)cell - 0.5f;
            patch = patch * count + cell;
        }}
        for (k = 0; k < {uses}; k++) {{
            u[k] = {name}_u[patch * {uses} + k];
            for (a = 0; a < {mesh.dim}; a++)
                u[k] += {name}_slopes[(patch * {uses} + k) * {mesh.dim} + a] * offset[a];
        }}
    """
    return "\n".join(tables), body


def _decoder(design: Design, prefix: str) -> list[str]:
    problem, decoder, name = design.problem, design.decoder, f"{prefix}_decode"
    mesh, targets = decoder.mesh, len(decoder.offset)
    count = mesh.size * (1 + targets)
    if count > MOST_NUMBERS:
        raise InputError(
            f"the decoder has {count:,} numbers, too many for a header: "
            "give --no-decoder (decoder=False), and decode with jda or the .mat file"
        )
    tables = [
        comment(f"The ratio of two cubic B-splines, {4 * count:,} bytes."),
        table("double", f"{name}_start", mesh.start),
        table("double", f"{name}_step", mesh.step),
        table("long", f"{name}_shape", mesh.shape),
        table("double", f"{name}_offset", decoder.offset),
        table("float", f"{name}_density", decoder.density),
        table("float", f"{name}_estimates", decoder.estimates),
    ]
    body = f"""
        double splines[{mesh.dim}][4], moment[{targets}] = {{0.0}}, mass = 0.0;
        long first[{mesh.dim}], corner;
        int a, k;
        for (a = 0; a < {mesh.dim}; a++) {{
            const long last = {name}_shape[a] - 2;
            double t = (v[a] - {name}_start[a]) / {name}_step[a], s;
            if (t < 1.0) t = 1.0;
            if (t > (double)last) t = (double)last;
            first[a] = (t < (double)last ? (long)t : last - 1) - 1;
            t -= (double)(first[a] + 1);
            s = 1.0 - t;
            splines[a][0] = s * s * s / 6.0;
            splines[a][1] = 2.0 / 3.0 + t * t * (t / 2.0 - 1.0);
            splines[a][2] = 2.0 / 3.0 + s * s * (s / 2.0 - 1.0);
            splines[a][3] = t * t * t / 6.0;
        }}
        for (corner = 0; corner < {4**mesh.dim}; corner++) {{
            double weight = 1.0;
            long index = 0;
            for (a = 0; a < {mesh.dim}; a++) {{
                const long digit = (corner >> (2 * a)) & 3;
                index = index * {name}_shape[a] + first[a] + digit;
                weight *= splines[a][digit];
            }}
            weight *= (double){name}_density[index];
            mass += weight;
            for (k = 0; k < {targets}; k++)
                moment[k] += weight * (double){name}_estimates[index * {targets} + k];
        }}
        for (k = 0; k < {targets}; k++)
            estimate[k] = moment[k] / mass + {name}_offset[k]{" + v[k]" * decoder.adds_input};
    """
    names = ("y1", "y2") if problem.senders == 2 else ("y", "z")
    inputs = [("double", n, dim) for n, dim in zip(names, decoder.dims, strict=False)]
    side = problem.senders == 1 and len(inputs) == 2
    purpose = f"The estimate from the channel output{'s' * (problem.senders - 1)}"
    purpose += f" y and {_reading(design, 1)}, z." if side else "."
    code = function(name, inputs, ("double", "estimate", targets), body)
    return ["\n".join(tables), f"{comment(purpose + ' NaN gives NaN.')}\n{code}"]
