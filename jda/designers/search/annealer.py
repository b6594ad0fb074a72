"""Anneals for a search: prepared in NumPy, so that only the scan compiles, and run in float32."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jda.annealing.options import Annealing
from jda.annealing.result import Annealed
from jda.annealing.scan import Cooled, Schedule, State, Trace, cool
from jda.annealing.start import prepare
from jda.core.models import Affine, Family, Lattice, Polynomial
from jda.core.system import System
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.hardening import hardened
from jda.designers.finishing.refiner import Refiner
from jda.grids.scales import Scales
from jda.pytree import Array
from jda.runtime.programs import program

Ticker = Callable[[int], Callable[[], None]]  # from a count of steps to what counts one as done


class Annealer:
    """Anneals the system of `refiner`, at the system's own scales unless others are given."""

    def __init__(self, refiner: Refiner, options: Annealing, scales: Scales | None = None) -> None:
        self.refiner, self.options, self._scales = refiner, options, scales

    @functools.cached_property
    def scales(self) -> Scales:
        return self._scales or self.refiner.system.scales()

    def run(
        self,
        models: Lattice | Family,
        rng: np.random.Generator,
        heat: float = 1.0,
        around: Candidate | None = None,
        ticker: Ticker | None = None,
    ) -> Candidate:
        """Anneal once, from a random map or from `around`. The result is not yet measured.

        A `ticker` keeps the program out of the compilation cache, so give one only if watched.
        """
        system = self.refiner.system
        encoders = around.encoders if around else ()
        maps = [e.at(sender.x) for e, sender in zip(encoders, system.senders, strict=False)]
        state, schedule = prepare(
            system, self.scales, models, self.options, rng.standard_normal, heat, maps
        )
        on_step = ticker(len(schedule.sweeps)) if ticker else None
        inputs = jax.tree.map(_single, (state, schedule, system))
        with jax.enable_x64(False):
            key = np.array(rng.integers(2**32, size=2), np.uint32)
            if on_step or type(models) not in (Lattice, Affine, Polynomial):
                cooled = jax.device_get(cool(*inputs, key, on_step=on_step))
            else:
                leaves, trace = jax.device_get(_cool(*inputs, key))
                cooled = Cooled(jax.tree.unflatten(jax.tree.structure(state), leaves), trace)
        return hardened(self.refiner, Annealed.of(cooled, system))


@program(xla_backend_optimization_level=1)  # a quarter less compiling, for the same speed
def _cool(
    state: State, schedule: Schedule, system: System, key: Array
) -> tuple[list[Array], Trace]:
    cooled = cool(state, schedule, system, key)
    return jax.tree.leaves(cooled.state), cooled.trace


def heats(count: int) -> np.ndarray:
    """Return the start temperatures of `count` lattice anneals, over the hottest useful one."""
    return np.geomspace(1.3, 0.4, count + 1)[:count]


def _single(leaf: Array | float) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype(np.float32) if array.dtype.kind == "f" else array
