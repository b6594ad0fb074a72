"""The sensors' part of a header. An encoder's body maps the readings `v` to the inputs `u`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jda.codes.encoders import Encoder, Patchwork, Polyline, thinned
from jda.codes.network import LossyEncoder, plain_map
from jda.codes.stream_encoder import StreamEncoder
from jda.errors import InputError
from jda.exports.c import device, steps
from jda.exports.c.syntax import (
    MOST_NUMBERS,
    Part,
    Routine,
    comment,
    function,
    joined,
    literals,
    unless_nan,
)
from jda.exports.sensors import Counts, Sensor, numbered, readings
from jda.measuring.solution import Solution
from jda.pytree import Array

TOLERANCE = 0.01  # in noise deviations: how far thinning may move a channel input
RECENTRE = "subtract a round number from the readings, and design again"


class Signature(NamedTuple):
    """What a sender's function looks like, and the way to write a map of that form.

    Attributes:
        parameter, result: The C type and name of the reading, and the C type of the input.
        write: From a map, a name and a purpose, gives that map as a function.
        guards: The paragraphs that stop a build in which the function would be wrong.
        counts: On a digital link, what a count stands for.
    """

    prefix: str
    name: str
    parameter: tuple[str, str]
    result: str
    purpose: str
    write: Callable[[Encoder | LossyEncoder, str, str], Part]
    guards: tuple[str, ...] = ()
    counts: Counts | None = None


def reading(design: Solution, part: int) -> str:
    names = design.report.get("columns")
    return f'a reading of "{names[part]}"' if names else f"a reading of source {part + 1}"


def analog(design: Solution, sensor: Sensor, prefix: str) -> Signature:
    """Return the form of an encoder of readings."""
    channel, real = design.problem.channel, device.reading_type(design)
    centre, tolerance = readings(design).mean[sensor.part.start], TOLERANCE * float(channel.unit)
    argument = (f"{prefix}_reading", "x", sensor.part.stop - sensor.part.start)

    def write(encoder: Encoder | LossyEncoder, name: str, purpose: str) -> Part:
        mapping = routine(plain_map(encoder), prefix, name, real, centre, tolerance)
        body = mapping.body.rstrip() + limiter(channel.peak, sensor.uses)
        result, values = ("float", "u", sensor.uses), [f"v[{k}]" for k in range(argument[2])]
        code = function(name, [argument], result, unless_nan(prefix, values, result, body))
        return Part([mapping.tables, f"{comment(purpose)}\n{code}"], mapping.size)

    name = numbered(f"{prefix}_encode", sensor.number, len(design.encoders))
    purpose = f"The channel input for {reading(design, sensor.number - 1)}. NaN gives NaN."
    wide = device.wide_readings(design)[sensor.part].any()
    guards = (device.double_guard(name, RECENTRE),) if wide else ()
    return Signature(prefix, name, argument[:2], "float", purpose, write, guards)


def digital(design: Solution, sensor: Sensor, prefix: str, counts: Counts) -> Signature:
    """Return the form of an encoder of counts in integers alone."""

    def write(line: Encoder | LossyEncoder, name: str, purpose: str) -> Part:
        assert isinstance(line, Polyline)
        mapping = staircase(*counts.steps(line), prefix, name)
        code = function(name, [("int32_t", "count", 1)], ("uint8_t", "symbol", 1), mapping.body)
        return Part([mapping.tables, f"{comment(purpose)}\n{code}"], mapping.size)

    name = numbered(f"{prefix}_encode", sensor.number, len(design.encoders)) + "_count"
    purpose = f"The word for {reading(design, sensor.number - 1)}, where {counts}."
    return Signature(prefix, name, ("int32_t", "count"), "uint8_t", purpose, write, counts=counts)


def one_map(encoder: Encoder | LossyEncoder, form: Signature) -> Part:
    """Return the function of a sender that has one map."""
    return form.write(encoder, form.name, form.purpose)


def cycle(encoder: StreamEncoder, form: Signature) -> Part:
    """Return the function of a sender whose step chooses its map."""
    (kind, x), names = form.parameter, [f"{form.name}_map{k}" for k in range(len(encoder.maps))]
    maps = [
        form.write(line, name, f"One of the maps that {form.name} takes in turn.")
        for line, name in zip(encoder.maps, names, strict=True)
    ]
    lines = [
        comment(f"{form.purpose} The step counts every reading from 0, missing ones too."),
        f"static inline {form.result} {form.name}({kind} {x}, unsigned long step)",
        "{",
        f"    switch ({steps.map_index('step', len(names), encoder.lead)}) {{",
        *(f"    case {k}: return {name}({x});" for k, name in enumerate(names[:-1])),
        f"    default: return {names[-1]}({x});",
        "    }\n}",
    ]
    paragraphs = [paragraph for each in maps for paragraph in each.paragraphs]
    return Part([*paragraphs, "\n".join(lines)], sum(each.size for each in maps))


def routine(
    encoder: Encoder, prefix: str, name: str, real: str, centre: float, tolerance: float
) -> Routine:
    """Return an encoder of readings of the type `real`, which lie about `centre`.

    Its channel inputs may move by `tolerance`, if that makes its tables smaller.
    """
    if isinstance(encoder, Polyline):
        centre = float(np.float32(centre) if real == "float" else centre)
        return _polyline(thinned(encoder, tolerance), prefix, name, real, centre)
    return _patchwork(encoder, prefix, name, real)


def _polyline(line: Polyline, prefix: str, name: str, real: str, centre: float) -> Routine:
    last, uses = len(line.x) - 1, line.u.shape[1]
    knots = device.tables(prefix, name, "float", x=line.x - centre, u=line.u)
    title = comment(f"{last + 1} knots, {knots.size:,} bytes. A jump has two.")
    body = f"""
        float t = (float)(v[0] - ({literals(real, centre)[0]})), start, width, share;
        int low = 0, high = {last}, k;
        if (t < {name}_x(low)) t = {name}_x(low);
        if (t > {name}_x(high)) t = {name}_x(high);
        while (high - low > 1) {{
            const int middle = low + (high - low) / 2;
            if (t < {name}_x(middle)) high = middle; else low = middle;
        }}
        start = {name}_x(low);
        width = {name}_x(high) - start;
        share = (t - start) / (width > 0.0f ? width : 1.0f);
        for (k = 0; k < {uses}; k++) {{
            const float left = {name}_u(low * {uses} + k);
            u[k] = left + share * ({name}_u(high * {uses} + k) - left);
        }}
    """
    return Routine(f"{title}\n{knots.tables}", body, knots.size)


def _patchwork(patches: Patchwork, prefix: str, name: str, real: str) -> Routine:
    mesh, uses = patches.mesh, patches.u.shape[1]
    count = patches.u.size + patches.slopes.size
    if count > MOST_NUMBERS:
        raise InputError(f"the encoder has {count:,} numbers, too many for a header: use .mat")
    title = comment(f"{mesh.size:,} affine patches, {4 * count:,} bytes. Slopes are for each step.")
    grid = joined(
        device.tables(prefix, name, real, start=mesh.start, step=mesh.step),
        device.tables(prefix, name, "long", shape=mesh.shape),
        device.tables(prefix, name, "float", u=patches.u, slopes=patches.slopes * mesh.step),
    )
    body = f"""
        float offset[{mesh.dim}];
        long patch = 0;
        int a, k;
        for (a = 0; a < {mesh.dim}; a++) {{
            const long count = {name}_shape(a);
            float place = (float)((v[a] - {name}_start(a)) / {name}_step(a)) + 0.5f;
            long cell;
            if (place < 0.0f) place = 0.0f;
            if (place > (float)count) place = (float)count;
            cell = place < (float)count ? (long)place : count - 1;
            offset[a] = place - (float)cell - 0.5f;
            patch = patch * count + cell;
        }}
        for (k = 0; k < {uses}; k++) {{
            u[k] = {name}_u(patch * {uses} + k);
            for (a = 0; a < {mesh.dim}; a++)
                u[k] += {name}_slopes((patch * {uses} + k) * {mesh.dim} + a) * offset[a];
        }}
    """
    return Routine(f"{title}\n{grid.tables}", body, grid.size)


def limiter(peak: Array | None, uses: int) -> str:
    """Return the lines that end a body, so that no rounding carries `u` past the peak."""
    if peak is None:
        return ""
    most = np.float32(peak)
    (limit,) = literals("float", most if float(most) <= peak else np.nextafter(most, -most))
    return f"""
        for (k = 0; k < {uses}; k++) {{
            if (u[k] > {limit}) u[k] = {limit};
            if (u[k] < -{limit}) u[k] = -{limit};
        }}
    """


def staircase(starts: np.ndarray, words: np.ndarray, prefix: str, name: str) -> Routine:
    """Return the search for the `symbol` of a count, given the first count of each step."""
    stairs = joined(
        device.tables(prefix, name, "int32_t", starts=starts),
        device.tables(prefix, name, "uint8_t", words=words),
    )
    title = comment(f"{len(words)} steps, {stairs.size:,} bytes.")
    body = f"""
        int low = 0, high = {len(words)};
        while (high - low > 1) {{
            const int middle = low + (high - low) / 2;
            if (v[0] < {name}_starts(middle)) high = middle; else low = middle;
        }}
        symbol[0] = {name}_words(low);
    """
    return Routine(f"{title}\n{stairs.tables}", body, stairs.size)
