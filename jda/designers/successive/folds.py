"""What periods and powers achieve, on a Gaussian model with a union bound on wrong folds.

A wrong choice of folds moves the readings by a whole number of periods each. With that shift d,
and S the covariance of the noisy readings, it has the chance Q(sqrt(d' S^-1 d) / 2).
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float

from jda.pytree import Array, namespace, pytree

SILENCE_ALLOWANCE = 1.5  # with a sender silent, the others may err this much more than under lines
SOFT = np.pi / 4  # weighing two folds costs this share of choosing between them
DIRECTIONS, SHIFTS, FARTHEST = 4, 240, 9.0  # shifts that move many readings, up to this far
BEAM, FIRST_SLIPS, FAR = 32, 8, 150.0  # of the search for other shifts, up to this squared distance
LONGEST_PERIOD = 4.5
STARTING_PERIODS = (6.5, 8.0, 10.0)  # in deviations of the forecast, with any one sender silent
FOLD_SOFTENING = 2.0  # a folded map's noise falls as 1 / (CSNR + this)
Slips = Float[Array, "slips senders"]  # wrong choices of folds, in periods. A row of zeros pads.


class FoldPlan(NamedTuple):
    """Each sender's period, infinite for a line, and its power as a multiple of its limit."""

    periods: np.ndarray
    shares: np.ndarray


