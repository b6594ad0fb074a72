"""A code: encoders and a decoder, and how they run rows of a source through a link."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from jda.codes.encoders import Polyline
from jda.problems.base import BaseProblem, OneReceiver
from jda.pytree import Array, namespace

P = TypeVar("P", bound=BaseProblem)
R = TypeVar("R", bound=OneReceiver)


class Batch(NamedTuple):
    """Rows to send, (n, columns). NaN is a missing reading.

    Attributes:
        weights: Each row's importance weight.
        noise, lost: Draws that replace those of an additive noise, and of the lost packets.
        first, gaps: For a sequence: the count of its first step, and the intervals between steps.
        weighing: For a sequence: gives the importance weights, which depend on the square errors.
    """

    rows: np.ndarray
    weights: np.ndarray | float = 1.0
    noise: np.ndarray | None = None
    first: int = 0
    gaps: np.ndarray | None = None
    lost: np.ndarray | None = None
    weighing: Callable[[np.ndarray], np.ndarray] | None = None


class Transmission(NamedTuple):
    """The estimates, (n, m), and each sender's channel inputs, (n, its uses)."""

    estimates: np.ndarray
    sent: list[np.ndarray]


class Received(NamedTuple):
    """What reaches a decoder: outputs and gains (n, all ports' uses), and side information."""

    y: np.ndarray
    gain: np.ndarray | None
    side: np.ndarray
    first: int = 0
    gaps: np.ndarray | None = None


class MapTable(NamedTuple):
    """Scalar maps by their names, the range of readings to tabulate, and their least deviation."""

    maps: dict[str, Polyline]
    low: float
    high: float
    deviation: float


@dataclasses.dataclass(frozen=True, eq=False)
class Code(abc.ABC, Generic[P]):
    """The encoders and decoder for one kind of problem. `code_of` finds the class."""

    problem: P
    encoders: tuple[Any, ...]
    decoder: Callable[..., Any]

    @abc.abstractmethod
    def run(self, batch: Batch, conditions: P, rng: np.random.Generator) -> Transmission:
        """Send a batch over the links of `conditions`, which need not be those designed for.

        It runs in the `namespace` of the rows: in NumPy for a simulation, and in JAX for
        `jda.transmit`, whose `rng` comes from `jda.problems.random`.
        """

    @abc.abstractmethod
    def words(self, rows: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        """Return what each digital sender sends for these rows, (n, uses)."""

    @abc.abstractmethod
    def table(self) -> MapTable | None:
        """Return what `encoder.csv` holds, or None if the maps are not scalar."""

    @abc.abstractmethod
    def check(self) -> None:
        """Raise a ValueError unless the parts, which may come from a file, fit together."""

    def _check_sending(self, rows: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            estimates, _ = self.run(Batch(rows), self.problem, np.random.default_rng(0))
        require_fit(estimates.shape[1] == len(self.problem.weights))
        if not np.isfinite(estimates).all():
            raise ValueError("its decoder gives no number")

    @property
    def order(self) -> Sequence[int] | None:
        """The senders in the order of decoding, where they are decoded one after another."""
        return None


class OneReceiverCode(Code[R]):
    """A code whose senders encode apart, and whose one decoder hears them all."""

    @abc.abstractmethod
    def encode(self, sender: int, x: np.ndarray, first: int = 0) -> np.ndarray:
        """Return one sender's inputs, (n, uses), for its readings, (n, dim), from step `first`."""

    @abc.abstractmethod
    def decode(self, received: Received) -> np.ndarray:
        """Return the estimates, (n, m)."""

    def words(self, rows: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        senders = self.problem.terminals if self.problem.channel.symbols else ()
        return [self.encode(i, rows[:, each.part]) for i, each in enumerate(senders)]

    def allowing_loss(self) -> Self:
        """Return the code whose decoder does without any output that is NaN."""
        return self

    def run(self, batch: Batch, conditions: R, rng: np.random.Generator) -> Transmission:
        """Where the code was not designed for it, the receiver divides by a gain, and does
        without a lost packet."""
        own, link, rows, xp = self.problem, conditions.link, batch.rows, namespace(batch.rows)
        sent = [
            link.clipped(self.encode(i, rows[:, each.part], batch.first))
            for i, each in enumerate(own.terminals)
        ]
        inputs = xp.hstack([sum(sent[i] for i in port) for port in own.ports])
        y, gain = link.transmit(inputs, rng, batch.noise, own.port_dims, batch.lost)
        side = rows[:, own.side_part]
        if conditions.side.loss:
            lost = rng.random((len(rows), 1)) < conditions.side.loss
            side = xp.where(lost, self._absent_side(), side)
        y, known = (y, gain) if own.channel.fades else (y / gain, None)
        code = self.allowing_loss() if link.loss else self
        return Transmission(code.decode(Received(y, known, side, batch.first, batch.gaps)), sent)

    def _absent_side(self) -> np.ndarray | float:
        return np.nan


def require_fit(holds: Any, part: str = "") -> None:
    """Raise the ValueError for tables that do not fit together, unless this holds."""
    if not holds:
        raise ValueError("its tables do not fit together" + (f": see its {part}" if part else ""))


def fits(table: Array, *shape: int) -> bool:
    return np.shape(table) == shape and bool(np.isfinite(table).all())


def positive(table: Array, *shape: int) -> bool:
    return fits(table, *shape) and bool(np.all(table > 0))
