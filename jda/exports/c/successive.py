"""The decoders of many senders in C. A body maps outputs and gains, `v`, to `estimate`."""

import textwrap
from collections.abc import Sequence

import numpy as np

from jda.codes.kalman import IMPOSSIBLE
from jda.codes.lookup import LARGEST, Lookup
from jda.codes.successive import JointLinearDecoder, SuccessiveDecoder
from jda.exports.c import device
from jda.exports.c.syntax import Routine, is_nan, joined
from jda.pytree import Array

TAKEN = 1e6 * IMPOSSIBLE  # the cost of a hypothesis that is kept already: -ffast-math has no inf


def _result(summed: bool, count: int) -> str:
    if summed:
        return f"for (estimate[0] = 0.0, i = 0; i < {count}; i++) estimate[0] += x[i];"
    return f"for (i = 0; i < {count}; i++) estimate[i] = x[i];"


def linear(decoder: JointLinearDecoder, prefix: str, name: str) -> Routine:
    """Return the linear decoder, which first solves for the outputs of silent senders."""
    n = len(decoder.mean)
    arrays = {"mean": decoder.mean, "weights": decoder.weights, "precision": decoder.precision}
    body = f"""
        double heard[{n}], x[{n}], rows[{n}][{n + 1}];
        int gone[{n}], m = 0, i, j, k;
        for (i = 0; i < {n}; i++) {{
            heard[i] = 0.0;
            if ({is_nan(prefix, "v[i]")}) gone[m++] = i;
            else heard[i] = v[i] < -1e15 ? -1e15 : v[i] > 1e15 ? 1e15 : v[i];
        }}
        for (i = 0; i < m; i++) {{
            const int row = gone[i] * {n};
            for (j = 0; j < m; j++) rows[i][j] = {name}_precision(row + gone[j]);
            for (rows[i][m] = 0.0, j = 0; j < {n}; j++)
                rows[i][m] -= {name}_precision(row + j) * heard[j];
        }}
        for (k = 0; k < m; k++)
            for (i = 0; i < m; i++) {{
                const double factor = i == k ? 0.0 : rows[i][k] / rows[k][k];
                for (j = k; j <= m; j++) rows[i][j] -= factor * rows[k][j];
            }}
        for (i = 0; i < m; i++) heard[gone[i]] = rows[i][m] / rows[i][i];
        for (i = 0; i < {n}; i++)
            for (x[i] = {name}_mean(i), j = 0; j < {n}; j++)
                x[i] += heard[j] * {name}_weights(j * {n} + i);
        {_result(decoder.summed, n)}
    """
    return joined(device.tables(prefix, name, "double", **arrays), body=body, scratch=n * (n + 6))


