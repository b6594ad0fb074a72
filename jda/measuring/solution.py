"""A code with its figures: what every designer returns."""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from msgspec import structs

from jda.codes.code import Code
from jda.codes.memoryless import MemorylessCode
from jda.codes.network import NetworkCode
from jda.codes.stream import StreamCode
from jda.errors import InputError
from jda.measuring.report import Report
from jda.problems.base import BaseProblem
from jda.problems.links import MOST_BITS
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.problems.stream import Stream

P = TypeVar("P", bound=BaseProblem)
Trace = dict[str, np.ndarray]
ENTROPY_ROWS, ENTROPY_VALUES = 2**17, 2**22  # the most that are drawn to count words
CODES: dict[type[BaseProblem], type[Code[Any]]] = {
    Problem: MemorylessCode,
    Stream: StreamCode,
    Network: NetworkCode,
}


@dataclasses.dataclass(frozen=True, eq=False)
class Excerpt:
    """A few held-out `rows` of a log, by their numbers, with one target's values and estimates."""

    target: int
    rows: np.ndarray
    values: np.ndarray
    estimates: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution(Generic[P]):
    """A problem, its encoders and decoder, and their report as plain data."""

    problem: P
    encoders: tuple[Any, ...]
    decoder: Any
    report: dict[str, Any]
    trace: Trace | None = None
    excerpt: Excerpt | None = None

    @staticmethod
    def of(code: Code[P], report: Report, trace: Trace | None = None) -> "Solution[P]":
        if len(report.csnr_db) < code.problem.senders:  # a digital sender has no CSNR
            report = structs.replace(report, entropy_bits=word_entropies(code))
        return Solution(code.problem, code.encoders, code.decoder, report.as_dict(), trace)

    @property
    def snr_db(self) -> float:
        return self.report["snr_db"]

    @property
    def decoders(self) -> tuple[Any, ...]:
        """One for each receiver."""
        return getattr(self.decoder, "decoders", (self.decoder,))

    @property
    def code(self) -> Code[P]:
        return code_of(self.problem, self.encoders, self.decoder)

    @property
    def record(self) -> Report:
        """A typed copy of the report."""
        return Report.of(self.report)


def require_design(design: object) -> None:
    """Refuse an argument that is no design."""
    if not isinstance(design, Solution):
        raise InputError("this needs a design: open its file with jda.load")


def code_of(problem: P, encoders: tuple[Any, ...], decoder: Callable[..., Any]) -> Code[P]:
    """Return these parts as a code."""
    kind = next(code for kind, code in CODES.items() if isinstance(problem, kind))
    return kind(problem, encoders, decoder)


def word_entropies(code: Code[P]) -> list[float]:
    """Return the entropy in bits of what each digital sender sends for one row, from draws."""
    problem, rng = code.problem, np.random.default_rng(0)
    count = min(ENTROPY_ROWS, ENTROPY_VALUES // problem.columns)
    # Rows in a sequence say less of their law, so they are drawn only for sensors that keep one.
    law = problem.source if isinstance(problem, Stream) and problem.memory else problem.law
    entropies = []
    for words in code.words(np.asarray(law.sample(rng, count)).reshape(count, -1), rng):
        numbers = np.round(words) @ (2.0**MOST_BITS) ** np.arange(words.shape[1])
        shares = np.unique(numbers, return_counts=True)[1] / count
        entropies.append(float(shares @ np.log2(1 / shares)))
    return entropies
