"""Numbers, tables, comments, signatures and NaN in C99."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError

Argument = tuple[str, str, int]  # C type, name, count
MOST_NUMBERS = 10_000_000  # in the tables of one routine


class Routine(NamedTuple):
    """A function's tables and body, and what it needs on an AVR.

    Attributes:
        size: The bytes of its tables.
        scratch: The doubles that it works in.
        program: About the bytes of its code, with the floating-point routines.
    """

    tables: str
    body: str
    size: int
    scratch: int = 0
    program: int = 3000


class Part(NamedTuple):
    """Finished paragraphs of a header, with their needs as in a `Routine`."""

    paragraphs: list[str]
    size: int
    scratch: int = 0
    program: int = 3000


def joined(*routines: Routine, body: str = "", scratch: int = 0) -> Routine:
    """Return the routine that has the tables of all these, and this body."""
    tables = "\n".join(each.tables for each in routines if each.tables)
    return Routine(tables, body, sum(each.size for each in routines), scratch)


def literals(kind: str, values: ArrayLike) -> list[str]:
    """Return the shortest constants that give back these values in that type."""
    flat = np.ravel(values)
    if kind not in ("float", "double"):
        return [str(int(value)) for value in flat]
    limits = np.finfo(np.float32)
    flat = np.where(np.abs(flat) < limits.tiny, 0, flat)  # a double, too, may have 32 bits
    if kind == "double":
        return [repr(float(value)) for value in flat]
    if np.abs(flat).max() > limits.max:
        raise InputError("the design holds numbers too large for a C float: use other units")
    return [f"{value!s}f" for value in flat.astype(np.float32)]


def comment(*paragraphs: str) -> str:
    """Return a block comment that no text can end, nest in, or splice to the next line.

    >>> comment("a */ b ??/")
    '/* a * / b ? ?/ */'
    """
    lines: list[str] = []
    for paragraph in paragraphs:
        text = "".join(c if c.isprintable() else " " for c in paragraph).replace("\\", "/")
        text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
        lines += [*textwrap.wrap(text, 90), ""]
    return "/* " + "\n * ".join(lines[:-1]).replace(" * \n", " *\n") + " */"


def function(name: str, inputs: Sequence[Argument], output: Argument, body: str) -> str:
    """Return a function that takes and returns single values as such, and several as arrays.

    `body` finds all inputs in one array `v`, and fills the output's array.
    """
    kind, result, count = output
    parameters = [f"{k} {n}" if c == 1 else f"const {k} {n}[{c}]" for k, n, c in inputs]
    cells = [n if c == 1 else f"{n}[{i}]" for _, n, c in inputs for i in range(c)]
    lines = textwrap.wrap(f"const {inputs[-1][0]} v[{len(cells)}] = {{{', '.join(cells)}}};", 92)
    work = textwrap.dedent(body).strip().splitlines()
    if count == 1:
        lines += [f"{kind} {result}[1];", *work, f"return {result}[0];"]
    else:
        parameters.append(f"{kind} {result}[{count}]")
        lines += work
    head = f"static inline {kind if count == 1 else 'void'} {name}({', '.join(parameters)})"
    return "\n".join([head, "{", *(f"    {line}" for line in lines), "}"])


def nan_definitions(prefix: str) -> str:
    """Return what `is_nan` and `is_finite` rest on.

    Under `-ffast-math` a compiler drops `x != x` and `isnan`, so these go by the bits.
    """
    macro = prefix.upper()
    code = f"""
        #ifndef {macro}_IS_NAN
        #include <stdint.h>

        /* NaN is told by its bits, since -ffast-math removes every other test for it. */
        typedef union {{ float value; uint32_t bits; }} {prefix}_float_bits;

        static inline uint32_t {prefix}_magnitude_bits(float x)
        {{
            volatile {prefix}_float_bits stored;
            stored.value = x;
            return stored.bits & 0x7fffffffu;
        }}

        static inline float {prefix}_nan(void)
        {{
            volatile {prefix}_float_bits stored;
            stored.bits = 0x7fc00000u;
            return stored.value;
        }}

        #define {macro}_NAN {prefix}_nan()
        #define {macro}_IS_NAN(x) ({prefix}_magnitude_bits((float)(x)) > 0x7f800000u)
        #define {macro}_IS_FINITE(x) ({prefix}_magnitude_bits((float)(x)) < 0x7f800000u)
        #endif
    """
    return textwrap.dedent(code).strip()


def is_nan(prefix: str, *values: str) -> str:
    """Return the test whether any of these expressions is NaN.

    >>> is_nan("jda", "y", "z")
    'JDA_IS_NAN(y) || JDA_IS_NAN(z)'
    """
    return " || ".join(f"{prefix.upper()}_IS_NAN({value})" for value in values)


def is_finite(prefix: str, value: str) -> str:
    """Return the test whether an expression is a number within the range of a float."""
    return f"{prefix.upper()}_IS_FINITE({value})"


def unless_nan(prefix: str, values: list[str], result: tuple[str, str, int], body: str) -> str:
    """Return a body for `syntax.function` that gives NaN where any of `values` is NaN."""
    if not values:
        return body
    kind, name, count = result
    lines = [
        f"if ({is_nan(prefix, *values)}) {{",
        *(f"    {name}[{k}] = ({kind}){prefix.upper()}_NAN;" for k in range(count)),
        "} else {",
        textwrap.indent(textwrap.dedent(body).strip(), "    "),
        "}",
    ]
    return "\n".join(lines)
