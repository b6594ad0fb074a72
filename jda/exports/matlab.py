"""A design as a `.mat` file. `docs/matlab.md` describes it."""

import io
import json
import struct
import sys
from collections.abc import Sequence

from scipy.io import savemat

from jda.exports.sensors import sensors
from jda.exports.structs import Struct, cell
from jda.exports.writers import DECODERS, ENCODERS, writer
from jda.measuring.solution import Solution
from jda.problems.base import OneReceiver

INT8, INT32, UINT32, MATRIX, UTF16, UTF32 = 1, 5, 6, 14, 17, 18  # the format's types of element
CELL, CHAR = 1, 4  # and its classes of array


def mat_file(design: Solution, decoder: bool = True, sender: int | None = None) -> bytes:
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
    return file.getvalue() + _cell_of_texts("columns", design.report.get("columns", []))


def _cell_of_texts(name: str, texts: Sequence[str]) -> bytes:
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
    flags = _element(UINT32, struct.pack("=2I", kind, 0))
    dimensions = _element(INT32, struct.pack("=2i", *shape))
    return _element(MATRIX, flags + dimensions + _element(INT8, name.encode()) + content)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=2I", kind, len(content)) + content + bytes(-len(content) % 8)
