"""Sensors that keep a reading, in C: pre-emphasis, and DPCM in integers alone."""

import math
import textwrap
from typing import cast

import numpy as np

from jda.codes.dpcm import EMPHASIS_BITS, DpcmDecoder, DpcmEncoder
from jda.codes.stream_encoder import EmphasisEncoder
from jda.exports.c import device, senders, steps
from jda.exports.c.syntax import Part, comment, is_finite, literals
from jda.exports.sensors import Counts
from jda.measuring.solution import Solution

KEPT_BITS, TABLE_BITS = 62 - EMPHASIS_BITS, 30
REACH = 16  # times the largest level: readings further from the mean count as that far


def emphasis_encoder(sensor: EmphasisEncoder, form: senders.Signature) -> Part:
    """Return the encoder of readings with pre-emphasis."""
    prefix, (real, _) = form.prefix, form.parameter
    table = device.tables(prefix, form.name, "double", emphasis=sensor.emphasis)
    body = f"""
        const {real} mean = ({real}){literals("double", sensor.mean)[0]};
        {real} forecast;
        if (!{is_finite(prefix, "x")}) return {prefix.upper()}_NAN;
        forecast = ({real}){form.name}_emphasis(map) * ((s->keeps ? s->kept : x) - mean);
        s->kept = x;
        s->keeps = 1;
        return {form.name}_maps(x - forecast, (unsigned long)map);
    """
    own = _maps(sensor, form)
    tables = Part([*own.paragraphs, table.tables], own.size + table.size)
    return _with_state(sensor, form, real, tables, body)


def _maps(sensor: EmphasisEncoder, form: senders.Signature) -> Part:
    """Return the function `name_maps`, which is the encoder without its memory."""
    purpose = "The maps, given the reading less its forecast."
    own = form._replace(name=f"{form.name}_maps", purpose=purpose)
    return senders.cycle(sensor.memoryless, own)


def _state_name(form: senders.Signature) -> str:
    """Return the name of a sensor's state, such as jda_encoder or jda_encoder2."""
    number = form.name.removeprefix(f"{form.prefix}_encode").removesuffix("_count")
    return f"{form.prefix}_encoder{number}"


def _with_state(
    sensor: EmphasisEncoder, form: senders.Signature, kept: str, tables: Part, body: str
) -> Part:
    """Return the `tables`, and then a sensor's state and functions.

    `body` finds the state in s and the index of the step's map in map, and returns the input.
    """
    name = _state_name(form)
    code = f"""
        /* All that the sensor remembers. Send `step` with each packet, as it is before encoding. */
        typedef struct {{
            {kept} kept;
            uint8_t step, keeps;
        }} {name};

        /* Start a sensor that has kept nothing, and sends the step `first` next. */
        static inline void {name}_init({name} *s, unsigned long first)
        {{
            s->kept = 0;
            s->step = (uint8_t)({steps.map_index("first", len(sensor.maps), sensor.lead)});
            s->keeps = 0;
        }}
    """
    lines = [
        comment(form.purpose),
        f"static inline {form.result} {name}_step({name} *s, {' '.join(form.parameter)})",
        "{",
        "    const long map = s->step;",
        f"    s->step = {form.prefix}_next_step(s->step);",
        textwrap.indent(textwrap.dedent(body).strip(), "    "),
        "}",
    ]
    return Part([*tables.paragraphs, textwrap.dedent(code).strip(), "\n".join(lines)], tables.size)


