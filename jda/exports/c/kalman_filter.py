"""A stream's multi-hypothesis Kalman filter in C, step for step as in Python."""

import textwrap

import numpy as np

from jda.codes import kalman_filter as python
from jda.codes.kalman import IMPOSSIBLE, LEAST_WEIGHT
from jda.codes.kalman_filter import KalmanFilter
from jda.exports.c import device, steps
from jda.exports.c.successive import hearing
from jda.exports.c.syntax import Part, Routine, comment, joined
from jda.measuring.solution import Solution
from jda.problems.markov import LEAST_RHO


def filter_code(decoder: KalmanFilter, design: Solution, prefix: str) -> Part:
    """Return the filter: its tables, its state and its functions."""
    name, law, tables = f"{prefix}_filter", decoder.source, _tables(decoder, prefix)
    n, count, size = law.sensors, decoder.hypotheses, len(decoder.covariance)
    components = law.weights.shape[1]
    fields = f"""
        {name}_belief belief;
        double renewed[{n}], evidence[{n}], moved[{max(size, count)}][{size}];
        int alone;
    """
    start = f"""
        for (i = 0; i < {size}; i++)
            for (j = 0; j < {size}; j++)
                f->belief.covariance[i][j] = {name}_covariance((long)i * {size} + j);
        for (i = 0; i < {count}; i++) {{
            f->belief.costs[i] = i ? {IMPOSSIBLE!r} : 0.0;
            for (j = 0; j < {size}; j++) f->belief.means[i][j] = 0.0;
        }}
        for (i = 0; i < {n}; i++) f->renewed[i] = 1.0, f->evidence[i] = 0.0;
        f->alone = 1;
    """
    functions = [_predicted(decoder, name)]
    if count > 1:
        functions.append(_tidied(decoder, name))
    paragraphs = [
        "#include <math.h>\n#include <string.h>",
        comment(f"The filter's tables, {tables.size:,} bytes.") + f"\n{tables.tables}",
        _update(name, count, size, components),
        *steps.calls(decoder, prefix, fields, start, [*functions, _advance(decoder, name)]),
    ]
    scratch = (size + max(size, count) + 2 * count + components + 8) * size + 20 * count + 10 * n
    return Part(paragraphs, tables.size, scratch + 60, program=14_000)


def _tables(decoder: KalmanFilter, prefix: str) -> Routine:
    law, name = decoder.source, f"{prefix}_filter"
    demappers = [each for own in decoder.demappers for each in own]
    lookups = [each for demapper in demappers for each in demapper.lookups]
    own = ("mean", "deviation", "rho", "growth", "coefficients", "noise_gain", "weights", "spreads")
    reals = {key: getattr(law, key) for key in own}
    reals |= {key: [getattr(each, key) for each in demappers] for key in ("period", "emphasis")}
    reals |= {
        "covariance": decoder.covariance,
        "lost_share": np.ones(law.sensors) if decoder.lost_share is None else decoder.lost_share,
        "partners": decoder.partners,
    }
    margin = python.UNEXPLAINED * float(decoder.channel.unit)
    return joined(
        device.tables(prefix, name, "double", **reals),
        hearing(lookups, decoder.gains, prefix, name, margin),
    )


