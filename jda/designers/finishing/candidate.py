"""Deterministic encoders on their way to a design."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from jda.codes.encoders import Encoder
from jda.errors import DesignError
from jda.pytree import Array

TWINS = 1e-3  # candidates closer than this in log cost count as one
ANNEALS = ("lattice", "affine", "polynomial")


@dataclasses.dataclass(frozen=True)
class History:
    """What is kept of an anneal: the steps that ran, how it ended, and its phase transitions."""

    trace: dict[str, np.ndarray]
    status: dict[str, bool]
    critical_temperatures: list[float]


@dataclasses.dataclass(frozen=True)
class Candidate:
    """Encoders, and where they came from.

    Attributes:
        cost: log D, or log J, on the grid that measured them last; infinite until one has.
        method: What made them, as the report names it.
        unfinished: The encoders as their method left them, once finishing has begun.
    """

    encoders: tuple[Encoder, ...]
    method: str
    cost: float = np.inf
    history: History | None = None
    unfinished: tuple[Encoder, ...] | None = None

    def changed(self, encoders: Iterable[Encoder], cost: Array | float = np.inf) -> "Candidate":
        """Return other encoders of the same origin."""
        return dataclasses.replace(self, encoders=tuple(encoders), cost=float(cost))


def ranked(candidates: Iterable[Candidate], apart: float = 0.0) -> list[Candidate]:
    """Sort by cost, and drop each candidate within `apart` of a better one: it is likely a twin."""
    finite = sorted((c for c in candidates if np.isfinite(c.cost)), key=lambda c: c.cost)
    if not finite:
        raise DesignError("every run went non-finite, so there is no result")
    kept = finite[:1]
    for candidate in finite[1:]:
        if candidate.cost - kept[-1].cost >= apart:
            kept.append(candidate)
    return kept


def preferred(candidates: Iterable[Candidate], tie: float = TWINS) -> Candidate:
    """Return the best candidate, or one that annealing alone made if it is within `tie` of that."""
    best, *others = ranked(candidates)
    tied = [best, *(c for c in others if c.cost < best.cost + tie)]
    return next((c for c in tied if c.method in ANNEALS), best)