@pytree
class Model:
    """Standardised readings in decoding order.

    Attributes:
        costs: The distortion of errors e is `e @ costs @ e`.
        line_noise, fold_noise: The variance added to a reading by a line, or folds of period 1.
        csnr: Each sender's limit as a ratio, if they may trade power. Otherwise 0.
        power_limited: Only their power limits the maps' amplitudes.
        guards_silence: A plan must keep the others' readings when any one sender is silent.
    """

    correlation: np.ndarray
    costs: np.ndarray
    line_noise: np.ndarray
    fold_noise: np.ndarray
    csnr: float
    power_limited: bool
    guards_silence: bool

    def permuted(self, order: np.ndarray) -> "Model":
        both = np.ix_(order, order)
        return dataclasses.replace(
            self,
            correlation=self.correlation[both],
            costs=self.costs[both],
            line_noise=self.line_noise[order],
            fold_noise=self.fold_noise[order],
        )

    @functools.cached_property
    def longest(self) -> np.ndarray:
        """The periods past which a line does as well."""
        even = np.sqrt(self.line_noise / self.fold_noise)
        return np.minimum(even * (1.3 if self.power_limited else 1), LONGEST_PERIOD)

    def noise(self, plan: FoldPlan) -> np.ndarray:
        """Return the variance that each sender's map and channel add to its reading."""
        xp = namespace(plan)
        folds = xp.isfinite(plan.periods)
        periods = xp.where(folds, plan.periods, 1)
        # Readings crowd the middle of a long period, which saves power.
        crowding = xp.exp(-2 * (np.pi / xp.minimum(periods, LONGEST_PERIOD)) ** 2)
        saving = self.power_limited * (12 * crowding - 3 * crowding**4) / np.pi**2
        trade = (self.csnr + FOLD_SOFTENING) / (self.csnr * plan.shares + FOLD_SOFTENING)
        folding = self.fold_noise * periods**2 * (1 - saving) * trade
        return xp.where(folds, folding, self.line_noise / plan.shares)

    def lines(self) -> FoldPlan:
        return FoldPlan(np.full(len(self.costs), np.inf), np.ones(len(self.costs)))

    @functools.cached_property
    def allowance(self) -> np.ndarray:
        return SILENCE_ALLOWANCE * np.asarray(self.distortions(self.lines())[1])

    def terms(self, plan: FoldPlan, slips: Slips | None, allowance: Array) -> tuple[Array, Array]:
        """Return the log distortion, and by how much in log a silence passes the allowance."""
        xp, (whole, silent) = namespace(plan), self.distortions(plan, slips)
        return xp.log(whole), self.guards_silence * xp.maximum(xp.log(silent / allowance).max(), 0)

    def excess(self, plan: FoldPlan) -> float:
        return float(self.terms(plan, None, self.allowance)[1])

    def cost(self, plan: FoldPlan) -> float:
        return float(sum(self.terms(plan, None, self.allowance)))

    def distortions(self, plan: FoldPlan, slips: Slips | None = None) -> tuple[Array, Array]:
        """Return the distortion, and for each sender that of the others while it is silent.

        Given the `slips` to count, this is smooth in the plan, and runs under JAX too.
        """
        xp, slips = namespace(plan), self.slips(plan) if slips is None else slips
        noise, own = self.noise(plan), self.costs.diagonal()
        precision = xp.linalg.inv(self.correlation + xp.diag(noise))
        gain, lone = precision @ self.correlation, precision.diagonal()
        error = noise[:, None] * gain
        whole, each = (self.costs * error).sum(), own * error.diagonal()
        silent = each.sum() - each + (gain**2 @ own - gain.diagonal() ** 2 * own) / lone
        shifts = _shifts(slips, plan)
        weighted = shifts @ precision
        distance, moved = (weighted * shifts).sum(1), shifts - weighted * noise
        whole += _chance(distance) @ ((moved @ self.costs) * moved).sum(1)
        harm = own * xp.maximum(moved**2, shifts**2)
        chances = _chance(distance[:, None] - weighted**2 / lone) * _moves_others(slips)
        return whole, silent + (chances * (harm.sum(1, keepdims=True) - harm)).sum(0)

    def slips(self, plan: FoldPlan) -> np.ndarray:
        """Return the wrong choices of folds that matter, the likeliest in any silence first."""
        if np.isinf(plan.periods).all():
            return np.zeros((0, len(plan.periods)))
        noisy = self.correlation + np.diag(self.noise(plan))
        precision = np.linalg.inv(noisy)
        found = self._obvious_slips(plan.periods, np.linalg.cholesky(noisy), precision)
        found += _nearest_slips(plan.periods, noisy, self.guards_silence)
        slips = _distinct(np.vstack(found))
        shifts = _shifts(slips, plan)
        weighted = shifts @ precision
        unheard = (_moves_others(slips) * weighted**2 / precision.diagonal()).max(1)
        return slips[np.argsort((weighted * shifts).sum(1) - self.guards_silence * unheard)]

    def _obvious_slips(
        self, periods: np.ndarray, root: np.ndarray, precision: np.ndarray
    ) -> list[np.ndarray]:
        """Return likely shifts, in periods.

        One reading slips alone, or with its closest partner, or with all that follow it. Or many
        slip together, along a direction in which the readings vary.
        """
        folds, count = np.isfinite(periods), len(periods)
        steps, alone = np.where(folds, periods, 0), np.eye(count)
        partial = precision / np.sqrt(precision.diagonal()) * (1 - alone) * folds
        partner = np.abs(partial).argmax(1)
        paired = alone - alone[partner] * np.sign(partial[np.arange(count), partner])[:, None]
        following = (root * steps / root.diagonal()).T
        sizes = np.arange(0.5, SHIFTS) * max(steps[folds].min() / 4, FARTHEST / SHIFTS)
        together = self._directions[:, None] * sizes[sizes < FARTHEST, None]
        slips = np.vstack([following, together.reshape(-1, count)]) / periods
        return [alone[folds], paired[folds], slips.round()]

    @functools.cached_property
    def _directions(self) -> np.ndarray:
        """Return how all readings follow each of a few that lie far apart."""
        left, picked = self.correlation.copy(), []
        for _ in range(min(len(left), max(DIRECTIONS, len(left) // 16))):
            picked.append(k := int(left.diagonal().argmax()))
            left -= np.outer(left[k], left[k]) / left[k, k]
        return self.correlation[picked]

    def cautious(self, deviations: float, shares: np.ndarray) -> tuple[FoldPlan, np.ndarray]:
        """Return periods of that many deviations of each forecast, and those deviations.

        A forecast is from the earlier senders, less any one whose silence is guarded against.
        """
        count = len(shares)
        plan, spread = FoldPlan(np.full(count, np.inf), shares), np.ones(count)
        line, folding = self.noise(plan), self.noise(FoldPlan(np.ones(count), shares))
        precision = np.zeros((count, count))
        for k in range(count):
            past, link = precision[:k, :k], self.correlation[k, :k]
            weights = past @ link
            variance = 1 - weights @ link
            relied = (weights**2 / past.diagonal()).max(initial=0)
            spread[k] = np.sqrt(variance + self.guards_silence * relied)
            folded = folding[k] * (deviations * spread[k]) ** 2
            plan.periods[k] = deviations * spread[k] if folded < line[k] else np.inf
            new = np.r_[-weights, 1]
            precision[: k + 1, : k + 1] += np.outer(new, new) / (variance + min(folded, line[k]))
        return plan, spread

    def start(self, splits: list[np.ndarray]) -> FoldPlan:
        """Return the best cautious plan, with any of these splits of the power."""
        plans = [self.cautious(*each)[0] for each in itertools.product(STARTING_PERIODS, splits)]
        return min(plans, key=self.cost)


def _shifts(slips: Slips, plan: FoldPlan) -> Slips:
    xp = namespace(plan)
    return slips * xp.where(xp.isfinite(plan.periods), plan.periods, 0)


def _moves_others(slips: Slips) -> Array:
    """Say for each slip and sender whether any other sender's reading moves."""
    sizes = namespace(slips).abs(slips)
    return sizes.sum(1, keepdims=True) > sizes


def _nearest_slips(periods: np.ndarray, noisy: np.ndarray, silence: bool) -> list[np.ndarray]:
    """Return the shifts, in periods, that a wide beam finds nearest.

    With `silence`, a second beam does without the finest sender of those that fold least.
    """
    count = len(periods)
    whole = np.arange(count)
    anchor = np.lexsort((noisy.diagonal(), -periods))[0]
    found = []
    for heard in [whole, np.delete(whole, anchor)] if silence else [whole]:
        whiten = np.linalg.inv(np.linalg.cholesky(noisy[np.ix_(heard, heard)]))
        shifts, distance = np.zeros((1, len(heard))), np.zeros(1)
        for k, (row, period) in enumerate(zip(whiten, periods[heard], strict=True)):
            miss = shifts @ row
            if np.isinf(period):
                distance = distance + miss**2
                continue
            # The first hypothesis is the true one, and may slip far. Others take near folds.
            below, others = np.floor(-miss[1:] / row[k] / period), np.arange(1, len(miss))
            parent = np.concatenate([np.zeros(FIRST_SLIPS, int), others, others])
            shift = np.concatenate([np.arange(FIRST_SLIPS), below, below + 1]) * period
            distance = distance[parent] + (miss[parent] + shift * row[k]) ** 2
            kept = distance.argsort()[: BEAM + count]
            kept = kept[distance[kept] < FAR]
            shifts, distance = shifts[parent[kept]], distance[kept]
            shifts[:, k] = shift[kept]
        found.append(np.zeros((len(shifts), count)))
        found[-1][:, heard] = (shifts / periods[heard]).round()
    return found


def _distinct(slips: np.ndarray) -> np.ndarray:
    """Return one of each pair of rows d and -d, and no row of zeros."""
    names = np.abs(slips @ np.cos(np.arange(1, slips.shape[1] + 1) ** 2)).round(9)
    distinct, index = np.unique(names, return_index=True)
    return slips[index[distinct > 0]]


def _chance(distance: Array) -> Array:
    """Return the weight of the shifts d and -d, at this squared distance."""
    xp = namespace(distance)
    erfc = scipy.special.erfc if xp is np else jax.lax.erfc
    return SOFT * erfc(xp.sqrt(xp.maximum(distance, 1e-12) / 8))