def _predicted(decoder: KalmanFilter, name: str) -> str:
    n, count, size = decoder.source.sensors, decoder.hypotheses, len(decoder.covariance)
    lags = n * decoder.source.order
    doubt = f"""for (i = 0; i < {n}; i++) {{
                const int k = {lags} + i;
                noise[i] = b->covariance[i][i] - 2.0 * b->covariance[i][k] + b->covariance[k][k];
                for (j = 0; j < {count}; j++)
                    noise[i] += exp(-b->costs[j]) * pow(b->means[j][i] - b->means[j][k], 2.0);
                noise[i] *= f->renewed[i] * (1.0 - f->renewed[i]);
            }}"""
    return f"""
        /* One step of the law, from the state `old`. */
        static inline void {name}_move(const {name} *f, const double *drift, const double *stays,
            const double *old, double *next)
        {{
            int i, j;
            for (i = 0; i < {n}; i++)
                for (next[i] = stays[i] * old[i], j = 0; j < {lags}; j++)
                    next[i] += drift[i] * {name}_coefficients(i * {lags} + j) * old[j];
            for (i = {n}; i < {size}; i++) {{
                const int own = i - {lags};
                next[i] = own < 0 ? old[i - {n}] : old[i] + f->renewed[own] * (old[own] - old[i]);
            }}
        }}

        /* The belief `gap` intervals on, and what that multiplies each innovation's variance by. */
        static inline void {name}_predict({name} *f, double gap, double *widening)
        {{
            {name}_belief *b = &f->belief;
            double drift[{n}], stays[{n}], noise[{n}] = {{0.0}}, column[{size}];
            int i, j;
            for (i = 0; i < {n}; i++) {{
                const double rho = fmax(fabs({name}_rho(i)), {LEAST_RHO!r});
                const double kept = pow(rho, pow(gap, {name}_growth(i)));
                widening[i] = (1.0 - kept * kept) / (1.0 - rho * rho);
                stays[i] = fmax(kept - rho, 0.0) / (1.0 - rho);
                drift[i] = fmin(kept / rho, 1.0 - stays[i]);
            }}
            {doubt if size > lags else "/* No sensor keeps a reading. */"}
            for (i = 0; i < {count}; i++) {name}_move(f, drift, stays, b->means[i], f->moved[i]);
            memcpy(b->means, f->moved, sizeof b->means);
            for (i = 0; i < {size}; i++)
                {name}_move(f, drift, stays, b->covariance[i], f->moved[i]);
            for (i = 0; i < {size}; i++) {{
                for (j = 0; j < {size}; j++) column[j] = f->moved[j][i];
                {name}_move(f, drift, stays, column, b->covariance[i]);
                if (i >= {lags}) b->covariance[i][i] += noise[i % {n}];
            }}
        }}
    """


def _tidied(decoder: KalmanFilter, name: str) -> str:
    n, count, size = decoder.source.sensors, decoder.hypotheses, len(decoder.covariance)
    return f"""
        /* Give each hypothesis's probability to the first one that is its twin. */
        static inline void {name}_merge({name}_belief *b, const double *weights)
        {{
            double merged[{count}] = {{0.0}};
            int p, heir, i;
            for (p = 0; p < {count}; p++) {{
                for (heir = 0; heir < p; heir++) {{
                    double distance = 0.0;
                    for (i = 0; i < {n}; i++) {{
                        const double apart = b->means[p][i] - b->means[heir][i];
                        distance += apart * apart / b->covariance[i][i];
                    }}
                    if (distance < {python.TWINS**2!r}) break;
                }}
                merged[heir] += weights[p];
            }}
            for (p = 0; p < {count}; p++)
                b->costs[p] = merged[p] > {LEAST_WEIGHT!r} ? -log(merged[p]) : {IMPOSSIBLE!r};
        }}

        /* Where the evidence of a slip is strong, let sensors forget where they are. `said` has
           each sensor's place, precision, period and emphasis. */
        static inline void {name}_restart({name} *f, double said[{n}][4])
        {{
            {name}_belief *b = &f->belief;
            double most = {python.ALARM!r}, misfit = -1.0, second = 0.0;
            double freed[{size}], mean[{size}];
            int slipped = -1, best = 0, worst = 0, alone, i, j;
            for (i = 0; i < {n}; i++) {{
                double excess = 0.0;
                for (j = 0; j < {n}; j++)
                    excess += {name}_partners(i * {n} + j) * (f->evidence[j] - {python.USUAL!r});
                if (excess > most) most = excess, slipped = i;
            }}
            if (slipped < 0) return;
            for (i = 1; i < {count}; i++)
                if (b->costs[i] < b->costs[best]) best = i;
            memcpy(mean, b->means[best], sizeof mean);
            for (i = 0; i < {n}; i++) {{
                double miss = said[i][0] - mean[i] + said[i][3] * mean[{size - n} + i];
                if (said[i][2] > 0.0) miss -= said[i][2] * floor(miss / said[i][2] + 0.5);
                miss *= miss * said[i][1] * {name}_partners(slipped * {n} + i);
                second = fmax(second, fmin(miss, misfit));
                if (miss > misfit) misfit = miss, worst = i;
                f->evidence[i] *= 1.0 - {name}_partners(slipped * {n} + i);
            }}
            alone = f->alone && misfit > {python.STANDS_OUT!r} * second;
            f->alone = !alone;
            for (i = 0; i < {size}; i++)
                freed[i] = alone ? i % {n} == worst : {name}_partners(slipped * {n} + i % {n});
            for (i = 0; i < {size}; i++) {{
                const long row = (long)worst * {size};
                for (j = 0; j < {size}; j++) {{
                    double prior = {name}_covariance(row + i) * {name}_covariance(row + j);
                    prior = {python.FAR!r} * prior + {name}_covariance((long)i * {size} + j);
                    b->covariance[i][j] *= (1.0 - freed[i]) * (1.0 - freed[j]);
                    b->covariance[i][j] += freed[i] * freed[j] * prior;
                }}
                for (j = 0; j < {count}; j++) b->means[j][i] = (1.0 - freed[i]) * mean[i];
            }}
            for (j = 0; j < {count}; j++) b->costs[j] = j ? {IMPOSSIBLE!r} : 0.0;
        }}
    """


