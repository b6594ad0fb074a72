"""The one Monte Carlo, and its one interval."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self, TypeVar

import numpy as np
import scipy

from jda.codes.code import Batch, Code
from jda.errors import DesignError
from jda.problems.base import BaseProblem

P = TypeVar("P", bound=BaseProblem)

CONFIDENCE = 0.999


class Outcome(NamedTuple):
    """What a code did on the complete rows of a batch, or in a sequence on those with any reading.

    Attributes:
        miss: Each wanted value less its estimate, (n, m). NaN for a missing reading.
        errors: Each row's weighted square error, times its importance weight.
        energies: Each sender's sum of |u|^2, weighted likewise.
        shares: The sum of the errors, for each target apart.
        masses: What each row counts for in a mean: 1, or in a sequence its importance weight.
    """

    miss: np.ndarray
    errors: np.ndarray
    energies: np.ndarray
    shares: np.ndarray
    masses: np.ndarray


def measure(
    code: Code[P], batches: Iterable[Batch], conditions: P, rng: np.random.Generator
) -> Iterator[Outcome]:
    """Run each batch through the code's own encoders and decoder, over the links of `conditions`.

    Raises:
        DesignError: An estimate is not finite.
    """
    for batch in batches:
        estimates, sent = code.run(batch, conditions, rng)
        present = np.isfinite(batch.rows)
        counted = present.any(1) if conditions.sequential else present.all(1)
        miss = (np.asarray(conditions.wanted(batch.rows, sent)) - estimates)[counted]
        squares, energies = miss**2, np.column_stack([(u[counted] ** 2).sum(1) for u in sent])
        if not (present := present[counted]).all():  # a sensor's readings stand for all its rows
            shares = present.mean(0).clip(1 / len(present))
            squares, energies = (np.where(present, v, 0) / shares for v in (squares, energies))
        errors = squares @ conditions.weights
        masses = batch.weighing(errors) if batch.weighing else np.ones(len(errors))
        weights = masses * np.broadcast_to(batch.weights, len(counted))[counted]
        errors = weights * errors
        if not np.isfinite(errors.sum()):
            raise DesignError("the simulation went non-finite, so there is no result")
        shares = weights @ squares * conditions.weights
        yield Outcome(miss, errors, weights @ energies, shares, masses)


@dataclasses.dataclass
class Tally:
    """Running sums of outcomes, in bounded memory. Errors in different blocks count as independent.

    Attributes:
        moments: The sums over blocks of the products of a block's total error and its mass.
        worst: The largest single error.
    """

    count: int = 0
    mass: float = 0.0
    total: float = 0.0
    energies: np.ndarray | float = 0.0
    blocks: int = 0
    moments: np.ndarray | float = 0.0
    worst: float = 0.0
    shares: np.ndarray | float = 0.0

    @classmethod
    def of(cls, outcomes: Iterable[Outcome]) -> Self:
        """Sum the outcomes of independent rows."""
        tally = cls()
        for outcome in outcomes:
            tally.add(outcome)
        return tally

    def add(self, outcome: Outcome, block: int = 1) -> None:
        """Count an outcome whose errors depend on each other over far less than `block` steps."""
        errors = outcome.errors
        starts = np.arange(0, len(errors), block)
        sums = np.add.reduceat([errors, outcome.masses], starts, axis=1)
        self.count, self.total = self.count + len(errors), self.total + float(errors.sum())
        self.mass, self.shares = self.mass + float(sums[1].sum()), self.shares + outcome.shares
        self.blocks, self.moments = self.blocks + len(starts), self.moments + sums @ sums.T
        self.energies, self.worst = self.energies + outcome.energies, max(self.worst, errors.max())

    @property
    def distortion(self) -> float:
        return self.total / self.mass

    @property
    def distortions(self) -> np.ndarray:
        """Each target's share of the distortion."""
        return np.asarray(self.shares) / self.mass

    @property
    def powers(self) -> np.ndarray:
        return np.asarray(self.energies) / self.mass

    def interval_db(self, problem: BaseProblem, rare: float = 0.0) -> tuple[float, float]:
        """Return the ends between which the true SNR lies, with the `CONFIDENCE`.

        The run may have missed a rare, large error that was due. So the low end makes room for
        one more, as large as the worst one seen or as `rare`.
        """
        mean, missed = self.distortion, max(self.worst, rare) / self.mass
        centred = np.array([1, -mean])
        scatter = max(centred @ np.asarray(self.moments) @ centred, 0)
        freedom = max(self.blocks - 1, 1)
        variance = scatter * self.blocks / freedom / self.mass**2
        deviations = scipy.special.stdtrit(freedom, (1 + CONFIDENCE) / 2)
        most = mean + missed + deviations * np.sqrt(variance + missed**2)
        least = mean * np.exp(-deviations * np.sqrt(variance) / max(mean, 1e-300))
        return problem.snr_db(most), problem.snr_db(least)


@dataclasses.dataclass(frozen=True)
class Simulation:
    """What a simulation measured. `interval_db` holds the true SNR with this `confidence`."""

    snr_db: float
    interval_db: tuple[float, float]
    confidence: float
    distortion: float
    csnr_db: list[float]
    samples: int

    @staticmethod
    def of(
        tally: Tally, problem: BaseProblem, noise_gain: float = 1.0, rare: float = 0.0
    ) -> "Simulation":
        """Return a tally's figures. The noise was `noise_gain` times the problem's."""
        return Simulation(
            snr_db=problem.snr_db(tally.distortion),
            interval_db=tally.interval_db(problem, rare),
            confidence=CONFIDENCE,
            distortion=tally.distortion,
            csnr_db=problem.csnr_db(tally.powers / noise_gain**2),
            samples=tally.count,
        )
