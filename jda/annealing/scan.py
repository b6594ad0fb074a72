"""Deterministic annealing (Algorithm 1): the whole cooling schedule is one `lax.scan`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from jda.annealing import slots
from jda.core import energy
from jda.core.models import LocalModels, Models
from jda.core.system import System
from jda.grids.transforms import varying
from jda.pytree import Array, contract, pytree

PRICE_RATE = 0.2  # lambda is multiplied by (power / limit) ** PRICE_RATE in each sweep


@pytree
class State:
    """The random encoders, and the price of their power."""

    params: tuple[Models, ...]
    p: tuple[Float[Array, "_nodes _models"], ...]
    lam: Float[Array, " senders"]


@pytree
class Schedule:
    """What one anneal does. No field changes the compiled program, but for the arrays' length.

    Attributes:
        temperatures: One for each step.
        sweeps: The most sweeps in each step. Zero pads the schedule.
        tolerance: An equilibrium ends when a sweep changes F by less than this share of D.
        kick: For local models, the kick to each copy, in channel units, for each sender.
        shake: For a lattice, the deviation of the noise added to log p.
        merge_distance: Local models closer than this, in each sender's units, are merged.
        frozen: Once each sender's entropy is below its value here, the remaining steps are skipped.
    """

    temperatures: Float[Array, " steps"]
    sweeps: Int[Array, " steps"]
    tolerance: Array | float
    kick: Float[Array, " senders"]
    shake: Array | float
    merge_distance: Float[Array, " senders"]
    frozen: Float[Array, " senders"]


class Equilibrium(NamedTuple):
    """Where the sweeps at one temperature stand. `fall` is that of F in the last of them."""

    state: State
    emissions: tuple[Float[Array, "_cells _levels"], ...]
    distortion: Float[Array, ""]
    sweeps: Int[Array, ""]
    fall: Float[Array, ""]


class Trace(NamedTuple):
    """What is measured after each step. A lattice's count of `models` is of the levels in use."""

    T: Float[Array, " *steps"]
    F: Float[Array, " *steps"]
    J: Float[Array, " *steps"]
    D: Float[Array, " *steps"]
    P: Float[Array, "*steps senders"]
    H: Float[Array, "*steps senders"]
    lam: Float[Array, "*steps senders"]
    models: Int[Array, "*steps senders"]
    sweeps: Int[Array, " *steps"]
    fall: Float[Array, " *steps"]


class Cooled(NamedTuple):
    """The last state, the trace, and if they were asked for the states after all steps."""

    state: State
    trace: Trace
    snapshots: State | None = None


class _Cooling(NamedTuple):
    state: State
    last: Trace
    fluid: Bool[Array, ""]


def sweep(
    state: State,
    emissions: tuple[Float[Array, "_cells _levels"], ...],
    T: Float[Array, ""],
    system: System,
) -> tuple[State, tuple[Float[Array, "_cells _levels"], ...], Float[Array, ""]]:
    """Update the decoder, associations and models of each sender in turn (steps 3.1 to 3.3).

    Returns the new state and emissions, and D before the last update.
    """
    params, p, sent = list(state.params), list(state.p), list(emissions)
    system, held = system.with_lam(state.lam).given(sent), system.limit.held

    def update(i: int) -> tuple[Models, Array, Array, Array]:
        sender, models, lam = system.senders[i], params[i], state.lam[i]
        distortion, gradient = system.cost_gradient(sent, i)
        if isinstance(models, LocalModels):
            models, q = slots.update(models, sender.at_nodes(gradient), lam, T, sender)
        else:
            q = energy.gibbs(models.costs(gradient, lam, sender), T)
        return models, q, models.emission(q, sender), distortion

    def hold(i: int) -> tuple[Models, Array, Array, Array]:
        return params[i], p[i], sent[i], distortion

    distortion: Array = jnp.zeros_like(T)
    for i in range(len(sent)):
        if held is None:
            params[i], p[i], sent[i], distortion = update(i)
        else:
            branches = functools.partial(hold, i), functools.partial(update, i)
            params[i], p[i], sent[i], distortion = jax.lax.cond(held[i], *branches)
        system = system.given(sent)
    powers = jnp.stack([m.power(q, s) for m, q, s in zip(params, p, system.senders, strict=True)])
    lam = state.lam * jnp.clip(system.limit.usage(powers), 0.3, 3) ** PRICE_RATE
    return State(tuple(params), tuple(p), lam), tuple(sent), distortion