def encoder(sensor: DpcmEncoder, form: senders.Signature) -> Part:
    """Return the encoder of counts, and the call that stands for a missing reading."""
    name, fading = _state_name(form), ""
    if sensor.emphasis.any():
        tables, body = _quantizer(sensor, form)
        fading = f"s->kept = s->kept * {form.name}_emphasis(s->step) / {1 << EMPHASIS_BITS}L;"
    else:  # a code that keeps nothing has won
        tables = _maps(sensor, form)
        body = f"return {form.name}_maps(count, (unsigned long)map);"
    skip = f"""
        /* Call this in place of {name}_step where a reading is missing. */
        static inline void {name}_skip({name} *s)
        {{
            {fading or "/* This code keeps nothing. */"}
            s->step = {form.prefix}_next_step(s->step);
        }}
    """
    part = _with_state(sensor, form, "int64_t", tables, body)
    return part._replace(paragraphs=[*part.paragraphs, textwrap.dedent(skip).strip()])


def _quantizer(sensor: DpcmEncoder, form: senders.Signature) -> tuple[Part, str]:
    """Return the tables and the body, in fixed point about the mean."""
    counts, name, words = cast(Counts, form.counts), form.name, sensor.levels.shape[1]
    size, centre = abs(counts.scale), float(sensor.mean - counts.offset) / counts.scale
    levels = sensor.levels / size
    edges = np.array([each.steps()[0][1:-1] - sensor.mean for each in sensor.maps]) / size
    largest = math.ceil(math.log2(max(np.abs(levels).max(), 1)))
    reach, whole = REACH << largest, round(centre)
    one = 1 << KEPT_BITS - reach.bit_length()
    unit = (one << largest) >> TABLE_BITS
    entries = {"edges": edges * one / unit, "levels": levels * one / unit}
    entries["emphasis"] = np.asarray(sensor.emphasis) * (1 << EMPHASIS_BITS)
    rounded = {key: values.round() for key, values in entries.items()}
    tables = device.tables(form.prefix, name, "int32_t", **rounded)
    body = f"""
        int64_t x = (int64_t)count - ({whole}LL), forecast;
        long cell = 0;
        x = (x < -{reach}LL ? -{reach}LL : x > {reach}LL ? {reach}LL : x) * {one}LL;
        x = {"-" if counts.scale < 0 else ""}(x - ({round((centre - whole) * one)}LL));
        forecast = (s->keeps ? s->kept : x) * {name}_emphasis(map) / {1 << EMPHASIS_BITS}L;
        for (x -= forecast; cell < {words - 1}; cell++)
            if (x < {name}_edges(map * {words - 1} + cell) * {unit}LL) break;
        s->kept = forecast + {name}_levels(map * {words} + cell) * {unit}LL;
        s->keeps = 1;
        return (uint8_t)cell;
    """
    units = comment(
        f"One count is {one} in what the sensor keeps, and {one / unit:g} in these tables."
    )
    return Part([f"{units}\n{tables.tables}"], tables.size), body


def decoder_code(decoder: DpcmDecoder, design: Solution, prefix: str) -> Part:
    """Return the receiver, with the calls of a filter."""
    name, (n, maps, words) = f"{prefix}_filter", decoder.levels.shape
    own = {"mean": decoder.source.mean, "emphasis": decoder.emphasis, "levels": decoder.levels}
    tables = device.tables(prefix, name, "double", **own)
    start = f"for (i = 0; i < {n}; i++) f->kept[i] = 0.0;"
    advance = f"""
        static inline void {name}_advance({name} *f, const long *maps, const double *y,
            const double *gain, double gap, double *estimate)
        {{
            int i;
            (void)gain, (void)gap;
            for (i = 0; i < {n}; i++) {{
                const long map = (long)i * {maps} + maps[i];
                f->kept[i] *= {name}_emphasis(map);
                if ({is_finite(prefix, "y[i]")} && y[i] >= 0.0 && y[i] < {words}.0)
                    f->kept[i] += {name}_levels(map * {words} + (long)y[i]);
                estimate[i] = {name}_mean(i) + f->kept[i];
            }}
        }}
    """
    calls = steps.calls(decoder, prefix, f"double kept[{n}];", start, [advance])
    return Part([tables.tables, *calls], tables.size, scratch=6 * n + 10)
