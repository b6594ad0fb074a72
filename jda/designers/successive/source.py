"""The readings that a code is made for, and what it achieves on draws of them."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar, cast

import numpy as np

from jda.codes.code import Batch
from jda.codes.encoders import Encoder, Polyline
from jda.codes.memoryless import MemorylessCode
from jda.codes.successive import CHUNK_ROWS, JointLinearDecoder, SuccessiveDecoder
from jda.designers.successive.maps import REACH
from jda.measuring.draws import draws, replays
from jda.measuring.montecarlo import Outcome, Tally, measure
from jda.problems.distributions import GaussianMixture, is_normal
from jda.problems.problem import Problem
from jda.runtime.workers import Workers

T = TypeVar("T")

POWER_DRAWS = 1 << 22  # readings in all, for a law with no closed form
LEAST_EIGENVALUE = 1e-7
PARTS = 4  # of a batch, for the threads to share


@dataclasses.dataclass(frozen=True, eq=False)
class JointSource:
    """The law of a problem, or measured `rows` that stand in for it."""

    problem: Problem
    rows: np.ndarray | None = None
    workers: Workers = Workers()

    @functools.cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.law.moments()

    @property
    def mean(self) -> np.ndarray:
        return self._moments[0]

    @functools.cached_property
    def deviation(self) -> np.ndarray:
        return np.sqrt(self._moments[1].diagonal())

    @functools.cached_property
    def correlation(self) -> np.ndarray:
        exact = self._moments[1] / np.outer(self.deviation, self.deviation)
        return (1 - LEAST_EIGENVALUE) * exact + LEAST_EIGENVALUE * np.eye(len(exact))

    @property
    def normal(self) -> bool:
        return self.rows is None and is_normal(self.problem.law)

    @functools.cached_property
    def reach(self) -> float:
        """The deviations from the mean that a map must cover."""
        ends = self.problem.law.extent(1e-9) if self.rows is None else self.rows
        return max(REACH, float(np.abs((ends - self.mean) / self.deviation).max()))

    def power(self, sender: int, line: Polyline) -> float:
        """Return E u^2 for a map of one sender's standardised reading."""
        law, mean, deviation = self.problem.law, self.mean[sender], self.deviation[sender]
        if self.rows is not None or not isinstance(law, GaussianMixture):
            return float(np.mean(line((self._readings[:, sender] - mean) / deviation) ** 2))
        edges = np.union1d(line.x, np.linspace(-self.reach, self.reach, 256))
        nodes, weights = np.polynomial.legendre.leggauss(2)
        x = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        spreads = np.sqrt(law.covariances[:, sender, sender]) / deviation
        z = (x[:, None] - (law.means[:, sender] - mean) / deviation) / spreads
        mass = np.exp(-(z**2) / 2) @ (law.weights / spreads) * np.diff(edges).repeat(len(weights))
        return float(np.average(line(x) ** 2, weights=mass))

    def powers(self, encoders: Sequence[Encoder]) -> np.ndarray:
        """Return the E u^2 that each sender really uses."""
        scales = zip(cast(Sequence[Polyline], encoders), self.mean, self.deviation, strict=True)
        lines = (line.moved(1, -mean).moved(1 / size, 0) for line, mean, size in scales)
        return np.array([self.power(*each) for each in enumerate(lines)])

    @functools.cached_property
    def _readings(self) -> np.ndarray:
        rng, count = np.random.default_rng(0), POWER_DRAWS // self.problem.senders
        return self.problem.law.sample(rng, count) if self.rows is None else self.rows

    def batches(
        self, order: Sequence[int] | None, count: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield about `count` rows, for senders that are decoded in this order."""
        if self.rows is None:
            return draws(self.problem, self.problem.law, count, rng, order)
        rows = self.rows[np.linspace(0, len(self.rows) - 1, min(count, len(self.rows)), dtype=int)]
        return replays(self.problem, rows, round(count / len(rows)), rng)

    def tally(
        self,
        code: MemorylessCode,
        order: Sequence[int] | None,
        count: int,
        rng: np.random.Generator,
    ) -> Tally:
        """Measure a code on `batches`."""

        def outcome(part: Batch, rng: np.random.Generator) -> Outcome:
            return next(measure(code, [part], self.problem, rng))

        return Tally.of(self._shared(outcome, self.batches(order, count, rng), rng))

    def _shared(
        self,
        work: Callable[[Batch, np.random.Generator], T],
        batches: Iterator[Batch],
        rng: np.random.Generator,
    ) -> Iterator[T]:
        """Yield the `work` on each part of the batches. The number of threads changes nothing."""
        for batch in batches:
            size = CHUNK_ROWS * math.ceil(len(batch.rows) / PARTS / CHUNK_ROWS)
            cuts = [slice(k, k + size) for k in range(0, len(batch.rows), size)]
            parts = [
                Batch._make(v[cut] if isinstance(v, np.ndarray) else v for v in batch)
                for cut in cuts
            ]
            pairs = zip(parts, rng.spawn(len(parts)), strict=True)
            yield from self.workers.map("", lambda pair: work(*pair), pairs)

    def silent_snr_db(
        self, code: MemorylessCode, count: int, rng: np.random.Generator
    ) -> list[float]:
        """Return for each sender the SNR of the others' readings while it is silent."""
        senders, decoder = (
            self.problem.senders,
            cast(SuccessiveDecoder | JointLinearDecoder, code.decoder),
        )
        code = dataclasses.replace(code, decoder=dataclasses.replace(decoder, summed=False))

        def sums(batch: Batch, rng: np.random.Generator) -> list[np.ndarray]:
            silent, rows = rng.permutation(len(batch.rows)) % senders, batch.rows.copy()
            rows[np.arange(len(rows)), silent] = np.nan
            estimates, _ = code.run(batch._replace(rows=rows), self.problem, rng)
            errors = np.nansum((rows - estimates) ** 2, 1)
            weights = batch.weights * np.ones(len(rows))
            return [np.bincount(silent, weights * each, senders) for each in (errors, 1)]

        totals = np.sum(list(self._shared(sums, self.batches(code.order, count, rng), rng)), 0)
        shares = self.deviation**2 / (self.deviation**2).sum()
        signal = (1 - shares) * (senders if self.rows is None else (self.deviation**2).sum())
        return (10 * np.log10(signal * totals[1] / totals[0])).tolist()
