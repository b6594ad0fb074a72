"""What a code achieves on measured rows, over a simulated link."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from jda.codes.code import Batch, Code
from jda.errors import InputError
from jda.measuring.draws import replays
from jda.measuring.log import counted
from jda.measuring.montecarlo import Tally, measure
from jda.measuring.report import Errors
from jda.measuring.streams import slip_onsets, slip_threshold
from jda.problems.base import SILENCE, BaseProblem, OneReceiver, decibels
from jda.problems.stream import Stream

P = TypeVar("P", bound=BaseProblem)

CONVENTION = (
    "SNR = 10 log10(n / D), where D is the total distortion in the data's own units and n the "
    "targets' total variance; CSNR = 10 log10(mean power for each channel use / noise variance)."
)
SAMPLES = 400_000
RARE = 0.001  # the share of the errors above `Errors.p999`


@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    """A design's `snr_db`, `distortion`, `csnr_db` and `mean_csnr_db` on some rows.

    Attributes:
        errors: Each row's weighted squared error, averaged over the noise.
        error: The size of each target's errors, over all rows and all draws of the noise.
        misses: Each target less its estimate, in one pass over the rows.
        slips: For a stream, how often it slips in one pass.
    """

    errors: np.ndarray
    signal: float
    csnr_db: list[float]
    mean_csnr_db: float | None
    error: Errors
    misses: np.ndarray
    slips: float | None = None

    @property
    def rows(self) -> int:
        return len(self.errors)

    @property
    def distortion(self) -> float:
        return max(float(self.errors.mean()), SILENCE * self.signal)

    @property
    def snr_db(self) -> float:
        return decibels(self.signal / self.distortion)

    @property
    def slip_rate(self) -> float | None:
        return None if self.slips is None else self.slips / self.rows

    def figures(self) -> dict[str, Any]:
        names = ["rows", "snr_db", "distortion", "csnr_db", "mean_csnr_db"]
        if self.slips is not None:
            names += ["slips", "slip_rate"]
        return {name: getattr(self, name) for name in names}


class _Sizes:
    """The sizes of up to `most` errors of each target, of which only the largest are kept."""

    def __init__(self, most: int, targets: int) -> None:
        self.squares, self.counts = np.zeros(targets), np.zeros(targets, int)
        self.largest = np.zeros((int(RARE * most) + 1, targets))

    def add(self, misses: np.ndarray) -> None:
        sizes, kept = np.nan_to_num(np.abs(misses)), len(self.largest)
        self.squares += (sizes**2).sum(0)
        self.counts += np.isfinite(misses).sum(0)
        rivals = np.vstack([self.largest, sizes[(sizes > self.largest.min(0)).any(1)]])
        self.largest = np.partition(rivals, -kept, axis=0)[-kept:]

    def errors(self) -> Errors:
        falling, rank = -np.sort(-self.largest, axis=0), (RARE * self.counts).astype(int)
        rms = np.sqrt(self.squares / np.maximum(self.counts, 1))
        return Errors(rms.tolist(), falling[rank, range(len(rank))].tolist(), falling[0].tolist())


def targets(problem: BaseProblem, rows: np.ndarray) -> np.ndarray:
    """Return what the decoders should say of these rows."""
    silent = [np.zeros((len(rows), uses)) for uses in problem.channel_dims]
    return np.asarray(problem.wanted(rows, silent))


def total_variance(problem: BaseProblem, rows: np.ndarray) -> float:
    """Return the numerator of the SNR on these rows."""
    present = len(rows) and np.isfinite(rows).any(0).all()
    variance = problem.signal_of(np.nanvar(targets(problem, rows), axis=0)) if present else 0.0
    if not 0 < variance < np.inf:
        raise InputError(
            f"the target is constant on the {len(rows):,} rows to score: with no variance there "
            "is no SNR"
        )
    return variance


def score(
    code: Code[P],
    rows: np.ndarray,
    conditions: P,
    seed: int = 0,
    samples: int = SAMPLES,
    noise_gain: float = 1.0,
    gaps: np.ndarray | None = None,
    slip: float | None = None,
) -> Score:
    """Send the rows over the links of `conditions`, again and again until `samples` have gone.

    Missing readings are not scored, though in a sequence they take their steps. Under the same
    seed, codes of one shape meet the same noise, drift, losses and fades.
    """
    rng, complete = np.random.default_rng(seed), rows[counted(rows, conditions.sequential)]
    signal, rows = total_variance(conditions, complete), rows if conditions.sequential else complete
    passes = -(-samples // len(rows))
    batches = _drifted(conditions, replays(conditions, rows, passes, rng, gaps, noise_gain), rng)
    tally, errors, slips = Tally(), np.zeros(len(complete)), []
    spread, first = _Sizes(passes * len(complete), len(conditions.weights)), []
    for outcome in measure(code, batches, conditions, rng):
        if tally.count < len(complete):
            first.append(outcome.miss)
        spread.add(outcome.miss)
        index = (tally.count + np.arange(len(outcome.errors))) % len(complete)
        np.add.at(errors, index, outcome.errors / passes)
        tally.add(outcome)
        if isinstance(conditions, Stream):
            sizes = np.sqrt(outcome.errors)
            slips.append(len(slip_onsets(sizes, slip or slip_threshold(conditions, sizes))))
    csnr = conditions.csnr_db(tally.powers / noise_gain**2)
    mean_slips = float(np.mean(slips)) if slips else None
    sizes_of_errors = spread.errors(), np.vstack(first)[: len(complete)]
    return Score(errors, signal, csnr, conditions.mean_csnr_db(csnr), *sizes_of_errors, mean_slips)


def _drifted(
    problem: BaseProblem, batches: Iterable[Batch], rng: np.random.Generator
) -> Iterator[Batch]:
    """Add the drift of the side information, which a law would include."""
    for batch in batches:
        if isinstance(problem, OneReceiver) and problem.side.drift is not None:
            side = batch.rows[:, problem.side_part]
            side += rng.normal(0, problem.side.drift, side.shape)
        yield batch
