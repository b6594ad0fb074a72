"""What a small processor has room for: tables in flash, and doubles of 32 bits.

An AVR copies plain constants into its few kilobytes of RAM.
"""

import textwrap

import numpy as np
from numpy.typing import ArrayLike

from jda.codes.decoder import Decoder
from jda.exports.c.syntax import Part, Routine, literals
from jda.exports.sensors import readings
from jda.measuring.solution import Solution

MOST_AVR_BYTES = 32_767  # of one object there, and well within the 64 kB that a pointer reaches
AVR_BYTES = {"float": 4, "double": 4, "long": 4, "int32_t": 4, "uint8_t": 1}
_PER_LINE = {"float": 6, "double": 4, "long": 12, "int32_t": 7, "uint8_t": 16}

FLOAT_STEP = 0.02  # a float serves if its spacing is at most this share of the error
SPACING = np.finfo(np.float32).eps


def macros(prefix: str) -> str:
    """Return the definitions that `tables` rests on."""
    macro = prefix.upper()
    code = f"""
        #ifdef __AVR__
        #include <avr/io.h>
        #include <avr/pgmspace.h>
        #define {macro}_FLASH PROGMEM
        #else
        #define {macro}_FLASH
        #endif
    """
    return textwrap.dedent(code).strip()


def tables(prefix: str, name: str, kind: str, **arrays: ArrayLike) -> Routine:
    """Return flat tables of one C type, each with the function `name_key(i)` that reads it."""
    parts = [_table(prefix, f"{name}_{key}", kind, values) for key, values in arrays.items()]
    return Routine("\n".join(parts), "", AVR_BYTES[kind] * sum(map(np.size, arrays.values())))


def _table(prefix: str, name: str, kind: str, values: ArrayLike) -> str:
    cells, width = literals(kind, values), _PER_LINE[kind]
    rows = [", ".join(cells[i : i + width]) for i in range(0, len(cells), width)]
    body = rows[0] if len(rows) == 1 else "\n    " + ",\n    ".join(rows) + "\n"
    entry = f"&{name}_table[i]"
    from_flash = {
        "float": f"return pgm_read_float({entry});",
        "double": f"double x;\n    memcpy_P(&x, {entry}, sizeof x);\n    return x;",
        "uint8_t": f"return pgm_read_byte({entry});",
    }.get(kind, f"return ({kind})pgm_read_dword({entry});")
    lines = [
        f"static const {kind} {name}_table[{len(cells)}] {prefix.upper()}_FLASH = {{{body}}};",
        f"static inline {kind} {name}(long i)\n{{",
        f"#ifdef __AVR__\n    {from_flash}",
        f"#else\n    return {name}_table[i];",
        "#endif\n}",
    ]
    return "\n".join(lines)


def guard(size: int, advice: str) -> list[str]:
    """Return what stops a build for any AVR if tables of this many bytes are too large for it."""
    if size <= MOST_AVR_BYTES:
        return []
    cause = f"The tables take {size:,} bytes, and the limit on AVR is {MOST_AVR_BYTES:,}"
    return [f'#ifdef __AVR__\n#error "{cause}: {advice}."\n#endif']


def device_guard(decoder: Part, advice: str) -> str:
    """Return what stops a build for an AVR that is too small for a decoder.

    Nothing else would, since a stack overflows in silence. A quarter of the RAM is left free.
    """
    size, scratch = decoder.size + decoder.program, decoder.scratch
    advice = f"{advice}, or use a larger processor"
    lines = [
        "#ifdef __AVR__",
        f"#if {size}L > FLASHEND",
        f'#error "The decoder takes {size:,} bytes, too much for this flash: {advice}."',
        f"#elif {scratch}L * __SIZEOF_DOUBLE__ > (RAMEND - RAMSTART + 1L) / 4 * 3",
        f'#error "The decoder works in {4 * scratch:,} bytes, too much for this RAM: {advice}."',
        "#endif",
        "#endif",
    ]
    return "\n".join(lines)


def wide_readings(design: Solution) -> np.ndarray:
    """Say for each coordinate of the source whether rounding it to a float would add error."""
    mean, deviation, error = readings(design)
    return SPACING * (np.abs(mean) + 3 * deviation) > FLOAT_STEP * error


def reading_type(design: Solution) -> str:
    return "double" if wide_readings(design).any() else "float"


def wide_estimates(design: Solution) -> bool:
    """Say whether rounding the estimates to floats would add error."""
    if not isinstance(design.decoder, Decoder):  # the others estimate the readings themselves
        return False
    rounding = design.problem.weights @ (SPACING * design.decoder.offset) ** 2
    return bool(rounding > FLOAT_STEP**2 * design.report["distortion"])


def double_guard(name: str, advice: str) -> str:
    """Return what stops a build where double is narrow: in words under GCC, else by a bad size."""
    lines = [
        "#if defined(__SIZEOF_DOUBLE__) && __SIZEOF_DOUBLE__ < 8",
        f'#error "These values are too far from zero for a 32-bit double: {advice}."',
        "#else",
        f"typedef char {name}_needs_a_64_bit_double[sizeof(double) > sizeof(float) ? 1 : -1];",
        "#endif",
    ]
    return "\n".join(lines)
