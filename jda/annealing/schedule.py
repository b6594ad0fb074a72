"""What an anneal begins with: its temperatures, the numbers that steer it, and its first state.

They are made in NumPy, or under JAX, from the draws that are given.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float

from jda.annealing.options import Annealing
from jda.annealing.scan import Schedule, State
from jda.core.models import Family, Lattice, LocalModels
from jda.core.system import System
from jda.grids.scales import Scales, blurred, centred_lattice, sharp
from jda.pytree import Array, contract, is_traced, namespace

STEP_BLOCK = 64  # schedules are padded to a multiple of this, so that they share one program
FROZEN = 1.0  # nats for each channel use: the lattice's spread is down to two thirds of a level
FROZEN_SYMBOLS = 0.1  # nats: symbols have no neighbours to spread over
WAVES = 8
SHORTEST_WAVE, LONGEST_WAVE = 2.7, 3.0  # a wave's scale: from so many cells to so many deviations
Normal = Callable[[tuple[int, ...]], Array]  # returns new standard normal draws of this shape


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


def prepare(
    system: System,
    scales: Scales,
    models: Lattice | Family,
    options: Annealing,
    normal: Normal,
    heat: Array | float = 1.0,
    around: Sequence[Array] = (),
    held: Mapping[int, Array] | None = None,
) -> tuple[State, Schedule]:
    """Return the first state and the schedule. A lattice may start `around` given maps.

    `held` has the maps of the senders that the system holds.
    """
    if not isinstance(models, Lattice):
        plan = schedule(system, scales, options, LOCAL_MODELS, heat * scales.hot)
        return slot_state(system, scales, models, options.slots, normal), plan
    own = LATTICE
    if around:  # the maps have their structure already
        own = dataclasses.replace(own, sweeps=LOCAL_MODELS.sweeps)
    plan = schedule(system, scales, options, own, heat * scales.hottest)
    maps = [u - sender.middle for u, sender in zip(around, system.senders, strict=False)]
    maps = maps or random_maps(system, scales, normal)
    for i, u in (held or {}).items():
        maps[i] = u - system.senders[i].middle
    return lattice_state(system, scales, plan.temperatures[0], maps), plan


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


def random_maps(
    system: System, scales: Scales, normal: Normal
) -> list[Float[Array, "_nodes _uses"]]:
    """Return a random smooth map at each sender's nodes, on a random length scale."""
    maps = []
    for i, sender in enumerate(system.senders):
        draws = normal((2 + sender.cells.dim + sender.levels.dim, 1 + WAVES))
        xp = namespace(sender, draws)
        angles = xp.arctan2(draws[0], draws[1])  # these are uniform
        share = angles[0] / (2 * np.pi) + 0.5
        shortest, longest = SHORTEST_WAVE * sender.cells.step, LONGEST_WAVE * scales.deviations[i]
        x = (sender.x - scales.means[i]) / (longest * (shortest / longest) ** share)
        rates, heights = xp.split(draws[2:, 1:], [sender.cells.dim])
        u = xp.sin(x @ rates + angles[1:]) @ heights.T
        u = u - contract("n,np->p", sender.mass, u)
        maps.append(u * scales.rms[i] / xp.sqrt(contract("n,np->p", sender.mass, u**2)))
    return maps


def lattice_state(
    system: System, scales: Scales, T: Array | float, maps: Sequence[Float[Array, "_nodes _uses"]]
) -> State:
    """Return associations that blur these maps at the nodes, and leave every level some chance."""
    p = []
    for i, (sender, rms, centres) in enumerate(zip(system.senders, scales.rms, maps, strict=True)):
        if system.limit.holds(i):
            p.append(sharp(sender, centres))
            continue
        distances = (centred_lattice(sender) ** 2).sum(1)
        anywhere = 1e-3 * namespace(sender, rms).exp(-0.5 * distances / rms**2) + 1e-20
        p.append(blurred(sender, centres, 2 * sender.unit, anywhere))
    return State((Lattice(),) * len(p), tuple(p), _first_price(system, T / 2 / scales.rms**2))


def slot_state(system: System, scales: Scales, family: Family, slots: int, normal: Normal) -> State:
    """Return one random line for each sender, in the first of its slots."""
    params, p, active = [], [], np.arange(slots) == 0
    for i, sender in enumerate(system.senders):
        features = jax.eval_shape(family.basis, sender.x).shape[-1]
        slopes = normal((sender.cells.dim, sender.levels.dim))
        xp = namespace(sender, slopes)
        slopes = scales.rms[i] * slopes / xp.linalg.norm(slopes, axis=0)
        weights = xp.pad(slopes[None], ((0, slots - 1), (1, features - 1 - len(slopes)), (0, 0)))
        params.append(LocalModels(weights, active, scales.means[i], scales.deviations[i], family))
        p.append(xp.ones_like(sender.mass)[:, None] * active)
    units = xp.stack([sender.unit for sender in system.senders])
    price = scales.linear / len(p) / (scales.rms**2 + units**2)
    return State(tuple(params), tuple(p), _first_price(system, price))


def _first_price(system: System, guess: Float[Array, " senders"]) -> Float[Array, " senders"]:
    limit = system.limit
    shared = (limit.pool * guess).sum(1) / limit.pool.sum(1)
    return namespace(system, guess).where(limit.priced, system.lam, shared)