def _advance(decoder: KalmanFilter, name: str) -> str:
    n, count, size = decoder.source.sensors, decoder.hypotheses, len(decoder.covariance)
    components = decoder.source.weights.shape[1]
    tidy = f"{name}_merge(&f->belief, weights);\n{name}_restart(f, said);"
    return f"""
        static inline void {name}_advance({name} *f, const long *maps, const double *y,
            const double *gain, double gap, double *estimate)
        {{
            {name}_measurement m;
            double widening[{n}], said[{n}][4], weights[{count}];
            int i, j;
            {name}_predict(f, gap, widening);
            for (i = 0; i < {n}; i++) {{
                const long map = (long)i * {decoder.maps} + maps[i];
                double surprise, width;
                {name}_hear(map, y[i], gain[i], &m.place, &m.precision);
                said[i][0] = m.place;
                said[i][1] = m.precision;
                said[i][2] = m.period = {name}_period(map);
                said[i][3] = {name}_emphasis(map);
                for (j = 0; j < {size}; j++) {{
                    m.gain[j] = j < {n} ? {name}_noise_gain(j * {n} + i) : 0.0;
                    m.observation[j] = j == i;
                }}
                m.observation[{size - n} + i] -= said[i][3];
                for (j = 0; j < {components}; j++) {{
                    m.weights[j] = {name}_weights(i * {components} + j);
                    m.variances[j] = pow({name}_spreads(i * {components} + j), 2.0) * widening[i];
                }}
                surprise = {name}_update(&f->belief, &m);
                width = m.period > 0.0 ? m.period : {python.WHOLE_RANGE!r};
                width *= sqrt(m.precision / {2 * np.pi!r});
                if (m.precision > 0.0) f->evidence[i] += surprise - log(width);
                f->evidence[i] = fmax(f->evidence[i], 0.0);
                f->renewed[i] = m.precision > 0.0 ? 1.0 : {name}_lost_share(i);
            }}
            {name}_marginal(f->belief.costs, {count}, weights);
            for (i = 0; i < {n}; i++) {{
                for (estimate[i] = 0.0, j = 0; j < {count}; j++)
                    estimate[i] += weights[j] * f->belief.means[j][i];
                estimate[i] = {name}_mean(i) + {name}_deviation(i) * estimate[i];
            }}
            {textwrap.indent(tidy, 12 * " ").strip() if count > 1 else "(void)said;"}
        }}
    """


