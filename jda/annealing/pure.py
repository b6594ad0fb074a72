"""A whole anneal as a pure function, down to a deterministic code and the slopes of its distortion.

At a minimum over the encoders, the cost's derivative by a number of the problem is the partial
derivative with the encoders held still (the envelope theorem). So the encoders' shapes are held,
only their gains follow the problem, and nothing is differentiated through the scan.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jda.annealing.options import Annealing
from jda.annealing.result import Annealed, choices
from jda.annealing.scan import State, cool, sweep
from jda.annealing.schedule import prepare
from jda.core.models import Family, Lattice
from jda.core.system import System, check_grid, discretize
from jda.errors import InputError
from jda.grids.networks.grid import NetworkGrid
from jda.grids.sender import Sender
from jda.grids.settings.grid import Grid
from jda.grids.settings.planning import table_entries
from jda.grids.transforms import copied, ratio, varying
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.problems.random import check_key
from jda.pytree import Array, is_traced
from jda.runtime.memory import require_memory

SWEEPS = 40
SPREAD = 0.3  # of D: Gibbs weights at this temperature place an input between two levels
AT_THE_LIMIT = 0.8  # a sender that may spare power, but uses this share of it, is tried at all
RIDGE = 1e-4  # of the cost: keeps a silent sender's gain where it is


def anneal(
    problem: Problem | Network,
    grid: Grid | NetworkGrid,
    key: jax.Array,
    *,
    models: Lattice | Family | None = None,
    annealing: Annealing | None = None,
    heat: Array | float = 1.0,
    snapshots: bool = False,
) -> Annealed:
    """Anneal `problem` once, from a random start. It works under all of JAX's transformations.

    One anneal can end in a local optimum, above all with two senders: map over keys, or use
    `jda.design`. On a CPU `vmap` runs its anneals in turn, and `shard_map` side by side.

    Args:
        problem: Its numbers, such as rho, the CSNR and lambda, may be traced.
        grid: From `jda.core.plan_grid`. For a batch, plan it for the largest |rho| and power.
        key: One JAX key, which decides the start and the perturbations.
        models: `jda.core.Lattice()`, or a family of local models such as `jda.core.Affine()`. By
            default, the family of `annealing` if it has one, and otherwise the lattice.
        annealing: The schedule, where it is not to follow from the problem. `runs` is not used.
        heat: A factor on the temperatures that follow from the problem. It may be traced.
        snapshots: Keep the state after each step.

    Returns:
        An `Annealed`. Its `distortion` has derivatives by the problem's numbers, and `jda.finish`
        makes a design of it.
    """
    options = annealing or Annealing()
    models = models or options.family or Lattice()
    check_grid("anneal", problem, grid)
    check_key(key)
    if isinstance(problem, Problem):
        check_models(problem, models)
        assert isinstance(grid, Grid)
        require_memory(4 * table_entries(problem, grid))  # one copy of each table, in float32
    elif not isinstance(models, Lattice):
        raise InputError("a network is annealed on the lattice")
    if not is_traced(heat) and not 0 < heat < jnp.inf:
        raise InputError(f"heat must be positive, not {heat}")
    family = None if isinstance(models, Lattice) else models
    return _anneal(copied(problem), copied(grid), key, heat, family, options, snapshots)


@jax.jit(static_argnums=(4, 5, 6))
def _anneal(
    problem: Problem | Network,
    grid: Grid | NetworkGrid,
    key: jax.Array,
    heat: Array,
    family: Family | None,
    options: Annealing,
    snapshots: bool,
) -> Annealed:
    def run(
        grid: Grid | NetworkGrid, system: System, key: jax.Array, heat: Array
    ) -> tuple[Annealed, list[Array]]:
        keys = iter(jax.random.split(key, len(system.senders) + 1))

        def normal(shape: tuple[int, ...]) -> Array:
            return jax.random.normal(next(keys), shape)

        first, plan = prepare(system, system.scales(), family or Lattice(), options, normal, heat)
        cooled = cool(first, plan, system, next(keys), snapshots)
        return Annealed.of(cooled, system, grid), quenched(cooled.state, cooled.trace.D[-1], system)

    # On a CPU, batched products outgrow the cache and each equilibrium waits for the slowest. And a
    # batch of eigenproblems waits for XLA's threads, for ever if `shard_map` has taken them all.
    each = jax.custom_batching.sequential_vmap(run) if jax.default_backend() == "cpu" else run
    system = discretize(problem, grid)
    result, inputs = each(*jax.lax.stop_gradient((grid, system, key, heat)))
    return dataclasses.replace(result, distortion=cold_distortion(inputs, system))


def check_models(problem: Problem, models: object) -> None:
    """Refuse local models that are none, or that cannot serve the link."""
    if isinstance(models, Lattice):
        return
    if isinstance(models, type) or not hasattr(models, "basis"):
        raise InputError(f"models must be like jda.core.Lattice() or Affine(), not {models!r}")
    if problem.channel.symbols:
        raise InputError(
            "a digital link has no inputs between its words: "
            "use the lattice, auto, sawtooth or linear"
        )


def quenched(
    state: State, D: Float[Array, ""], system: System
) -> list[Float[Array, "_nodes _uses"]]:
    """Return each sender's inputs, after some sweeps against the decoder of a deterministic code.

    Each node sends the mean input around its likeliest one. Hard associations with the lattice
    would round every input to a level, which costs about 0.17 dB.
    """

    def inputs(state: State) -> list[Array]:
        return [u for _, u in choices(state, system)]

    def step(_: int, now: tuple[State, Array]) -> tuple[State, Array]:
        emissions = tuple(map(node_emission, system.senders, inputs(now[0])))
        swept = sweep(now[0], emissions, SPREAD * now[1], system)
        return varying(swept[::2])

    return inputs(jax.lax.fori_loop(0, SWEEPS, step, varying((state, D), system))[0])


def cold_distortion(
    inputs: Sequence[Float[Array, "_nodes _uses"]], system: System
) -> Float[Array, ""]:
    """Return D of the encoders that send `inputs` at the nodes, scaled to any power limit.

    The kind of limit decides what is traced, so `system` must come straight from `discretize`.
    """
    limit = system.limit
    pinned, free = zip(*map(_split_at_peak, system.senders, inputs), strict=True)

    def sent(gains: Array) -> list[Array]:
        return [a + gain * b for a, b, gain in zip(pinned, free, gains, strict=True)]

    def emissions(each: Sequence[Array]) -> list[Array]:
        return list(map(node_emission, system.senders, each))

    def powers(each: Sequence[Array], senders: Sequence[Sender]) -> Array:
        pairs = zip(senders, each, strict=True)
        return jnp.stack([(s.mass * s.cost.paid(s.x, u)).sum() for s, u in pairs])

    def cost(gains: Array) -> Array:
        each = sent(gains)
        return (
            system.distortion(emissions(each)) + (system.lam * powers(each, system.senders)).sum()
        )

    def within_limit(threshold: float) -> Array:
        """Return D at the limit. A sender that may spare power is raised only past `threshold`."""
        each = inputs
        for _ in range(system.hops):  # a relay's power depends on the gains upstream
            senders = system.given(emissions(each)).senders
            taken, rest = (limit.pooled(powers(part, senders)) for part in (pinned, free))
            # The free inputs make up the power, unless those at the peak leave them too little.
            suffice = (taken + rest > threshold) & (rest > jnp.abs(1 - taken - rest))
            fills = jnp.where(limit.spare, suffice, rest > 0)
            gains = jnp.sqrt(ratio(jnp.where(fills, 1 - taken, 1), jnp.where(fills, rest, 1)))
            excess = jnp.where(fills, 1, jnp.maximum(taken + rest, 1))
            each = [u * share**-0.5 for u, share in zip(sent(gains), excess, strict=True)]
        return system.distortion(emissions(each))

    analog = np.array([sender.levels.ordered for sender in system.senders])
    if not analog.any():
        return system.distortion(emissions(inputs))
    if limit.priced:
        ones = varying(jnp.ones_like(system.lam), inputs, system)
        return system.distortion(emissions(sent(_best_gains(cost, ones))))
    if (limit.spare & analog).any():
        return jnp.minimum(within_limit(AT_THE_LIMIT), within_limit(np.inf))
    return within_limit(AT_THE_LIMIT)


def _best_gains(cost: Callable[[Array], Array], ones: Array) -> Array:
    """Return `ones`, with the derivative of the gains that minimise `cost`.

    Under a price the envelope theorem holds for D + lambda P, but not for D: the power moves too.
    """
    ridge = RIDGE * jax.lax.stop_gradient(cost(ones))
    slope = jax.grad(lambda gains: cost(gains) + ridge * ((gains - 1) ** 2).sum())

    def solve(hessian: Callable[[Array], Array], change: Array) -> Array:
        return jnp.linalg.solve(jax.vmap(hessian)(jnp.diag(ones)), change)

    return jax.lax.custom_root(slope, ones, lambda _, gains: gains, solve)


def _split_at_peak(sender: Sender, u: Array) -> tuple[Array, Array]:
    """Return the inputs that lie at the peak, and the others. Each has zeros in the rest."""
    if sender.peak is None:
        return jnp.zeros_like(u), u
    at_peak = jnp.abs(u) > sender.peak - jnp.minimum(sender.levels.step, sender.peak) / 2
    return at_peak * jnp.sign(u) * sender.peak, ~at_peak * u


def node_emission(sender: Sender, u: Array) -> Array:
    """Return the emission of the encoder that sends `u` at the nodes."""
    volume = jnp.full(len(u), sender.nodes.step.prod())
    return sender.emission_of_points(sender.x, volume, sender.within_peak(u))
