"""The temperatures of an anneal, and the other numbers that steer it."""

import dataclasses
import math

import numpy as np

from jda.annealing.options import Annealing
from jda.annealing.scan import Schedule
from jda.core.system import System
from jda.grids.scales import Scales
from jda.pytree import Array, is_traced, namespace

STEP_BLOCK = 64  # schedules are padded to a multiple of this, so that they share one program
FROZEN = 1.0  # nats for each channel use: the lattice's spread is down to two thirds of a level
FROZEN_SYMBOLS = 0.1  # nats: symbols have no neighbours to spread over


@dataclasses.dataclass(frozen=True)
class Defaults:
    """One kind of anneal. The user's options override these.

    Attributes:
        start, stop: The first and last temperature, as shares of the kind's unit.
        early: It ends once the encoders have frozen.
    """

    start: float
    stop: float
    cooling: float
    sweeps: int
    perturbation: float = 0.3
    early: bool = False


# Algorithm 1 needs slow cooling for its models to split. A lattice has all of them from the start.
LOCAL_MODELS = Defaults(start=0.5, stop=0.02, cooling=0.95, sweeps=8)
LATTICE = Defaults(start=1.0, stop=1e-4, cooling=0.85, sweeps=15, early=True)


def schedule(
    system: System, scales: Scales, options: Annealing, own: Defaults, unit: Array
) -> Schedule:
    """Return the schedule of `own`, with `unit` as its unit of temperature, under the options."""
    xp = namespace(system, unit)
    first, last = options.t_start or own.start * unit, options.t_stop or own.stop * unit
    cooling, sweeps = options.cooling or own.cooling, options.sweeps or own.sweeps
    if options.t_start and options.t_stop:
        fall = math.log(last / first)
    elif options.t_start or options.t_stop:
        fall = xp.log(last / first)
    else:
        fall = math.log(own.stop / own.start)
    # Where the fall is traced, the arrays get room for a long one, and a longer one cools faster.
    most = math.log(LATTICE.stop) if is_traced(fall) else float(fall)
    length = 1 + max(0, math.ceil(most / math.log(cooling) - 1e-9))
    step = np.arange(STEP_BLOCK * math.ceil(length / STEP_BLOCK))
    rate = xp.minimum(math.log(cooling), fall / (len(step) - 1))
    final = xp.maximum(xp.ceil(fall / rate - 1e-6), 0) if is_traced(fall) else length - 1
    frozen = [FROZEN * s.levels.dim if s.levels.ordered else FROZEN_SYMBOLS for s in system.senders]
    ends_early = own.early and options.t_stop is None
    kick = own.perturbation if options.perturbation is None else options.perturbation
    return Schedule(
        temperatures=first * xp.exp(rate * xp.minimum(step, final)),
        sweeps=xp.where(step <= final, sweeps, 0).astype(np.int32),
        tolerance=options.tolerance,
        kick=kick * scales.rms,
        shake=kick,
        merge_distance=options.merge_distance * xp.stack([s.unit for s in system.senders]),
        frozen=np.array(frozen) if ends_early else np.full(len(frozen), -1.0),
    )
