"""What a sweep is asked for: its points, and the designs to make at each."""

import dataclasses
import hashlib
import itertools
import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.base import BaseProblem
from jda.problems.network import Network
from jda.problems.network_description import network, read_description
from jda.pytree import Array

MakeProblem = Callable[..., BaseProblem]
Power = tuple[float, ...]  # one value, or one for each sender
Powers = float | Iterable[float | Iterable[float]]
MOST_POWERS = 8  # in one point, since they name its folders
LONGEST_NAME = 120  # of a folder that is named by paths


@dataclasses.dataclass(frozen=True)
class Point:
    """The arguments of one problem. None marks an axis that is not swept.

    Attributes:
        varied: Numbers of a network's description, each after its path, in the paths' order.
    """

    rho: float | None = None
    csnr: Power | None = None
    lam: Power | None = None
    bits: int | None = None
    varied: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(
        cls, rho: Any = None, csnr: Any = None, lam: Any = None, bits: Any = None, **varied: Any
    ) -> Self:
        """Return the point with these values, each in the one form that names it."""
        if not isinstance(bits, int | np.integer | None):
            raise InputError(f"each value of bits must be a whole number, not {bits!r}")
        return cls(
            None if rho is None else _numbers("rho", rho, 1)[0],
            None if csnr is None else _numbers("csnr", csnr, MOST_POWERS),
            None if lam is None else _numbers("lam", lam, MOST_POWERS),
            None if bits is None else int(bits),
            tuple((path, _numbers(path, varied[path], 1)[0]) for path in sorted(varied)),
        )

    @property
    def arguments(self) -> dict[str, float | Power]:
        """The keywords for `make_problem`."""
        named = {
            name: value[0] if isinstance(value, tuple) and len(value) == 1 else value
            for name, value in vars(self).items()
            if value is not None and name != "varied"
        }
        return named | dict(self.varied)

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
        >>> Job(Point.of(**{"senders.relay.power": 3}), "auto", 0).name
        'senders.relay.power=3_auto_seed0'
        """
        axes = [
            f"{name}={spelled(value)}" if "." in name else name + spelled(value, "x")
            for name, value in self.point.arguments.items()
        ]
        name = "_".join([*axes, self.method, f"seed{self.seed}"])
        safe = re.sub(r"[^\w.=+-]", "-", name, flags=re.ASCII)[:LONGEST_NAME]
        if safe == name or not self.point.varied:
            return name
        return f"{safe}_{hashlib.sha256(ascii(name).encode()).hexdigest()[:12]}"

    @property
    def order(self) -> tuple[Hashable, ...]:
        """The key that sorts the rows of a table."""
        point = self.point
        link = point.bits or 0, point.lam or (), point.csnr or ()
        return point.rho or 0.0, point.varied, *link, self.method, self.seed


def plan(
    rho: Any, csnr: Any, lam: Any, method: Any, seed: Any, bits: Any = None, vary: Any = None
) -> list[Job]:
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
    paths = _paths(vary)
    numbers = list(itertools.product(*(_listed(path, vary[path]) for path in paths)))
    points = [
        Point.of(*values, **dict(zip(paths, each, strict=True)))
        for values in itertools.product(*axes)
        for each in numbers
    ]
    jobs = (Job(p, str(m), int(s)) for p, m, s in itertools.product(points, methods, seeds))
    return list(dict.fromkeys(jobs))


def networks(description: str | os.PathLike[str] | Mapping[str, object]) -> MakeProblem:
    """Return what makes a description's network, with the numbers at some paths changed."""
    tables = description if isinstance(description, Mapping) else read_description(description)

    def make(csnr: float | Power | None = None, **numbers: float) -> Network:
        content = dict(tables)
        for path, number in numbers.items():
            if "." not in path:
                raise InputError(f"a description has no {path}: vary a number by its path")
            if csnr is not None and re.fullmatch(r"senders\..+\.power", path):
                raise InputError(f"{path} cannot be varied beside the CSNR, which sets it")
            mirror = re.sub(r"(\.covariance)\.(\d+)\.(\d+)$", r"\1.\3.\2", path)
            if mirror != path and mirror in numbers:
                raise InputError(f"{path} moves with its mirror {mirror}: vary just one")
            for place in (path, mirror):
                content = dict(_with_number(content, place, path, number))
        return network(content) if csnr is None else network(content).with_power(csnr=csnr)

    return make


def _with_number(content: object, rest: str, path: str, number: float) -> dict | list:
    """Return a copy of a table or list, with `number` at the `rest` of a `path`."""
    where = path.removesuffix(rest).rstrip(".") or "the description"
    if isinstance(content, Mapping):
        entries = dict(content)
    elif isinstance(content, list | tuple) or (isinstance(content, Array) and content.ndim):
        entries = {str(k): item for k, item in enumerate(content)}
    else:
        raise InputError(f"cannot vary {path}: {where} is no table or list")
    # A name may hold dots, so the longest that fits is taken.
    fitting = [key for key in entries if f"{rest}.".startswith(f"{key}.")]
    if fitting:
        key = max(fitting, key=len)
    elif isinstance(content, Mapping) and "." not in rest:
        key = rest  # it may have a default; if it is unknown, `network` says so
    else:
        known = ", ".join(map(str, [*entries][:12]))
        raise InputError(f"cannot vary {path}: {where} has no {rest.split('.')[0]}, only {known}")
    if key != rest:
        entries[key] = _with_number(entries[key], rest.removeprefix(f"{key}."), path, number)
    elif isinstance(old := entries.get(key, 0), Real) or getattr(old, "ndim", None) == 0:
        entries[key] = int(number) if number.is_integer() and abs(number) < 2**31 else number
    else:
        raise InputError(f"cannot vary {path}: it is not one number")
    return entries if isinstance(content, Mapping) else list(entries.values())


def spelled(value: float | Power, separator: str = ":") -> str:
    """Return a number or a pair in the fewest digits that give it back."""
    return separator.join(repr(float(v)).removesuffix(".0") for v in np.atleast_1d(value))


def _paths(vary: object) -> list[str]:
    if not isinstance(vary, Mapping | None):
        raise InputError("vary must be a dict, from each path to its values")
    for path in vary or ():
        if not isinstance(path, str) or "." not in path:
            raise InputError(f"cannot vary {path!r}: give a path, such as senders.relay.power")
    return list(vary or ())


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