def equilibrate(
    state: State, T: Float[Array, ""], most: Int[Array, ""], schedule: Schedule, system: System
) -> Equilibrium:
    """Sweep until the state settles (step 3), but at `most` so many times."""

    def advance(now: Equilibrium) -> Equilibrium:
        state, sent, distortion = sweep(now.state, now.emissions, T, system)
        # At a Gibbs update F falls by T KL(old p, new p), which this distance approximates.
        falls = [
            2 * T * contract("n,nk->k", sender.mass, (jnp.sqrt(new) - jnp.sqrt(old)) ** 2).sum()
            for sender, new, old in zip(system.senders, state.p, now.state.p, strict=True)
        ]
        return Equilibrium(state, sent, distortion, now.sweeps + 1, sum(falls[1:], falls[0]))

    def moving(now: Equilibrium) -> Array:
        return (now.fall >= schedule.tolerance * now.distortion) & (now.sweeps < most)

    sent, zero = tuple(energy.emissions(state.params, state.p, system)), jnp.zeros_like(T)
    start = Equilibrium(state, sent, distortion=zero, sweeps=jnp.zeros_like(most), fall=zero)
    return jax.lax.while_loop(moving, advance, varying(start, T, most, schedule, system))


def split(state: State, schedule: Schedule, system: System, key: Array) -> State:
    """Duplicate and perturb the local models (steps 1 and 2), or shake a lattice's associations."""
    params, p, held = list(state.params), list(state.p), system.limit.held
    for i, sender in enumerate(system.senders):
        own, models = jax.random.fold_in(key, i), params[i]
        if isinstance(models, LocalModels):
            twins, p[i], copies = slots.duplicate(models, p[i], sender)
            params[i] = slots.perturb(twins, p[i], sender, schedule.kick[i] * copies, own)
        else:
            # The outer product of two noises costs far fewer random numbers than a full table.
            rows, columns = p[i].shape
            noise = jax.random.uniform(own, (rows + columns, 4), p[i].dtype, -1, 1)
            shake = schedule.shake if held is None else jnp.where(held[i], 0, schedule.shake)
            shaken = p[i] * jnp.exp(1.5 * shake * noise[:rows] @ noise[rows:].T)
            p[i] = shaken / shaken.sum(1, keepdims=True)
    return State(tuple(params), tuple(p), state.lam)


def merge(state: State, schedule: Schedule, system: System) -> State:
    """Merge the local models that fell together (step 4)."""
    params, p = list(state.params), list(state.p)
    for i, (models, sender) in enumerate(zip(state.params, system.senders, strict=True)):
        if isinstance(models, LocalModels):
            params[i], p[i] = slots.merge(models, p[i], sender, schedule.merge_distance[i])
    return State(tuple(params), tuple(p), state.lam)


def measure(state: State, end: Equilibrium, T: Float[Array, ""], system: System) -> Trace:
    """Return one row of the trace, for a step whose sweeps came to this `end`."""
    system = energy.given(state.params, state.p, system)
    powers = energy.powers(state.params, state.p, system)
    entropy = energy.entropy(state.params, state.p, system)
    cost = end.distortion + (state.lam * powers).sum()
    counts = [
        ((sender.mass[:, None] * models.mask(p)).sum(0) > slots.EMPTY).sum()
        for models, p, sender in zip(state.params, state.p, system.senders, strict=True)
    ]
    return Trace(
        T=T,
        F=cost - T * entropy.sum(),
        J=cost,
        D=end.distortion,
        P=powers,
        H=entropy,
        lam=state.lam,
        models=jnp.stack(counts),
        sweeps=end.sweeps,
        fall=end.fall,
    )


@jax.jit(static_argnames=("snapshots", "on_step"))
def cool(
    state: State,
    schedule: Schedule,
    system: System,
    key: Array,
    snapshots: bool = False,
    on_step: Callable[[], None] | None = None,
) -> Cooled:
    """Cool `state` through the schedule, and call `on_step` after each step.

    A step that is skipped repeats the last row of the trace, with no sweeps.
    """

    def step(
        now: _Cooling, inputs: tuple[Array, Array, Array]
    ) -> tuple[_Cooling, tuple[Trace, State | None]]:
        T, most, own_key = inputs
        most = jnp.where(now.fluid, most, 0)

        def work() -> tuple[State, Trace]:
            start = split(now.state, schedule, system, own_key)
            end = equilibrate(start, T, most, schedule, system)
            state = merge(end.state, schedule, system)
            return varying((state, measure(state, end, T, system)))

        def skip() -> tuple[State, Trace]:
            return now.state, now.last._replace(sweeps=most)

        state, row = jax.lax.cond(most > 0, work, skip)
        if on_step:
            jax.debug.callback(on_step)
        fluid = jnp.any(schedule.frozen <= row.H)
        return _Cooling(state, row, fluid), (row, state if snapshots else None)

    zero = jnp.zeros((), state.lam.dtype)
    unswept = Equilibrium(state, (), zero, schedule.sweeps[0], zero)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(measure, state, unswept, zero, system))
    keys = jax.random.split(key, len(schedule.temperatures))
    start = varying(_Cooling(state, blank, jnp.array(True)), schedule, system, key)
    end, rows = jax.lax.scan(step, start, (schedule.temperatures, schedule.sweeps, keys))
    return Cooled(end.state, *rows)
