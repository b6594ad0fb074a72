"""Deterministic annealing (Algorithm 1): the whole cooling schedule is one `lax.scan`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from jda.annealing import slots
from jda.core import energy
from jda.core.models import LocalModels, Models
from jda.grids.power import PowerLimit
from jda.grids.settings.system import System
from jda.grids.transforms import varying
from jda.pytree import Array, contract, pytree

if TYPE_CHECKING:
    from jaxtyping import Float, Int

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
        merge_distance: Local models closer than this, in channel units, are merged.
        frozen: Once every sender's entropy is below this, the remaining steps are skipped.
    """

    temperatures: Float[Array, " steps"]
    sweeps: Int[Array, " steps"]
    tolerance: Array | float
    kick: Float[Array, " senders"]
    shake: Array | float
    merge_distance: Array | float
    frozen: Array | float


def sweep(
    state: State,
    emissions: tuple[Float[Array, "_cells _levels"], ...],
    T: Float[Array, ""],
    system: System,
    limit: PowerLimit,
) -> tuple[State, tuple[Float[Array, "_cells _levels"], ...], Float[Array, ""]]:
    """Update the decoder, associations and models of each sender in turn (steps 3.1 to 3.3).

    Returns the new state and emissions, and D before the last update.
    """
    params, p, sent = list(state.params), list(state.p), list(emissions)
    system = system.with_lam(state.lam).given(sent)
    for i in range(len(sent)):
        sender = system.senders[i]
        distortion, gradient = system.cost_gradient(sent, i)
        models, lam = params[i], state.lam[i]
        if isinstance(models, LocalModels):
            params[i], p[i] = slots.update(models, sender.at_nodes(gradient), lam, T, sender)
        else:
            p[i] = energy.gibbs(models.costs(gradient, lam, sender), T)
        sent[i] = params[i].emission(p[i], sender)
        system = system.given(sent)
    powers = energy.powers(params, p, system)
    lam = state.lam * jnp.clip(limit.usage(powers), 0.3, 3) ** PRICE_RATE
    return State(tuple(params), tuple(p), lam), tuple(sent), distortion


def equilibrate(
    state: State,
    T: Float[Array, ""],
    most: Int[Array, ""],
    schedule: Schedule,
    system: System,
    limit: PowerLimit,
) -> dict[str, Any]:
    """Sweep until the state settles (step 3).

    Returns the `state`, its `D`, the number of `sweeps`, and the `fall` of F in the last one.
    """

    def advance(carry: dict[str, Any]) -> dict[str, Any]:
        before = carry["state"]
        state, sent, distortion = sweep(before, carry["sent"], T, system, limit)
        # At a Gibbs update F falls by T KL(old p, new p), which this distance approximates.
        fall = sum(
            2 * T * contract("n,nk->k", sender.mass, (jnp.sqrt(new) - jnp.sqrt(old)) ** 2).sum()
            for sender, new, old in zip(system.senders, state.p, before.p, strict=True)
        )
        count = carry["sweeps"] + 1
        return {"state": state, "sent": sent, "D": distortion, "sweeps": count, "fall": fall}

    def moving(carry: dict[str, Any]) -> jax.Array:
        return (carry["fall"] >= schedule.tolerance * carry["D"]) & (carry["sweeps"] < most)

    sent, zero = tuple(energy.emissions(state.params, state.p, system)), jnp.zeros_like(T)
    start = {"state": state, "sent": sent, "D": zero, "sweeps": 0 * most, "fall": zero}
    return jax.lax.while_loop(moving, advance, varying(start, T, schedule, system, limit))


