"""Codes that were fitted to some rows of a log, on trial against their rivals on other rows."""

import dataclasses
import functools
from typing import Generic, TypeVar

import numpy as np

from jda.codes.code import Code
from jda.designers.base import Contender, Fit, Rival
from jda.measuring import scoring
from jda.measuring.log import Log
from jda.measuring.report import Verdict
from jda.measuring.solution import Excerpt
from jda.measuring.verdict import Scored, at_powers, comparison, energies, powers
from jda.problems.base import OneReceiver, decibels

P = TypeVar("P", bound=OneReceiver)

LEAST_GAIN_DB = 0.1  # on the fitted rows, which flatter the code that has more to fit
CHOOSING_SHARE = 1 / 8  # of the draws behind a reported score
SAME_POWER_DB = 0.25  # a split of the power that is this close to another does no better
SHOWN_ROWS = 200
MOST_PASSES = 24  # of a stream over the same rows, with new noise


def choose(fit: Fit[P], fitted: Log, seed: int) -> Contender[P]:
    """Return the code that does best on the rows that it was fitted to, or a simpler close one."""
    best, *others = _simplest_first(fit)
    if not others:
        return best
    if not fitted.sequential:
        fitted = fitted[:: -(-len(fitted) // int(CHOOSING_SHARE * scoring.SAMPLES))]
    snr = {each: _score(each.code, fitted, seed, CHOOSING_SHARE).snr_db for each in (best, *others)}
    for each in others:
        best = each if snr[each] >= snr[best] + LEAST_GAIN_DB else best
    return best


@dataclasses.dataclass(eq=False)
class Trial(Generic[P]):
    """Scores the codes of a `fit` on `unseen` rows, whose interval resamples blocks of `block`."""

    fit: Fit[P]
    unseen: Log
    block: int
    seed: int

    def __post_init__(self) -> None:
        self.scored = functools.cache(self._scored)
        self.matched = functools.cache(self._matched)

    def guarded(self, chosen: Contender[P]) -> Contender[P]:
        """Return the chosen code, or if it loses here to a simpler one at its power, the next."""
        order = _simplest_first(self.fit)
        for place in range(order.index(chosen), 0, -1):
            code = order[place]
            rivals = [self.rival(each, code) for each in order[:place]] + self._free_line(code)
            margin = 0 if code is chosen else LEAST_GAIN_DB
            if self._snr_db(code.code) > max(map(self._snr_db, rivals)) + margin:
                return code
        return order[0]

    def rival(self, plain: Contender[P], code: Contender[P]) -> Code[P]:
        """Return a plain code, with each sender at the power that it uses here in `code`."""
        if plain is code or not plain.amplified or code.code.problem.channel.symbols:
            return plain.code
        return self.matched(plain.amplified, tuple(powers(code.code, self.unseen)))

    def compared(self, code: Contender[P]) -> Verdict:
        """Return a code's figures, and those of linear coding at its power."""
        ours, line = self.scored(code.code), self.scored(self.rival(self.fit.linear, code))
        return comparison(code.code.problem, ours, line, self.block, self.seed)

    def verdict(self, code: Contender[P]) -> Verdict:
        """Return the comparison, with linear coding at other powers where that does better."""
        found = self.compared(code)
        free = max(map(self._snr_db, self._free_line(code)), default=-np.inf)
        found.best_linear_snr_db = free if free > found.linear_snr_db + LEAST_GAIN_DB else None
        found.method = code.method
        return found

    def full_verdict(self, code: Contender[P]) -> Verdict:
        """Return the verdict with the further rivals, and with what was left out of these rows."""
        fit, unseen, found = self.fit, self.unseen, self.verdict(code)
        found.decoder, found.fell_back = "linear" if code is fit.linear else "non-linear", False
        found.linear_encoder_snr_db = self._snr_db(
            self.rival(fit.linear_encoder or fit.linear, code)
        )
        found.wild_rows, found.stray_rows = unseen.wild_rows, unseen.stray_rows
        if found.stray_rows:
            lenient = dataclasses.replace(self, unseen=unseen.with_strays())
            theirs = lenient._snr_db(self.rival(fit.linear, code))
            found.gain_with_strays_db = lenient._snr_db(code.code) - theirs
        if fit.emphasis:
            rival = self.matched(fit.emphasis, tuple(powers(code.code, unseen)))
            found.emphasis_snr_db = self._snr_db(rival)
        if fit.dpcm:
            found.dpcm_snr_db = decibels(self.scored(code.code).score.signal / fit.dpcm(unseen))
        return found

    def excerpt(self, code: Contender[P]) -> Excerpt:
        """Return the stretch of these rows that holds the largest error of one pass."""
        problem, misses = code.code.problem, self.scored(code.code).score.misses
        worst = np.nanargmax(misses**2 * np.asarray(problem.weights))
        row, target = divmod(int(worst), misses.shape[1])
        present = np.flatnonzero(np.isfinite(misses[:, target]))
        start = min(np.searchsorted(present, row) - SHOWN_ROWS // 2, len(present) - SHOWN_ROWS)
        shown = present[max(start, 0) :][:SHOWN_ROWS]
        values = scoring.targets(problem, self.unseen.values[shown])[:, target]
        numbers = self.unseen.numbers[self.unseen.sound][shown]
        return Excerpt(target, numbers, values, values - misses[shown, target])

    def _free_line(self, code: Contender[P]) -> list[Code[P]]:
        """Return the line within the code's power, if it would split or spare that otherwise."""
        line, problem = self.fit.linear, code.code.problem
        if code is line or not line.amplified or problem.channel.symbols:
            return []
        ours, own = powers(code.code, self.unseen), powers(line.code, self.unseen)
        factors = ours.sum() / own.sum() if problem.shared_power else ours / own
        spares = problem.channel.saturates or len(problem.ports) < problem.senders
        wanted = own * (np.minimum(factors, 1) if spares else factors)
        differs = np.abs(10 * np.log10(wanted / ours)).max() > SAME_POWER_DB
        return [self.matched(line.amplified, tuple(wanted))] if differs else []

    def _matched(self, rival: Rival[P], wanted: tuple[float, ...]) -> Code[P]:
        return at_powers(rival, np.array(wanted), self.unseen)

    def _scored(self, code: Code[P]) -> Scored:
        spent = np.nansum(energies(code, self.unseen), axis=1)
        free = code.problem.channel.symbols  # a word costs the same whatever its number
        return Scored(_score(code, self.unseen, self.seed), np.ones_like(spent) if free else spent)

    def _snr_db(self, code: Code[P]) -> float:
        return self.scored(code).score.snr_db


def _simplest_first(fit: Fit[P]) -> list[Contender[P]]:
    return [each for each in dict.fromkeys([fit.linear, fit.linear_encoder, fit.best]) if each]


def _score(code: Code[P], log: Log, seed: int, share: float = 1.0) -> scoring.Score:
    problem = code.problem
    samples = scoring.SAMPLES
    if problem.sequential:  # each pass is a run of the filter
        samples = min(samples // 4, MOST_PASSES * len(log))
    samples = int(share * min(samples, 4 * scoring.SAMPLES // problem.columns))
    return scoring.score(code, log.rows, problem, seed, samples, gaps=log.gaps)