def successive(decoder: SuccessiveDecoder, prefix: str, name: str) -> Routine:
    """Return the Kalman filter over the senders and its smoother, step for step as in Python."""
    stages, most = decoder.stages, decoder.hypotheses
    n, rank = len(stages), len(stages[0].observation)
    gain = "1.0" if decoder.gains is None else f"v[{n} + sender]"
    body = f"""
        double state[{most}][{rank}] = {{{{0.0}}}}, covariance[{rank}][{rank}] = {{{{0.0}}}};
        double prediction[{n}][{most}], innovation[{n}][{most}], cross_covariance[{n}][{rank}];
        double variance[{n}], innovation_precision[{n}], x[{n}], cost[{most}] = {{0.0}};
        double adjoint[{rank}] = {{0.0}}, least, total = 0.0;
        unsigned char parent[{n}][{most}], hypothesis[{most}];
        int hypotheses = 1, stage, p, i, j, k;
        for (i = 0; i < {rank}; i++) covariance[i][i] = 1.0;
        for (stage = 0; stage < {n}; stage++) {{
            const int row = stage * {rank};
            const long sender = {name}_order(stage), folds = {name}_folds(stage);
            const double period = {name}_period(stage), fresh = {name}_innovation_variance(stage);
            const int tries = folds ? 2 * hypotheses + {most - 2} : hypotheses;
            double place, precision;
            double along[{rank}], kalman_gain[{rank}], moved[{rank}][{rank}];
            double predictions[{most}], innovations[{3 * most}], costs[{3 * most}];
            double next_state[{most}][{rank}];
            unsigned char origin[{3 * most}];
            {name}_hear(stage, v[sender], {gain}, &place, &precision);
            for (variance[stage] = 0.0, i = 0; i < {rank}; i++) {{
                for (along[i] = 0.0, j = 0; j < {rank}; j++)
                    along[i] += covariance[i][j] * {name}_observation(row + j);
                variance[stage] += along[i] * {name}_observation(row + i);
            }}
            variance[stage] = fmax(variance[stage], 0.0) + fresh;
            innovation_precision[stage] = precision / (1.0 + precision * variance[stage]);
            for (i = 0; i < {rank}; i++) {{
                double sum = {name}_noise_gain(row + i) * fresh;
                for (j = 0; j < {rank}; j++)
                    sum += {name}_transition((row + i) * {rank} + j) * along[j];
                cross_covariance[stage][i] = sum;
                kalman_gain[i] = innovation_precision[stage] * sum;
            }}
            for (p = 0; p < hypotheses; p++)
                for (predictions[p] = 0.0, i = 0; i < {rank}; i++)
                    predictions[p] += state[p][i] * {name}_observation(row + i);
            /* Each hypothesis tries its two nearest folds, and the likeliest tries more. */
            for (k = 0; k < tries; k++) {{
                const int nearness = k < 2 * hypotheses ? k / hypotheses : k - 2 * hypotheses + 2;
                const int hops = (nearness + 1) / 2 * (nearness % 2 ? -1 : 1);
                double error;
                origin[k] = (unsigned char)(k < 2 * hypotheses ? k % hypotheses : 0);
                error = place - predictions[origin[k]];
                if (folds) {{
                    error -= period * floor(error / period + 0.5);
                    error += (error < 0.0 ? -period : period) * hops;
                }}
                innovations[k] = error;
                costs[k] = cost[origin[k]] + innovation_precision[stage] / 2.0 * error * error;
                if (precision <= 0.0 && nearness) costs[k] = {IMPOSSIBLE!r};
            }}
            if (folds) hypotheses = {most};
            for (p = 0; p < hypotheses; p++) {{
                int best = p;
                for (k = 0; folds && k < tries; k++)
                    if (costs[k] < costs[best]) best = k;
                parent[stage][p] = origin[best];
                prediction[stage][p] = predictions[origin[best]];
                innovation[stage][p] = innovations[best];
                cost[p] = costs[best];
                costs[best] = {TAKEN!r};
                for (i = 0; i < {rank}; i++) {{
                    double sum = kalman_gain[i] * innovations[best];
                    for (j = 0; j < {rank}; j++)
                        sum += {name}_transition((row + i) * {rank} + j) * state[origin[best]][j];
                    next_state[p][i] = sum;
                }}
            }}
            for (p = 0; p < hypotheses; p++)
                for (i = 0; i < {rank}; i++) state[p][i] = next_state[p][i];
            for (i = 0; i < {rank}; i++)
                for (j = 0; j < {rank}; j++)
                    for (moved[i][j] = 0.0, k = 0; k < {rank}; k++)
                        moved[i][j] += {name}_transition((row + i) * {rank} + k) * covariance[k][j];
            for (i = 0; i < {rank}; i++)
                for (j = 0; j < {rank}; j++) {{
                    double sum = fresh * {name}_noise_gain(row + i) * {name}_noise_gain(row + j);
                    for (k = 0; k < {rank}; k++)
                        sum += moved[i][k] * {name}_transition((row + j) * {rank} + k);
                    covariance[i][j] = sum - kalman_gain[i] * cross_covariance[stage][j];
                }}
        }}
        for (least = cost[0], p = 0; p < hypotheses; p++) least = fmin(least, cost[p]);
        for (p = 0; p < hypotheses; p++) {{
            total += cost[p] = exp(fmax(least - cost[p], -80.0));
            hypothesis[p] = (unsigned char)p;
        }}
        /* The smoother runs back once, on the weighted mean of the hypotheses. */
        for (stage = {n - 1}; stage >= 0; stage--) {{
            const int row = stage * {rank};
            const long sender = {name}_order(stage);
            double predicted = 0.0, error = 0.0, later = 0.0, own, earlier[{rank}];
            for (p = 0; p < hypotheses; p++) {{
                predicted += cost[p] / total * prediction[stage][hypothesis[p]];
                error += cost[p] / total * innovation[stage][hypothesis[p]];
                hypothesis[p] = parent[stage][hypothesis[p]];
            }}
            for (i = 0; i < {rank}; i++) later += cross_covariance[stage][i] * adjoint[i];
            own = innovation_precision[stage] * (error - later);
            x[sender] = (predicted + later + variance[stage] * own) * {name}_deviation(sender);
            x[sender] += {name}_mean(sender);
            for (j = 0; j < {rank}; j++)
                for (earlier[j] = own * {name}_observation(row + j), i = 0; i < {rank}; i++)
                    earlier[j] += adjoint[i] * {name}_transition((row + i) * {rank} + j);
            for (j = 0; j < {rank}; j++) adjoint[j] = earlier[j];
        }}
        {_result(decoder.summed, n)}
    """
    scratch = n * (9 * most // 4 + rank + 6) + 2 * rank * (most + rank + 2) + 9 * most
    tables = joined(*_stage_tables(decoder, prefix, name))
    return tables._replace(body=body, scratch=scratch, program=10_000)


def _stage_tables(decoder: SuccessiveDecoder, prefix: str, name: str) -> list[Routine]:
    stages = decoder.stages
    lookups = [each for stage in stages for each in stage.lookups]
    fields = ("period", "observation", "innovation_variance", "transition", "noise_gain")
    reals = {key: np.array([getattr(stage, key) for stage in stages]) for key in fields}
    folds = [stage.folds for stage in stages]
    return [
        Routine("#include <math.h>\n", "", 0),
        device.tables(prefix, name, "double", mean=decoder.mean, deviation=decoder.deviation),
        device.tables(prefix, name, "double", **reals),
        device.tables(prefix, name, "long", order=decoder.order, folds=folds),
        hearing(lookups, decoder.gains, prefix, name),
    ]


def hearing(
    lookups: Sequence[Lookup], gains: Array | None, prefix: str, name: str, margin: float = 1e37
) -> Routine:
    """Return, as tables, the function `name_hear`. Each map has a lookup for each of the `gains`.

    An output that lies over `margin` past a lookup's ends counts as absent.
    """
    gains = np.ones(1) if gains is None else gains
    keys, levels = ("y", "place", "variance"), len(gains)
    reals = {key: np.concatenate([getattr(each, key) for each in lookups]) for key in keys}
    knots = np.cumsum([0, *(len(each.y) for each in lookups)])
    code = f"""
        /* What the output y of a map says: its place, and a precision that is 0 if it is absent. */
        static inline void {name}_hear(long map, double y, double gain, double *place,
            double *precision)
        {{
            long level = 0, low, high;
            double share;
            *place = *precision = 0.0;
            if ({is_nan(prefix, "y", "gain")} || gain <= 0.0) return;
            gain = fmin(fmax(gain, {1 / LARGEST!r}), {LARGEST!r});
            for (; level + 1 < {levels}; level++)
                if (gain * gain <= {name}_gains(level) * {name}_gains(level + 1)) break;
            y = fmin(fmax(y, {-LARGEST!r}), {LARGEST!r}) * {name}_gains(level) / gain;
            low = {name}_knots(map * {levels} + level);
            high = {name}_knots(map * {levels} + level + 1) - 1;
            if (y < {name}_y(low) - {margin!r} || y > {name}_y(high) + {margin!r}) return;
            while (high - low > 1) {{
                const long middle = low + (high - low) / 2;
                if (y < {name}_y(middle)) high = middle; else low = middle;
            }}
            share = (y - {name}_y(low)) / fmax({name}_y(high) - {name}_y(low), 1e-30);
            share = fmin(fmax(share, 0.0), 1.0);
            *place = (1.0 - share) * {name}_place(low) + share * {name}_place(high);
            *precision =
                1.0 / ((1.0 - share) * {name}_variance(low) + share * {name}_variance(high));
        }}
    """
    return joined(
        device.tables(prefix, name, "double", gains=gains, **reals),
        device.tables(prefix, name, "long", knots=knots),
        Routine(textwrap.dedent(code).rstrip(), "", 0),
    )
