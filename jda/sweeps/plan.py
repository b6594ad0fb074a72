"""What a sweep is asked for: its points, and the designs to make at each."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.base import BaseProblem

MakeProblem = Callable[..., BaseProblem]
Power = tuple[float, ...]  # one value, or one for each sender
Powers = float | Iterable[float | Iterable[float]]
MOST_POWERS = 8  # in one point, since they name its folders


@dataclasses.dataclass(frozen=True)
class Point:
    """The arguments of one problem. None marks an axis that is not swept."""

    rho: float | None = None
    csnr: Power | None = None
    lam: Power | None = None
    bits: int | None = None

    @classmethod
    def of(cls, rho: Any = None, csnr: Any = None, lam: Any = None, bits: Any = None) -> Self:
        """Return the point with these values, each in the one form that names it."""
        if not isinstance(bits, int | np.integer | None):
            raise InputError(f"each value of bits must be a whole number, not {bits!r}")
        return cls(
            None if rho is None else _numbers("rho", rho, 1)[0],
            None if csnr is None else _numbers("csnr", csnr, MOST_POWERS),
            None if lam is None else _numbers("lam", lam, MOST_POWERS),
            None if bits is None else int(bits),
        )

    @property
    def arguments(self) -> dict[str, float | Power]:
        """The keywords for `make_problem`."""
        return {
            name: value[0] if isinstance(value, tuple) and len(value) == 1 else value
            for name, value in vars(self).items()
            if value is not None
        }

    def problem(self, make_problem: MakeProblem) -> BaseProblem:
        """Return the problem at this point."""
        try:
            problem = make_problem(**self.arguments)
        except TypeError as error:
            raise InputError(f"make_problem cannot take {self.arguments}: {error}") from error
        if not isinstance(problem, BaseProblem):
            raise InputError(f"make_problem must return a Problem, not a {type(problem).__name__}")
        return problem


@dataclasses.dataclass(frozen=True)
class Job:
    """One design of a sweep."""

    point: Point
    method: str
    seed: int

    @property
    def name(self) -> str:
        """The name of the design's folder.

        >>> Job(Point.of(0.9, (18, 21.5)), "auto", 0).name
        'rho0.9_csnr18x21.5_auto_seed0'
        """
        axes = [name + spelled(value, "x") for name, value in self.point.arguments.items()]
        return "_".join([*axes, self.method, f"seed{self.seed}"])

    @property
    def order(self) -> tuple[float | Power | str, ...]:
        """The key that sorts the rows of a table."""
        point = self.point
        link = point.bits or 0, point.lam or (), point.csnr or ()
        return point.rho or 0.0, *link, self.method, self.seed


def plan(rho: Any, csnr: Any, lam: Any, method: Any, seed: Any, bits: Any = None) -> list[Job]:
    """Return every combination once. Jobs at one point, which share programs, are adjacent."""
    methods, seeds = _listed("method", method), _listed("seed", seed)
    for name in methods:
        if not isinstance(name, str):
            raise InputError(f"a method must be a name, not {name!r}")
        if name == "refine":
            raise InputError('the method "refine" needs a start, so it cannot be swept')
    for value in seeds:
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"a seed must be a whole number from 0 up, not {value!r}")
    axes = _listed("rho", rho), _listed("csnr", csnr), _listed("lam", lam), _listed("bits", bits)
    points = [Point.of(*values) for values in itertools.product(*axes)]
    jobs = (Job(p, str(m), int(s)) for p, m, s in itertools.product(points, methods, seeds))
    return list(dict.fromkeys(jobs))


def spelled(value: float | Power, separator: str = ":") -> str:
    """Return a number or a pair in the fewest digits that give it back."""
    return separator.join(repr(float(v)).removesuffix(".0") for v in np.atleast_1d(value))


def _listed(name: str, values: Any) -> list[Any]:
    if getattr(values, "ndim", None) == 0:
        return [values.item()]
    listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else [*values]
    if not listed:
        raise InputError(f"{name} is empty, so there is nothing to sweep")
    return listed


def _numbers(name: str, value: ArrayLike, most: int) -> Power:
    try:
        numbers = np.atleast_1d(np.asarray(value, float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim > 1 or not 1 <= len(numbers) <= most or not np.isfinite(numbers).all():
        several = f", or one for each of up to {most} senders" if most > 1 else ""
        raise InputError(f"each {name} must be a finite number{several}, not {value!r}")
    return tuple((numbers + 0.0).tolist())  # adding zero makes -0.0 and 0.0 one point
