"""A whole anneal as a pure function."""

import dataclasses

import jax
import jax.numpy as jnp

from jda.annealing.options import Annealing
from jda.annealing.quench import cold_distortion, quenched
from jda.annealing.result import Annealed
from jda.annealing.scan import cool
from jda.annealing.start import prepare
from jda.core.models import Family, Lattice
from jda.core.system import System, check_grid, discretize
from jda.errors import InputError
from jda.grids.networks.grid import NetworkGrid
from jda.grids.settings.grid import Grid
from jda.grids.transforms import copied
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.problems.random import check_key
from jda.pytree import Array, is_traced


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
