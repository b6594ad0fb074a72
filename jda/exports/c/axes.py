"""How each kind of axis of a decoder's table weighs its points, in C.

The code for axis a reads `v`, fills `weights[a]`, and sets `first[a]` and `count[a]`.
"""

import numpy as np

from jda.exports.c import flash
from jda.exports.c.syntax import Routine, function
from jda.exports.likelihoods import FLOOR, ByNoise, ByOutput
from jda.grids.mesh import Mesh


def spline(mesh: Mesh, a: int) -> Routine:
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


def outputs(y: np.ndarray, a: int) -> Routine:
    """Return the nearest of a few evenly spaced outputs `y`, over which the table runs."""
    last = len(y) - 1
    body = f"""
        const double t = (v[{a}] - ({float(y[0])!r})) / {float(y[1] - y[0])!r} + 0.5;
        first[{a}] = t < 0.0 ? 0 : t < {last}.0 ? (long)t : {last};
        count[{a}] = 1;
        weights[{a}][0] = 1.0;
    """
    return Routine("", body, 0)


def inputs(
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
    stored = flash.tables(prefix, name, "float", knots=law[0], values=law.table)
    code = function(name, [("double", "y", 1), ("double", "u", 1)], ("double", "chance", 1), body)
    return stored._replace(tables=f"{stored.tables}\n{code}")
