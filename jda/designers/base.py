"""What a designer is asked, and what it answers."""

import dataclasses
import time
from collections.abc import Callable, Collection, Mapping
from typing import Generic, Protocol, TypeVar

import numpy as np

from jda.annealing.options import Annealing
from jda.choices import CONVENTION, EFFORTS, FINISHES, METHODS, Progress
from jda.codes.code import Code
from jda.codes.encoders import Encoder
from jda.errors import InputError
from jda.measuring.log import Log
from jda.measuring.report import Report, converted
from jda.measuring.solution import Solution
from jda.problems.base import BaseProblem
from jda.problems.channels import LinkRecord

P = TypeVar("P", bound=BaseProblem)
# A linear code as a function of a gain on each sender's input, which any peak then clips. Its
# decoder is fitted for those gains, on the training rows. At gains of one no sender is silent.
Rival = Callable[[np.ndarray], Code[P]]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `jda.design`. Building one checks what holds for every designer.

    Attributes:
        fixed: The encoders of a network that are shipped as they are, by their senders' numbers.
        from_readings: Measured rows take the place of the problem's source.
        began: When the work began, by `time.perf_counter`.
    """

    method: str = "auto"
    effort: str = "normal"
    seed: int = 0
    starts: tuple[Solution, ...] = ()
    fixed: Mapping[int, Encoder] = dataclasses.field(default_factory=dict)
    annealing: Annealing = Annealing()
    finish: str | None = None
    guard_silence: bool = True
    progress: Progress | None = None
    from_readings: bool = False
    began: float = dataclasses.field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        for name, value, known in (
            ("method", self.method, METHODS),
            ("effort", self.effort, EFFORTS),
            ("finish", self.finish or FINISHES[0], FINISHES),
        ):
            if value not in known:
                raise InputError(f"unknown {name} {value!r}: choose from {', '.join(known)}")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"the seed must be a whole number from 0 up, not {self.seed!r}")
        if not isinstance(self.annealing, Annealing):
            raise InputError(f"annealing must be a jda.Annealing, not {self.annealing!r}")
        if not all(isinstance(start, Solution) for start in self.starts):
            raise InputError("a start must be a design: open its file with jda.load")

    def allow_only(self, subject: str, methods: Collection[str]) -> None:
        """Refuse other methods, and the options that steer an anneal and its refinement."""
        if self.method not in methods:
            raise InputError(
                f"{subject} has no method {self.method!r}: choose from {', '.join(methods)}"
            )
        options = {"start": self.starts, "finish": self.finish}
        for name, value in (options | {"annealing options": self.annealing != Annealing()}).items():
            if value:
                raise InputError(f"{subject} takes no {name}")

    def tell(self, stage: str, done: int, total: int) -> None:
        """Report progress, if anyone listens."""
        if self.progress:
            self.progress(stage, done, total)

    @property
    def seconds(self) -> float:
        return round(time.perf_counter() - self.began, 3)

    def report(
        self, problem: BaseProblem, method: str, distortion: float, powers: np.ndarray, plain: float
    ) -> Report:
        """Return what every report holds. `plain` is the distortion of the link's plain code."""
        csnr = problem.csnr_db(powers)
        return Report(
            setting=problem.setting,
            link=converted(problem.keywords(), LinkRecord, "the link"),
            method=method,
            requested_method=self.method,
            effort=self.effort,
            seed=int(self.seed),
            distortion=float(distortion),
            snr_db=problem.snr_db(distortion),
            csnr_db=csnr,
            mean_csnr_db=problem.mean_csnr_db(csnr),
            linear_snr_db=problem.snr_db(plain),
            opta_snr_db=None,
            critical_temperatures=[],
            convention=CONVENTION,
            seconds=self.seconds,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Contender(Generic[P]):
    """A code that may be delivered. Its report is costly, so `solution` makes it on demand.

    Attributes:
        amplified: Of a plain code: the same at other powers. A digital link never calls it.
    """

    code: Code[P]
    method: str
    solution: Callable[[], Solution[P]]
    amplified: Rival[P] | None = None

    @staticmethod
    def of(solution: Solution[P], amplified: Rival[P] | None = None) -> "Contender[P]":
        return Contender(solution.code, solution.report["method"], lambda: solution, amplified)


@dataclasses.dataclass(frozen=True)
class Fit(Generic[P]):
    """The codes for some measured rows.

    Attributes:
        best: What the method found. It may be `linear` itself.
        linear: The link's plain code, with the decoder for a Gaussian law.
        linear_encoder: The plain code with the fitted law's decoder, where that is another.
        emphasis: A stream's rival that keeps a reading, which is scored at equal power.
        dpcm: Likewise on a digital link: that rival's distortion on unseen rows.
        again: Fits fewer rows quickly, starting from the settings of `best`.
        warnings: What a user must know of the fit.
    """

    best: Contender[P]
    linear: Contender[P]
    linear_encoder: Contender[P] | None = None
    emphasis: Rival[P] | None = None
    dpcm: Callable[[Log], float] | None = None
    again: "Callable[[Log], Fit[P]] | None" = None
    warnings: tuple[str, ...] = ()


class Designer(Protocol[P]):
    """A way to find codes for some problems. `jda.designers.choice` lists them."""

    def serves(self, problem: BaseProblem, request: Request) -> bool:
        """Say whether this is the designer to ask. If so, the problem is a `P`."""

    def check(self, problem: P, request: Request) -> None:
        """Raise an InputError if the request cannot be met."""

    def memory(self, problem: P) -> float:
        """Return about how many bytes a design takes at its peak."""

    def refines(self, problem: P) -> bool:
        """Say whether a design for a nearby problem can serve as the start."""

    def design(self, problem: P, request: Request) -> Solution[P]:
        """Return the best code that the method finds, with its report."""

    def fit(self, problem: P, log: Log, request: Request) -> Fit[P]:
        """Return the codes for the sound rows of `log`, in place of the problem's source."""
