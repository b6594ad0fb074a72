"""A whole anneal as a pure function."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jda.annealing import schedule, start
from jda.annealing.network import check_network_grid, cold_network_distortion, network_scales
from jda.annealing.options import Annealing
from jda.annealing.quench import cold_distortion, quenched
from jda.annealing.result import Annealed
from jda.annealing.scales import Scales
from jda.annealing.scan import Schedule, State, cool
from jda.core.models import Family, Lattice
from jda.errors import InputError
from jda.grids.networks.grid import NetworkGrid
from jda.grids.networks.system import discretize_network, power_limit
from jda.grids.power import PowerLimit
from jda.grids.settings.grid import Grid
from jda.grids.settings.system import System, discretize
from jda.grids.transforms import copied
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.problems.random import check_key
from jda.problems.stream import Stream
from jda.pytree import Array, is_traced


class Parts(NamedTuple):
    """What the anneal of a named setting and that of a network each do in their own way."""

    discretize: Callable[[Any, Any], System]
    limit: Callable[[Any], PowerLimit]
    scales: Callable[[Any, Any], Scales]
    cold_distortion: Callable[[Any, Any, Any], Array]


SETTING = Parts(discretize, PowerLimit.of, Scales.of, cold_distortion)
NETWORK = Parts(discretize_network, power_limit, network_scales, cold_network_distortion)


def parts_of(problem: Problem | Network) -> Parts:
    return NETWORK if isinstance(problem, Network) else SETTING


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
    check_arguments("anneal", problem, grid)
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
    parts = parts_of(problem)

    def run(
        problem: Any, grid: Any, system: System, key: jax.Array, heat: Array
    ) -> tuple[Annealed, list[Array]]:
        limit, keys = parts.limit(problem), iter(jax.random.split(key, problem.senders + 1))
        first, plan = prepare(
            system,
            parts.scales(problem, system),
            limit,
            family or Lattice(),
            options,
            lambda shape: jax.random.normal(next(keys), shape),
            heat,
        )
        last, trace = cool(first, plan, system, limit, next(keys), snapshots)
        inputs = quenched(last, trace["D"][-1], system, limit)
        return Annealed.of(last, trace, grid, system, limit), inputs

    # On a CPU, batched products outgrow the cache and each equilibrium waits for the slowest. And a
    # batch of eigenproblems waits for XLA's threads, for ever if `shard_map` has taken them all.
    each = jax.custom_batching.sequential_vmap(run) if jax.default_backend() == "cpu" else run
    system = parts.discretize(problem, grid)
    result, inputs = each(*jax.lax.stop_gradient((problem, grid, system, key, heat)))
    return dataclasses.replace(result, distortion=parts.cold_distortion(inputs, problem, system))


def prepare(
    system: System,
    scales: Scales,
    limit: PowerLimit,
    models: Lattice | Family,
    options: Annealing,
    normal: start.Normal,
    heat: Any = 1.0,
    around: Sequence[Array] = (),
) -> tuple[State, Schedule]:
    """Return the first state and the schedule. A lattice may start `around` given maps."""
    if not isinstance(models, Lattice):
        plan = schedule.schedule(system, scales, options, schedule.LOCAL_MODELS, heat * scales.hot)
        return start.slot_state(system, scales, limit, models, options.slots, normal), plan
    own = schedule.LATTICE
    if around:  # the maps have their structure already
        own = dataclasses.replace(own, sweeps=schedule.LOCAL_MODELS.sweeps)
    plan = schedule.schedule(system, scales, options, own, heat * scales.hottest)
    maps = around or start.random_maps(system, scales, normal)
    return start.lattice_state(system, scales, limit, plan.temperatures[0], maps), plan


def check_arguments(call: str, problem: object, grid: object) -> None:
    """Refuse anything but a problem that has a grid, and such a grid."""
    if isinstance(problem, Network):
        check_network_grid(problem, grid)
    elif isinstance(problem, Problem) and isinstance(grid, Grid):
        check_grid(problem, grid)
    elif isinstance(problem, Stream):
        raise InputError(
            f"{call} takes no stream, whose decoder has a memory: use jda.design and jda.transmit"
        )
    else:
        raise InputError(f"{call} takes a problem, and then its grid from jda.core.plan_grid")


def check_models(problem: Problem, models: Any) -> None:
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


def check_grid(problem: Problem, grid: Grid) -> None:
    """Refuse a grid that was planned for another kind of problem."""
    has = [c.dim for c in grid.cells[: len(problem.dims)]], [p.dim for p in grid.ports]
    symbols = None if grid.levels[0].ordered else grid.levels[0].size
    if (*has, len(grid.nodes), not grid.received, symbols) != (
        list(problem.dims),
        list(problem.port_dims),
        problem.senders,
        problem.channel.additive,
        problem.channel.symbols,
    ):
        raise InputError("the grid was planned for other senders, dimensions or another link")
