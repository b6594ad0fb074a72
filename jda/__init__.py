"""Zero-delay analog source-channel codes, designed by deterministic annealing.

Names load on first use, so that importing jda is instant and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jda.errors import DesignError, InputError

if TYPE_CHECKING:
    from jda.problems.distributions import gaussian, gaussian_mixture, laplace, uniform
    from jda.problems.problem import Problem
    from jda.problems.settings import (
        distributed,
        function_computation,
        point_to_point,
        side_info,
        witsenhausen,
    )
    from jda.problems.tabulated import from_density

_HOMES = {
    "problems.distributions": ("gaussian", "gaussian_mixture", "laplace", "uniform"),
    "problems.problem": ("Problem",),
    "problems.settings": (
        "distributed",
        "function_computation",
        "point_to_point",
        "side_info",
        "witsenhausen",
    ),
    "problems.tabulated": ("from_density",),
}

__all__ = [
    "DesignError",
    "InputError",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jda.{home}"), name)
    raise AttributeError(f"module 'jda' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
