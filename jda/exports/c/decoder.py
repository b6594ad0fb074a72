"""A decoder of single rows in C. Its body maps all that is received, `v`, to `estimate`.

The code for axis a of a table reads `v`, fills `weights[a]`, and sets `first[a]` and `count[a]`.
"""

import textwrap
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jda.codes.decoder import Decoder, LikelihoodDecoder
from jda.errors import InputError
from jda.exports.c import device
from jda.exports.c.senders import reading
from jda.exports.c.syntax import (
    MOST_NUMBERS,
    Part,
    Routine,
    comment,
    function,
    is_nan,
    joined,
    unless_nan,
)
from jda.exports.likelihoods import FLOOR, ByNoise, ByOutput, tabulated
from jda.grids.mesh import Mesh
from jda.measuring.solution import Solution

D = TypeVar("D")

LEAST_DENSITY = 2e-38  # that a float holds


def memoryless(
    write: Callable[[D, str, str], Routine], tables: D, design: Solution, prefix: str
) -> Part:
    """Return the function that decodes one row, with the body that `write` gives."""
    problem, name = design.problem, f"{prefix}_decode"
    routine = write(tables, prefix, name)
    dims = problem.port_dims
    inputs = [("double", "y", sum(dims))]
    if len(dims) == 2:
        inputs = [("double", "y1", dims[0]), ("double", "y2", dims[1])]
    purpose = f"The estimate from the channel output{'s' if len(dims) > 1 else ''}"
    if problem.side_dim:
        inputs.append(("double", "z", problem.side_dim))
        purpose += f" y and {reading(design, 1)}, z"
    if problem.channel.fades:
        inputs.append(("double", "gain", sum(dims)))
        purpose += ", with the gain of each channel use"
    optional = getattr(tables, "optional", range(len(dims)))
    absent = ["y" if i < len(dims) else "z" for i in optional]
    nan = f"NaN in {' or '.join(sorted(set(absent)))} is absent." if absent else "NaN gives NaN."
    code = function(name, inputs, ("double", "estimate", len(problem.weights)), routine.body)
    paragraphs = [routine.tables, f"{comment(f'{purpose}. {nan}')}\n{code}"]
    return Part(paragraphs, routine.size, routine.scratch, routine.program)


def routine(decoder: Decoder, prefix: str, name: str) -> Routine:
    """Return the ratio of two weighted sums over the table, computed in double.

    `v` holds one value for each axis, and then any gains.
    """
    mesh, targets = decoder.mesh, len(decoder.offset)
    if (count := mesh.size * (1 + targets)) > MOST_NUMBERS:
        raise InputError(
            f"the decoder has {count:,} numbers, too many for a header: "
            "give --no-decoder (decoder=False), and decode with jda or the .mat file"
        )
    sums, weighing, gains = _axes(decoder, prefix, name)
    shape, sums = sums.shape[:-1], sums.reshape(-1, 1 + targets)
    dense = decoder.optional or any(each.tables for each in weighing)
    title = f"The density, and the estimate at each of its points: {4 * sums.size:,} bytes."
    density, estimates = np.maximum(sums[:, 0], LEAST_DENSITY), sums[:, 1:] / sums[:, :1]
    tables = [
        *weighing,
        Routine(comment(title), "", 0),
        device.tables(prefix, name, "long", shape=shape),
        device.tables(prefix, name, "double", offset=decoder.offset),
        device.tables(prefix, name, "float", density=density, estimates=estimates),
    ]
    dim, width = mesh.dim, max(*shape, 4) if dense else 4
    own_input = " + v[k]" if decoder.adds_input else ""
    start = f"""
        double weights[{dim}][{width}], moment[{targets}] = {{0.0}};
        double mass = 0.0;
        long first[{dim}] = {{0}}, count[{dim}], at[{dim}] = {{0}}, i;
        int a, k;"""
    end = f"""
        do {{
            double weight = 1.0;
            for (i = 0, a = 0; a < {dim}; a++) {{
                i = i * {name}_shape(a) + first[a] + at[a];
                weight *= weights[a][at[a]];
            }}
            weight *= (double){name}_density(i);
            mass += weight;
            for (k = 0; k < {targets}; k++)
                moment[k] += weight * (double){name}_estimates(i * {targets} + k);
            for (a = {dim - 1}; a >= 0 && ++at[a] == count[a]; a--) at[a] = 0;
        }} while (a >= 0);
        for (k = 0; k < {targets}; k++)
            estimate[k] = moment[k] / mass + {name}_offset(k){own_input};"""
    lines, needed = [textwrap.dedent(start).strip()], []
    for argument in range(len(decoder.dims)):
        own = decoder.axes(argument)
        values = [f"v[{c}]" for c in (*own, *(dim + a for a in own if a < gains))]
        present = "\n".join(_block(weighing[a].body) for a in own)
        if argument in decoder.optional:
            absent = "\n".join(
                f"for (count[{a}] = {shape[a]}, i = 0; i < count[{a}]; i++) weights[{a}][i] = 1.0;"
                for a in own
            )
            present = f"if ({is_nan(prefix, *values)}) {_block(absent)} else {_block(present)}"
        else:
            needed += values
        lines.append(present)
    lines.append(textwrap.dedent(end).strip())
    body = unless_nan(prefix, needed, ("double", "estimate", targets), "\n".join(lines))
    return joined(*tables, body=body, scratch=dim * (width + 5) + 2 * targets)