def split(state: State, schedule: Schedule, system: System, key: Array) -> State:
    """Duplicate and perturb the local models (steps 1 and 2), or shake a lattice's associations."""
    params, p = list(state.params), list(state.p)
    for i, sender in enumerate(system.senders):
        own, models = jax.random.fold_in(key, i), params[i]
        if isinstance(models, LocalModels):
            twins, p[i], copies = slots.duplicate(models, p[i], sender)
            params[i] = slots.perturb(twins, p[i], sender, schedule.kick[i] * copies, own)
        else:
            # The outer product of two noises costs far fewer random numbers than a full table.
            rows, columns = p[i].shape
            noise = jax.random.uniform(own, (rows + columns, 4), p[i].dtype, -1, 1)
            shaken = p[i] * jnp.exp(1.5 * schedule.shake * noise[:rows] @ noise[rows:].T)
            p[i] = shaken / shaken.sum(1, keepdims=True)
    return State(tuple(params), tuple(p), state.lam)


def merge(state: State, schedule: Schedule, system: System) -> State:
    """Merge the local models that fell together (step 4)."""
    params, p = list(state.params), list(state.p)
    for i, (models, sender) in enumerate(zip(state.params, system.senders, strict=True)):
        if isinstance(models, LocalModels):
            params[i], p[i] = slots.merge(models, p[i], sender, schedule.merge_distance)
    return State(tuple(params), tuple(p), state.lam)


def measure(
    state: State, T: Float[Array, ""], distortion: Float[Array, ""], system: System
) -> dict[str, Any]:
    """Return one row of the trace. A lattice's model count is that of its levels in use."""
    system = system.given(energy.emissions(state.params, state.p, system))
    powers = energy.powers(state.params, state.p, system)
    entropy = energy.entropy(state.params, state.p, system)
    cost = distortion + (state.lam * powers).sum()
    counts = [
        ((sender.mass[:, None] * models.mask(p)).sum(0) > slots.EMPTY).sum()
        for models, p, sender in zip(state.params, state.p, system.senders, strict=True)
    ]
    return {
        "T": T,
        "F": cost - T * entropy.sum(),
        "J": cost,
        "D": distortion,
        "P": powers,
        "H": entropy,
        "lam": state.lam,
        "models": jnp.stack(counts),
    }


@jax.jit(static_argnames=("snapshots", "on_step"))
def cool(
    state: State,
    schedule: Schedule,
    system: System,
    limit: PowerLimit,
    key: jax.Array,
    snapshots: bool = False,
    on_step: Callable[[], None] | None = None,
) -> tuple[State, dict[str, Any]]:
    """Cool `state` through the schedule. Returns the last state and the trace.

    The trace holds T, F, J, D, P, H, lam, models, sweeps and the last fall of F for each step, and
    with `snapshots` the state too. A step that was skipped has no sweeps. `on_step` is called
    after each step.
    """

    def step(carry: tuple[Any, ...], inputs: tuple[Array, ...]) -> tuple[Any, dict[str, Any]]:
        (before, last, fluid), (T, most, own_key) = carry, inputs
        most = jnp.where(fluid, most, 0)

        def work() -> tuple[State, dict[str, Any]]:
            state = split(before, schedule, system, own_key)
            end = equilibrate(state, T, most, schedule, system, limit)
            state = merge(end["state"], schedule, system)
            return (
                state,
                measure(state, T, end["D"], system) | {k: end[k] for k in ("sweeps", "fall")},
            )

        def skip() -> tuple[State, dict[str, Any]]:
            return before, last | {"sweeps": most}

        state, row = jax.lax.cond(most > 0, lambda: varying(work()), skip)
        if on_step:
            jax.debug.callback(on_step)
        carry = state, row, row["H"].max() >= schedule.frozen
        return carry, row | ({"state": state} if snapshots else {})

    zero = jnp.zeros((), state.lam.dtype)
    shapes = jax.eval_shape(measure, state, zero, zero, system)
    shapes |= {"sweeps": schedule.sweeps[0], "fall": zero}
    blank = jax.tree.map(jnp.zeros_like, shapes)
    keys = jax.random.split(key, len(schedule.temperatures))
    inputs = (schedule.temperatures, schedule.sweeps, keys)
    start = varying((state, blank, jnp.array(True)), schedule, system, limit, key)
    (state, _, _), trace = jax.lax.scan(step, start, inputs)
    return state, trace
