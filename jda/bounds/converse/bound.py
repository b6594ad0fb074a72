"""The converse for one sender, from its two tables: fit beta, search hard, and evaluate.

beta(x) is a spline. It keeps the slices from all serving the likeliest readings, as in Blahut's
algorithm.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, special

from jda.bounds.converse.link import Inputs, Line
from jda.bounds.converse.slices import Pool, RateCurve, bracketed_log_z, tilt
from jda.bounds.converse.source import SourceGrid

RUNGS = 18  # temperatures at which slices are sought
FINE_RUNGS = 4  # to each of those in the end: chords then cost about 0.003 dB
HOTTEST = 8.0  # times the distortion with nothing sent: slices no longer change there
ROUNDS = 16  # of fitting beta and searching again, at most
SETTLED = 1e-3  # the share of D that a round must gain or promise
GAP = 1e-4  # to which the channel's half is solved in the end, as a share of D
# The search at each temperature, at normal effort.
COMBS = 16  # random starts at first, and again for the final beta
PARENTS = 3  # the best slices climb on, and have twice as many offspring
GENERATIONS = 4  # for the final beta
STEPS = 40  # of each climb
POOL = 300  # slices kept, over all temperatures

PIECES = 20  # of the spline
SOFTNESS = 0.003  # of the maximum over slices, in nats
ROUGH_GAP = 2e-3  # to which the channel's half is solved in a fit, as a share of the scale
MOST_STEPS = 40  # of L-BFGS


class Bound(NamedTuple):
    line: Line
    power: float  # at which the line is tightest
    escaped: float  # the share of the inputs that it lets past the table, and so charges nothing
    proven: bool


def converse(table: SourceGrid, inputs: Inputs, search: float, seed: int) -> Bound:
    """Return the bound. `search` multiplies the work on the global maximum over slices."""
    pool = Pool(table, np.random.default_rng(seed))
    beta, ladder, scale = _fit_beta(pool, inputs)
    places = np.arange(FINE_RUNGS * (RUNGS - 1) + 1) / FINE_RUNGS
    fine = np.exp(np.interp(places, np.arange(RUNGS), np.log(ladder)))
    proven = table.columns == table.values == 1
    if proven:
        log_z = np.array([bracketed_log_z(table, beta, T) for T in fine])
    else:
        effort = search**0.5
        pool.sow(beta, np.repeat(ladder, round(COMBS * search)), STEPS)
        for _ in range(round(GENERATIONS * effort)):
            pool.prune(beta, ladder, POOL)
            pool.breed(beta, ladder, round(PARENTS * effort), round(STEPS * effort))
        pool.prune(beta, ladder, POOL // 2)
        pool.polish(beta, fine, round(2 * effort), round(2 * STEPS * effort))
        log_z = pool.log_z(beta, fine).max(1)
    line = inputs.certify(_curve(beta, fine, log_z), GAP * scale, scale)
    intercept = table.kept * (line.intercept + table.p @ beta)
    return Bound(Line(float(intercept), line.slope), inputs.used, inputs.escaped, proven)


def _fit_beta(pool: Pool, inputs: Inputs) -> tuple[np.ndarray, np.ndarray, float]:
    """Alternate fits of beta with searches for the slices that take advantage of them.

    Returns beta, the temperatures that are of use, and about the size of D.
    """
    table = pool.table
    coldest = 2 * table.slope * (table.steps[0] / 2.5) ** 2  # a tooth is under half a cell wide
    ladder = np.geomspace(coldest, max(HOTTEST * table.variance, 8 * coldest), RUNGS)
    typical = table.slope * (table.tooth * np.exp(-inputs.information())) ** 2
    scale = min(table.variance, typical)
    splines = _basis(table)
    best, radius, reached = np.zeros(splines.shape[1]), 8 * scale, -np.inf
    pool.sow(splines @ best, np.repeat(ladder, COMBS // 2), STEPS // 2)
    for _ in range(ROUNDS):
        ladder = _respace(ladder, _value(pool, inputs, splines @ best, ladder, scale)[1][1:])
        trial = _fit_spline(pool, inputs, ladder, splines, best, radius, scale)
        beta = splines @ trial
        promised = _value(pool, inputs, beta, ladder, scale)[0]
        pool.sow(beta, np.repeat(ladder, COMBS // 4), STEPS // 2)
        pool.breed(beta, ladder, PARENTS - 1, STEPS // 2)
        old, new = (_value(pool, inputs, b, ladder, scale)[0] for b in (splines @ best, beta))
        if new > old:
            best = trial
        radius *= 2 if new - old > 0.7 * (promised - old) else 1 if new > old else 0.5
        pool.prune(splines @ best, ladder, POOL)
        before, reached = reached, max(old, new)
        if promised - min(before, reached) < SETTLED * reached:
            break
    return splines @ best, ladder, scale


def _respace(ladder: np.ndarray, usage: np.ndarray) -> np.ndarray:
    """Move the inner rungs closer together where more of the outputs use them."""
    widths, load = np.diff(np.log(ladder)), usage * ladder
    need = np.sqrt(widths * (load[:-1] + load[1:]) / load.sum())
    reach = np.r_[0, need / need.sum() + 0.4 * widths / widths.sum()].cumsum()
    return np.exp(np.interp(np.linspace(0, reach[-1], len(ladder)), reach, np.log(ladder)))


def _curve(beta: np.ndarray, ladder: np.ndarray, log_z: np.ndarray) -> RateCurve:
    """Add the rung at T = 0, where T log Z(T) is at most the largest beta."""
    return RateCurve(np.r_[0, ladder], np.r_[beta.max(), ladder * log_z])


def _value(
    pool: Pool, inputs: Inputs, beta: np.ndarray, ladder: np.ndarray, scale: float
) -> tuple[float, np.ndarray]:
    """Return about the bound, were the best slices in the pool, and the use of each rung."""
    curve = _curve(beta, ladder, pool.log_z(beta, ladder).max(1))
    value, usage = inputs.solve(curve, ROUGH_GAP * scale, scale)
    barrier = ROUGH_GAP * scale * np.log(inputs.q).mean()
    return float(pool.table.p @ beta + value + barrier), usage


def _basis(table: SourceGrid) -> np.ndarray:
    """Return cubic B-splines at the readings, (x, splines), closer where readings are likelier."""
    reach = (table.p**0.1).cumsum()
    knots = np.interp(np.linspace(reach[0], reach[-1], PIECES + 1), reach, table.x)
    return interpolate.BSpline.design_matrix(table.x, np.pad(knots, 3, "edge"), 3).toarray()


def _fit_spline(
    pool: Pool,
    inputs: Inputs,
    temperatures: np.ndarray,
    splines: np.ndarray,
    start: np.ndarray,
    radius: float,
    scale: float,
) -> np.ndarray:
    """Return the best coefficients within `radius` of `start`, were there no other slices."""
    table, T = pool.table, temperatures[:, None]
    tilted = [tilt(table, splines @ start, pool.errors, each) for each in temperatures]
    laws, log_z = np.array([each[0] for each in tilted]), np.array([each[1] for each in tilted])
    masses = table.p @ splines
    units = scale / np.sqrt(masses + 1e-3)

    def loss(move: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients = start + units * move
        factors = np.exp(np.clip(splines @ (units * move) / T, -300, 300))
        ratios = (factors[:, None] @ laws)[:, 0]
        logs = (log_z + np.log(ratios)) / SOFTNESS
        soft, tops = special.logsumexp(logs, 1, keepdims=True), coefficients / (0.1 * scale)
        top = np.logaddexp.reduce(tops)
        heights = np.r_[0.1 * scale * top, SOFTNESS * (T * soft)[:, 0]]
        curve = RateCurve(np.r_[0, temperatures], heights)
        value, usage = inputs.solve(curve, ROUGH_GAP * scale, scale)
        served = usage[1:] @ (factors * (laws @ (np.exp(logs - soft) / ratios)[..., None])[..., 0])
        gradient = masses - served @ splines - usage[0] * np.exp(tops - top)
        return -(masses @ coefficients + value) / scale, -gradient * units / scale

    bounds = np.c_[-radius / units, radius / units]
    options = {"maxfun": MOST_STEPS, "maxcor": 30, "ftol": 1e-6}
    found = optimize.minimize(loss, 0 * start, jac=True, bounds=bounds, options=options)
    return start + units * found.x
