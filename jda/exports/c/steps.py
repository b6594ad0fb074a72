"""A stream's steps in C: the count that chooses the map, and the calls of a decoder."""

import math
import textwrap
from collections.abc import Sequence

from jda.codes.stream_decoder import StreamDecoder
from jda.codes.stream_encoder import StreamEncoder
from jda.errors import InputError
from jda.exports.c.syntax import is_finite

MOST_STEPS = 256  # that a byte tells apart


def map_index(step: str, maps: int, lead: int) -> str:
    """Return the expression for the map that serves at `step`, an unsigned long."""
    cycling = f"({step} - {lead}UL) % {maps - lead}UL"
    return f"({step} < {lead}UL ? {step} : {lead}UL + {cycling})" if lead else f"{step} % {maps}UL"


def next_step(prefix: str, encoders: Sequence[StreamEncoder]) -> str:
    """Return the function that advances a count for all of these encoders, and never overflows."""
    lead = max(each.lead for each in encoders)
    count = lead + math.lcm(*(len(each.cycle) for each in encoders))
    if count > MOST_STEPS:
        raise InputError(f"the maps repeat after {count} steps, too many to count in a byte")
    code = f"""
        #define {prefix.upper()}_STEPS {count}
        /* The count after `step`. It gives the maps of step + 1, but stays under {count}. */
        static inline uint8_t {prefix}_next_step(unsigned long step)
        {{
            const unsigned long following = {map_index("step", count, lead)} + 1UL;
            return (uint8_t)(following < {count}UL ? following : {lead}UL);
        }}
    """
    return textwrap.dedent(code).strip()


def calls(
    decoder: StreamDecoder, prefix: str, fields: str, start: str, functions: Sequence[str]
) -> list[str]:
    """Return the state's type, the decoder's own `functions`, and what a receiver calls.

    Args:
        fields, start: The state's members beside the counts, and the lines that set them, which
            may use i and j.
        functions: These end with `prefix_filter_advance(f, maps, y, gain, gap, estimate)`.
    """
    name, n, fades = f"{prefix}_filter", decoder.source.mean.size, decoder.channel.fades
    given = ["y", "gain"] if fades else ["y"]
    if n > 1:
        received = ", ".join(f"const double {each}[{n}]" for each in given)
        result, out, at, sensor = "void", f", double estimate[{n}]", "[i]", "int sensor, "
        next_output = f"{name}_after(f, {', '.join(given)}, 1.0, estimate);"
    else:
        received = ", ".join(f"double {each}" for each in given)
        result, out, at, sensor = "double", "", "", ""
        next_output = f"return {name}_after(f, {', '.join(given)}, 1.0);"
    state = f"""
        /* All that a filter remembers, and its room to work. */
        typedef struct {{
            unsigned long step[{n}];
            {_nested(fields)}
        }} {name};
    """
    code = f"""
        /* Start a receiver that has heard nothing, and hears the step `first` next. */
        static inline void {name}_init({name} *f, unsigned long first)
        {{
            int i, j;
            for (j = 0; j < {n}; j++) f->step[j] = first;
            {_nested(start)}
        }}

        /* Take the count that came with a packet, before its y: the sensor may have restarted. */
        static inline void {name}_set_step({name} *f, {sensor}unsigned long step)
        {{
            f->step[{"sensor" if n > 1 else 0}] = step;
        }}

        /* The estimate from y, which comes `gap` usual intervals after the last. NaN is lost. */
        static inline {result} {name}_after({name} *f, {received}, double gap{out})
        {{
            const double wait = {is_finite(prefix, "gap")} && gap >= 0.0 ? gap : 1.0;
            double outputs[{n}], gains[{n}]{"" if n > 1 else ", estimate[1]"};
            long maps[{n}];
            int i;
            for (i = 0; i < {n}; i++) {{
                outputs[i] = y{at};
                gains[i] = {f"gain{at}" if fades else 1.0};
                maps[i] = (long)({map_index("f->step[i]", decoder.maps, decoder.lead)});
                f->step[i] = {prefix}_next_step(f->step[i]);
            }}
            {name}_advance(f, maps, outputs, gains, wait, estimate);
            return{"" if n > 1 else " estimate[0]"};
        }}

        /* The estimate from the next output y. Give NaN for a lost packet. */
        static inline {result} {name}_step({name} *f, {received}{out})
        {{
            {next_output}
        }}
    """
    return [textwrap.dedent(each).strip() for each in (state, *functions, code)]


def _nested(lines: str) -> str:
    return textwrap.indent(textwrap.dedent(lines), 12 * " ").strip()