def _block(body: str) -> str:
    return "{\n" + textwrap.indent(textwrap.dedent(body).strip(), "    ") + "\n}"


def _axes(decoder: Decoder, prefix: str, name: str) -> tuple[np.ndarray, list[Routine], int]:
    """Return the table, the code of each axis, and the number of gains.

    Where a channel has no more outputs than inputs, the table is summed for each output ahead.
    """
    mesh, sums = decoder.mesh, decoder.table()
    weighing = [_spline_axis(mesh, a) for a in range(mesh.dim)]
    if not isinstance(decoder, LikelihoodDecoder):
        return sums, weighing, 0
    fades = decoder.channel.fades
    for a in range(decoder.uses):
        law = tabulated(decoder.channel, np.asarray(mesh.axis(a), float))
        if isinstance(law, ByOutput) and law.whole and len(law.y) <= mesh.shape[a]:
            sums = np.moveaxis(np.tensordot(law.table + FLOOR, sums, (1, a)), 0, a)
            weighing[a] = _output_axis(law.y, a)
        else:
            gain = f"v[{mesh.dim + a}]" if fades else "1.0"
            weighing[a] = _input_axis(law, prefix, f"{name}_likelihood{a + 1}", mesh, a, gain)
    return sums, weighing, decoder.uses if fades else 0


def _spline_axis(mesh: Mesh, a: int) -> Routine:
    """Return the four cubic B-splines about the input."""
    last = mesh.shape[a] - 2
    body = f"""
        double t = (v[{a}] - ({float(mesh.start[a])!r})) / {float(mesh.step[a])!r}, s;
        if (t < 1.0) t = 1.0;
        if (t > {last}.0) t = {last}.0;
        first[{a}] = (t < {last}.0 ? (long)t : {last - 1}) - 1;
        count[{a}] = 4;
        t -= (double)(first[{a}] + 1);
        s = 1.0 - t;
        weights[{a}][0] = s * s * s / 6.0;
        weights[{a}][1] = 2.0 / 3.0 + t * t * (t / 2.0 - 1.0);
        weights[{a}][2] = 2.0 / 3.0 + s * s * (s / 2.0 - 1.0);
        weights[{a}][3] = t * t * t / 6.0;
    """
    return Routine("", body, 0)


def _output_axis(y: np.ndarray, a: int) -> Routine:
    """Return the nearest of a few evenly spaced outputs `y`, over which the table runs."""
    last = len(y) - 1
    body = f"""
        const double t = (v[{a}] - ({float(y[0])!r})) / {float(y[1] - y[0])!r} + 0.5;
        first[{a}] = t < 0.0 ? 0 : t < {last}.0 ? (long)t : {last};
        count[{a}] = 1;
        weights[{a}][0] = 1.0;
    """
    return Routine("", body, 0)


def _input_axis(
    law: ByOutput | ByNoise, prefix: str, name: str, mesh: Mesh, a: int, gain: str
) -> Routine:
    """Return the likelihood of each channel input. `gain` is an expression."""
    chance, u = likelihood(law, prefix, name), "(double)i"
    lines = [f"double heard = v[{a}];"]
    if isinstance(law, ByNoise):
        u = f"{gain} * ({float(mesh.start[a])!r} + {float(mesh.step[a])!r} * (double)i)"
        low, high = f"{law.low!r} - {gain} * {law.span!r}", f"{law.high!r} + {gain} * {law.span!r}"
        lines += [f"if (heard < {low}) heard = {low};", f"if (heard > {high}) heard = {high};"]
    lines += [
        f"count[{a}] = {mesh.shape[a]};",
        f"for (i = 0; i < count[{a}]; i++) weights[{a}][i] = {name}(heard, {u}) + {FLOOR!r};",
    ]
    return chance._replace(body="\n".join(lines))


def likelihood(law: ByOutput | ByNoise, prefix: str, name: str) -> Routine:
    """Return, as tables, the function `name(y, u)`. Under `ByOutput`, u is the input's index."""
    rows, columns = law.table.shape
    place = "double t = v[0], start, left;\n        const long column = (long)v[1];"
    if isinstance(law, ByNoise):
        outer, full = repr(law.outer), repr(law.full)
        place = f"""const double held = v[0] < -{full} ? -{full} : v[0] > {full} ? {full} : v[0];
        const long column = held < -{outer} ? 1 : held > {outer} ? 2 : 0;
        double t = held - v[1], start, left;"""
    body = f"""
        {place}
        long low = 0, high = {rows - 1};
        if (t <= (double){name}_knots(low))
            return (double){name}_values(column);
        if (t >= (double){name}_knots(high))
            return (double){name}_values(high * {columns} + column);
        while (high - low > 1) {{
            const long middle = low + (high - low) / 2;
            if (t < (double){name}_knots(middle)) high = middle; else low = middle;
        }}
        start = (double){name}_knots(low);
        t = (t - start) / ((double){name}_knots(high) - start);
        left = (double){name}_values(low * {columns} + column);
        chance[0] = left + t * ((double){name}_values(high * {columns} + column) - left);
    """
    stored = device.tables(prefix, name, "float", knots=law[0], values=law.table)
    code = function(name, [("double", "y", 1), ("double", "u", 1)], ("double", "chance", 1), body)
    return stored._replace(tables=f"{stored.tables}\n{code}")
