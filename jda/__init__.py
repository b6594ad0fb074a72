"""Zero-delay analog source-channel codes, designed by deterministic annealing.

Names load on first use, so that importing jda is instant and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jda.errors import DataWarning as DataWarning
from jda.errors import DesignError as DesignError
from jda.errors import InputError as InputError
from jda.errors import ScheduleWarning as ScheduleWarning

__version__ = "0.2.0"

if TYPE_CHECKING:
    from jda.annealing.options import Annealing as Annealing
    from jda.annealing.pure import anneal as anneal
    from jda.api.designing import design as design
    from jda.api.designing import design_from_data as design_from_data
    from jda.api.designing import finish as finish
    from jda.api.designing import from_encoders as from_encoders
    from jda.api.designs import Design as Design
    from jda.api.designs import load as load
    from jda.api.designs import save_folder as save_folder
    from jda.api.limit import limit as limit
    from jda.api.simulating import sample as sample
    from jda.api.simulating import score as score
    from jda.api.simulating import simulate as simulate
    from jda.api.simulating import transmit as transmit
    from jda.exports import export as export
    from jda.files.design_file import save as save
    from jda.measuring.quadrature import evaluate as evaluate
    from jda.problems.distributions import gaussian as gaussian
    from jda.problems.distributions import gaussian_mixture as gaussian_mixture
    from jda.problems.distributions import laplace as laplace
    from jda.problems.distributions import uniform as uniform
    from jda.problems.network_description import network as network
    from jda.problems.problem import Problem as Problem
    from jda.problems.responses import channel_from_density as channel_from_density
    from jda.problems.settings import distributed as distributed
    from jda.problems.settings import function_computation as function_computation
    from jda.problems.settings import point_to_point as point_to_point
    from jda.problems.settings import side_info as side_info
    from jda.problems.settings import witsenhausen as witsenhausen
    from jda.problems.stream import stream as stream
    from jda.problems.tabulated import from_density as from_density
    from jda.readings import read_log as read_log
    from jda.sweeps.run import sweep as sweep

_HOMES = {
    "Annealing": "annealing.options",
    "Design": "api.designs",
    "Problem": "problems.problem",
    "anneal": "annealing.pure",
    "channel_from_density": "problems.responses",
    "design": "api.designing",
    "design_from_data": "api.designing",
    "distributed": "problems.settings",
    "evaluate": "measuring.quadrature",
    "export": "exports",
    "finish": "api.designing",
    "from_density": "problems.tabulated",
    "from_encoders": "api.designing",
    "function_computation": "problems.settings",
    "gaussian": "problems.distributions",
    "gaussian_mixture": "problems.distributions",
    "laplace": "problems.distributions",
    "limit": "api.limit",
    "load": "api.designs",
    "network": "problems.network_description",
    "point_to_point": "problems.settings",
    "read_log": "readings",
    "sample": "api.simulating",
    "save": "files.design_file",
    "save_folder": "api.designs",
    "score": "api.simulating",
    "side_info": "problems.settings",
    "simulate": "api.simulating",
    "stream": "problems.stream",
    "sweep": "sweeps.run",
    "transmit": "api.simulating",
    "uniform": "problems.distributions",
    "witsenhausen": "problems.settings",
}

__all__ = ["DataWarning", "DesignError", "InputError", "ScheduleWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "core":
        return importlib.import_module("jda.core")
    if name not in _HOMES:
        raise AttributeError(f"module 'jda' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jda.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
