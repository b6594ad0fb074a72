"""The receiver's part of a header: its guards, and a decoder's signature and comment."""

from collections.abc import Callable
from typing import TypeVar

from jda.exports.c import device
from jda.exports.c.senders import reading
from jda.exports.c.syntax import Part, Routine, comment, function
from jda.measuring.solution import Solution

D = TypeVar("D")


def guarded(part: Part, design: Solution, prefix: str, encoder_bytes: int) -> list[str]:
    """Return a decoder's paragraphs, after what stops a build in which it would not work."""
    leave_out = f"define {prefix.upper()}_NO_DECODER, and decode elsewhere"
    guards = device.guard(encoder_bytes + part.size, leave_out)
    guards = guards or [device.device_guard(part, leave_out)]
    if device.wide_readings(design).any() or device.wide_estimates(design):
        guards.append(device.double_guard(f"{prefix}_decode", leave_out))
    return [*guards, *part.paragraphs]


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