def _update(name: str, count: int, size: int, components: int) -> str:
    """Return the types `name_belief` and `name_measurement`, and the functions on them."""
    tries = max(3 * count - 2, 1)
    code = f"""
        /* Hypotheses on the folds. A cost is minus the logarithm of a probability. */
        typedef struct {{
            double means[{count}][{size}], costs[{count}], covariance[{size}][{size}];
        }} {name}_belief;

        /* A mixture adds gain times itself to the state. Then observation . state is measured. */
        typedef struct {{
            double gain[{size}], weights[{components}], variances[{components}];
            double observation[{size}], place, precision, period;
        }} {name}_measurement;

        /* The cost of any of n cases. It writes the share of each. */
        static inline double {name}_marginal(const double *costs, int n, double *shares)
        {{
            double least = costs[0], total = 0.0;
            int i;
            for (i = 1; i < n; i++) least = fmin(least, costs[i]);
            for (i = 0; i < n; i++) total += shares[i] = exp(fmax(least - costs[i], -1000.0));
            for (i = 0; i < n; i++) shares[i] /= total;
            return least - log(total);
        }}

        static inline double {name}_dot(const double *left, const double *right)
        {{
            double sum = 0.0;
            int i;
            for (i = 0; i < {size}; i++) sum += left[i] * right[i];
            return sum;
        }}

        /* Each hypothesis tries its two nearest folds, and the first more. The likeliest stay. */
        static inline void {name}_branch({name}_belief *b, const {name}_measurement *m,
            const double *least, const double *precisions, double *misses)
        {{
            double tried[{tries}], costs[{tries}], ranks[{tries}], old[{count}][{size}];
            double lowest = {IMPOSSIBLE!r};
            unsigned char taken[{tries}];
            int k, c, p;
            memcpy(old, b->means, sizeof old);
            for (k = 0; k < {tries}; k++) {{
                const int nearness = k < {2 * count} ? k / {count} : k - {2 * count - 2};
                const int parent = k < {2 * count} ? k % {count} : 0;
                const int hops = (nearness + 1) / 2 * (nearness % 2 ? -1 : 1);
                double miss = misses[parent], own = {IMPOSSIBLE!r};
                miss -= m->period * floor(miss / m->period + 0.5);
                tried[k] = miss += (miss < 0.0 ? -m->period : m->period) * hops;
                costs[k] = m->precision <= 0.0 && nearness ? {IMPOSSIBLE!r} : b->costs[parent];
                for (c = 0; c < {components}; c++)
                    own = fmin(own, least[c] + precisions[c] / 2.0 * miss * miss);
                lowest = fmin(lowest, ranks[k] = costs[k] + own);
                taken[k] = 0;
            }}
            for (k = 0; k < {tries}; k++) ranks[k] = (double)(float)(ranks[k] - lowest);
            for (p = 0; p < {count}; p++) {{
                int best = -1;
                for (k = 0; k < {tries}; k++)
                    if (!taken[k] && (best < 0 || ranks[k] < ranks[best])) best = k;
                taken[best] = 1;
                misses[p] = tried[best];
                b->costs[p] = costs[best];
                memcpy(b->means[p], old[best < {2 * count} ? best % {count} : 0], sizeof old[0]);
            }}
        }}

        /* Kalman's update of every hypothesis. Returns the cost of the measurement. */
        static inline double {name}_update({name}_belief *b, const {name}_measurement *m)
        {{
            double along[{size}], links[{components}][{size}], misses[{count}], weights[{count}];
            double least[{components}], precisions[{components}], shares[{count}][{components}];
            double forecast, surprise, added = 0.0;
            int i, j, c, d, p;
            for (i = 0; i < {size}; i++) along[i] = {name}_dot(b->covariance[i], m->observation);
            forecast = fmax({name}_dot(along, m->observation), 0.0);
            for (c = 0; c < {components}; c++) {{
                const double ratio = 1.0 + m->precision * (forecast + m->variances[c]);
                for (i = 0; i < {size}; i++) links[c][i] = along[i] + m->variances[c] * m->gain[i];
                precisions[c] = m->precision / ratio;
                least[c] = log(ratio) / 2.0 - log(m->weights[c]);
            }}
            for (p = 0; p < {count}; p++)
                misses[p] = m->place - {name}_dot(b->means[p], m->observation);
            if (m->period > 0.0) {name}_branch(b, m, least, precisions, misses);
            for (p = 0; p < {count}; p++) {{
                double own[{components}];
                for (c = 0; c < {components}; c++)
                    own[c] = least[c] + precisions[c] / 2.0 * misses[p] * misses[p];
                b->costs[p] += {name}_marginal(own, {components}, shares[p]);
                for (c = 0; c < {components}; c++)
                    for (i = 0; i < {size}; i++)
                        b->means[p][i] += shares[p][c] * precisions[c] * misses[p] * links[c][i];
            }}
            surprise = {name}_marginal(b->costs, {count}, weights);
            for (p = 0; p < {count}; p++) b->costs[p] -= surprise;
            for (c = 0; c < {components}; c++)
                for (d = 0; d < {components}; d++) {{
                    double overall = 0.0, spread = 0.0, removed;
                    for (p = 0; p < {count}; p++) {{
                        const double share = weights[p] * shares[p][c];
                        overall += c == d ? share : 0.0;
                        spread += share * misses[p] * misses[p] * ((c == d) - shares[p][d]);
                    }}
                    added += overall * m->variances[c];
                    removed = (overall - spread * precisions[d]) * precisions[c];
                    for (i = 0; i < {size}; i++)
                        for (j = 0; j < {size}; j++)
                            b->covariance[i][j] -= removed * links[c][i] * links[d][j];
                }}
            for (i = 0; i < {size}; i++)
                for (j = 0; j < {size}; j++) b->covariance[i][j] += added * m->gain[i] * m->gain[j];
            return surprise;
        }}
    """
    return textwrap.dedent(code).strip()
