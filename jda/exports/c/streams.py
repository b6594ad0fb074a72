"""A stream's filter in C, step for step as in Python."""

import textwrap

import numpy as np

from jda.codes.filter import LEAST_EVIDENCE, LEAST_VARIANCE, Filter
from jda.exports.c import device, steps
from jda.exports.c.decoder import likelihood
from jda.exports.c.syntax import Part, Routine, comment, is_finite, joined
from jda.exports.likelihoods import ByNoise, for_filter
from jda.measuring.solution import Solution

ERFC = """
    /* avr-libc has no erfc. For x > 0, this is its series or its continued fraction. */
    static inline double NAME(double x)
    {
    #ifdef __AVR__
        double sum = x;
        int k;
        if (x > 9.0) return 0.0;
        if (x < 1.5) {
            for (k = 16; k > 0; k--) sum = x + sum * x * x / (k + 0.5);
            return 1.0 - 1.12837917 * exp(-x * x) * sum;
        }
        for (k = 24; k > 0; k--) sum = x + 0.5 * k / sum;
        return 0.564189584 * exp(-x * x) / sum;
    #else
        return erfc(x);
    #endif
    }
"""


def filter_code(decoder: Filter, design: Solution, prefix: str) -> Part:
    """Return the filter: its tables, its state and its functions."""
    name, source = f"{prefix}_filter", decoder.source
    (_, cells, split), reach = decoder.inputs.shape, decoder.reach
    nodes, start, cell = cells * split, float(decoder.start), float(decoder.cell)
    chance, fades = _likelihood(decoder, prefix, f"{name}_likelihood"), decoder.channel.fades
    faded = "gain[0] * u" if fades else "u"
    arrived = " && ".join(is_finite(prefix, each) for each in ("y[0]", "gain[0]"))
    rho, belief = float(source.rho), decoder.init().belief
    tables = joined(
        chance,
        device.tables(prefix, name, "float", inputs=decoder.inputs, ignorance=belief),
        device.tables(
            prefix, name, "double", weights=source.weights, spreads=source.spreads / cell
        ),
    )
    offset = f"({start!r} + (double)i * {cell / split!r})"
    sign = f" * cos({np.pi!r} * gap)" if rho < 0 else ""
    fields = f"""
        double belief[{nodes}], prior[{nodes}], mass[{cells + 1}], moved[{cells + 1}];
        double taps[{reach + 1}];
    """
    ignorant = f"for (i = 0; i < {nodes}; i++) f->belief[i] = (double){name}_ignorance(i);"
    advance = f"""
        static inline void {name}_advance({name} *f, const long *maps, const double *y,
            const double *gain, double gap, double *estimate)
        {{
            const double size = pow({abs(rho)!r}, pow(gap, {float(source.growth)!r}));
            const double rho = size{sign}, widening = (1.0 - size * size) / {1 - rho**2!r};
            const int arrived = {arrived};
            double blur = {1 / 12 + (1 - split**-2) / 6!r}, kept = 0.0, evidence = 0.0;
            double total = 0.0, moment = 0.0;
            long i, k;
            for (i = 0; i <= {cells}; i++) f->mass[i] = f->moved[i] = 0.0;
            for (i = 0; i < {nodes}; i++) {{
                const double drifted = (rho * {offset} - ({start!r})) / {cell!r};
                const double place = fmin(fmax(drifted, 0.0), {cells}.0);
                const long left = place < {cells}.0 ? (long)place : {cells - 1};
                const double share = place - (double)left;
                f->mass[left] += f->belief[i] * (1.0 - share);
                f->mass[left + 1] += f->belief[i] * share;
                blur += (double){name}_ignorance(i) * share * (1.0 - share);
            }}
            for (i = 0; i <= {reach}; i++) f->taps[i] = 0.0;
            for (k = 0; k < {len(source.weights)}; k++) {{
                const double variance = {name}_spreads(k) * {name}_spreads(k) * widening - blur;
                const double width = sqrt(2.0 * fmax(variance, {LEAST_VARIANCE!r}));
                double nearer = 1.0;
                for (i = 0; i <= {reach}; i++) {{
                    const double beyond = {name}_erfc(((double)i + 0.5) / width);
                    f->taps[i] += {name}_weights(k) * (nearer - beyond) * (i ? 0.5 : 1.0);
                    nearer = beyond;
                }}
            }}
            for (i = 0; i <= {cells}; i++)
                for (k = i > {reach} ? i - {reach} : 0; k <= i + {reach} && k <= {cells}; k++)
                    f->moved[i] += f->mass[k] * f->taps[k > i ? k - i : i - k];
            for (i = 0; i < {nodes}; i++) {{
                const double part = (double)(i % {split}) / {split}.0;
                const double *ends = f->moved + i / {split};
                kept += f->prior[i] = (ends[0] * (1.0 - part) + ends[1] * part) / {split}.0;
            }}
            for (i = 0; i < {nodes}; i++) {{
                const double u = (double){name}_inputs(maps[0] * {nodes} + i);
                f->prior[i] += fmax(1.0 - kept, 0.0) * (double){name}_ignorance(i);
                f->prior[i] += {float(decoder.restart) / nodes!r};
                f->belief[i] = arrived ? f->prior[i] * {name}_likelihood(y[0], {faded}) : 0.0;
                evidence += f->belief[i];
            }}
            for (i = 0; i < {nodes}; i++) {{
                if (evidence <= {LEAST_EVIDENCE!r}) f->belief[i] = f->prior[i];
                total += f->belief[i];
                moment += f->belief[i] * {offset};
            }}
            for (i = 0; i < {nodes}; i++) f->belief[i] /= total;
            estimate[0] = {float(source.mean)!r} + moment / total;
        }}
    """
    paragraphs = [
        "#include <math.h>",
        comment(f"The filter's tables, {tables.size:,} bytes.") + f"\n{tables.tables}",
        textwrap.dedent(ERFC).strip().replace("NAME", f"{name}_erfc"),
        *steps.calls(decoder, prefix, fields, ignorant, [advance]),
    ]
    return Part(paragraphs, tables.size, scratch=2 * (nodes + cells) + reach + 40, program=5000)


def _likelihood(decoder: Filter, prefix: str, name: str) -> Routine:
    """Return, as tables, the function `name(y, u)` for any input u that the stream sends."""
    law, u = for_filter(decoder)
    if isinstance(law, ByNoise) or decoder.channel.symbols:
        return likelihood(law, prefix, name)
    code = f"""
        static inline double {name}(double y, double u)
        {{
            const double place = (u - ({float(u[0])!r})) / {float(u[1] - u[0])!r};
            const double left = fmin(fmax(floor(place), 0.0), {len(u) - 2}.0);
            const double chance = {name}_column(y, left);
            return chance + (place - left) * ({name}_column(y, left + 1.0) - chance);
        }}
    """
    between = Routine(textwrap.dedent(code).rstrip(), "", 0)
    return joined(likelihood(law, prefix, f"{name}_column"), between)
