"""A C99 header as a whole: its order, its introduction and its guards."""

import re
import zlib

from jda.errors import InputError
from jda.exports.c import described, device, senders, steps
from jda.exports.c.syntax import Part, comment, nan_definitions
from jda.exports.sensors import counts_of, sensors, takes_counts
from jda.exports.writers import DECODERS, ENCODERS, writer
from jda.measuring.solution import Solution
from jda.problems.network import Network


def c_header(
    design: Solution,
    name: str,
    decoder: bool,
    sender: int | None,
    count_scale: float | None,
    count_offset: float | None,
) -> str:
    """Return the header's text. It allocates nothing and keeps no state of its own."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise InputError(f"the name must be a letter, then letters, digits or _, not {name!r}")
    macro, chosen = name.upper(), sensors(design, sender)
    if takes_counts(design):
        opening, receiving = ["#include <stdint.h>", device.macros(name)], [nan_definitions(name)]
        forms = [
            senders.digital(design, each, name, counts_of(design, each, count_scale, count_offset))
            for each in chosen
        ]
    else:
        typedef = f"typedef {device.reading_type(design)} {name}_reading;"
        once = _once(f"{macro}_READING", typedef, name)
        opening, receiving = [device.macros(name), nan_definitions(name), once], []
        form = described.form if isinstance(design.problem, Network) else senders.analog
        forms = [form(design, each, name) for each in chosen]
    if design.problem.sequential:
        opening.append(_once(f"{macro}_STEPS_H", steps.next_step(name, design.encoders), name))
    encoders = [design.encoders[each.number - 1] for each in chosen]
    written = [writer(ENCODERS, e).c(e, form) for e, form in zip(encoders, forms, strict=True)]
    size = sum(each.size for each in written)
    guard = f"{macro}_DESIGN_H" if sender is None else f"{macro}_SENDER{chosen[0].number}_H"
    advice = "export one sender with --sender" if len(chosen) > 1 else "use a larger processor"
    parts = [
        *opening,
        *device.guard(size, advice),
        *(paragraph for each in forms for paragraph in each.guards),
        *(paragraph for each in written for paragraph in each.paragraphs),
    ]
    if decoder:
        part = writer(DECODERS, design.decoder).c(design.decoder, design, name)
        receiving += _guarded(part, design, name, size)
        parts += [f"#ifndef {macro}_NO_DECODER", *receiving, "#endif"]
    body = _once(guard, "\n\n".join(parts), name)
    return f"{_introduction(design, macro, decoder)}\n\n{body}\n"


def _guarded(part: Part, design: Solution, prefix: str, encoder_bytes: int) -> list[str]:
    """Return a decoder's paragraphs, after what stops a build in which it would not work."""
    leave_out = f"define {prefix.upper()}_NO_DECODER, and decode elsewhere"
    guards = device.guard(encoder_bytes + part.size, leave_out)
    guards = guards or [device.device_guard(part, leave_out)]
    if device.wide_readings(design).any() or device.wide_estimates(design):
        guards.append(device.double_guard(f"{prefix}_decode", leave_out))
    return [*guards, *part.paragraphs]


def _once(guard: str, code: str, name: str) -> str:
    """Return `code` within an include guard, which refuses other code under the same guard."""
    checksum = f"0x{zlib.crc32(code.encode()):08X}UL"
    return (
        f"#ifndef {guard}\n#define {guard} {checksum}\n\n{code}\n\n"
        f"#elif ({guard} + 0) != {checksum}\n"
        f'#error "A different header has the prefix {name} too: export one with another --name"\n'
        "#endif"
    )


def _introduction(design: Solution, macro: str, decoder: bool) -> str:
    report, figures = design.report, f"SNR {design.snr_db:.2f} dB"
    if isinstance(design.problem, Network):
        kind, units = "source-channel", "Channel values are in those of the description."
    elif (channel := design.problem.channel).symbols:
        kind, units = "digital", f"Words count from 0 to {channel.symbols - 1}."
    else:
        figures += f" at CSNR {', '.join(f'{value:.2f}' for value in report['csnr_db'])} dB"
        kind = "analog"
        units = (
            f"Channel values are in units in which the noise has variance {channel.unit**2:.6g}."
        )
    if "held_out" in report:
        figures += f" on the fitted model, {report['held_out']['snr_db']:.2f} dB on held-out rows"
    paragraphs = [
        f"A zero-delay {kind} code, written by jda: {design.problem.setting}, "
        f"method {report['method']}. {figures}.",
        f"Readings and estimates are in the source's own units. {units}",
    ]
    if decoder:
        paragraphs.append(f"Define {macro}_NO_DECODER to leave out the decoder and its tables.")
    return comment(*paragraphs)
