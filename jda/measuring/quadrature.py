"""The distortion and powers of any JAX encoders under their optimal decoder, by quadrature."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jda.codes.encoders import Encoder, Polyline
from jda.codes.network import LossyEncoder
from jda.core.system import check_grid, discretize
from jda.errors import InputError
from jda.grids.mesh import Mesh
from jda.grids.networks.contraction import Wiring
from jda.grids.networks.grid import NetworkGrid, Role, roles
from jda.grids.settings.grid import Grid
from jda.grids.settings.planning import table_entries
from jda.grids.transforms import copied, in_jax
from jda.measuring.user_maps import Map, check_encoders, cuts, inputs_of
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.pytree import Array, is_traced
from jda.runtime.memory import require_memory

PANELS_PER_NODE, GAUSS_POINTS = 2, 3
LEAST_JUMP = 0.02  # noise deviations
MOST_TERMS = 2**24  # that the points of a vector source add to its emission
MOST_OUTSIDE = 1e-3  # the probability of inputs past the grid's levels
BYTES_PER_ENTRY = 24  # of the tables, with what a gradient keeps of them


class Points(NamedTuple):
    """A quadrature over one sender's reading, and what it sends at each point."""

    x: Float[Array, "n dim"]
    volume: Float[Array, " n"]
    u: Float[Array, "n uses"]


class _Reading(NamedTuple):
    """What a sender's quadrature needs to know of its problem.

    Attributes:
        unit: The scale of a small change in its input.
        words: How many there are on a digital link.
        binned, lossy: The axes of its reading that have bins, and whose last bin means absent.
    """

    unit: Array | float
    words: int | None
    binned: tuple[int, ...] = ()
    lossy: tuple[int, ...] = ()


def evaluate(
    problem: Problem | Network, grid: Grid | NetworkGrid, encoders: Sequence[Map]
) -> tuple[Float[jax.Array, ""], Float[jax.Array, " senders"]]:
    """Return D of `encoders` under their optimal decoder, and the power that each one uses.

    It is pure, and has derivatives by the problem's numbers and by whatever the encoders close
    over. Nothing is scaled to the problem's power limit. An input past the peak counts as the peak.

    First derivatives allow for jumps that move, in an encoder of a scalar that closes over at most
    4,096 numbers. The jumps of a vector's encoder count as fixed.

    Args:
        problem: Any but a stream. In a described network, a reading that several nodes see, or
            that a relay gets from a link that is not ideal, is rounded to the middle of its bin of
            the grid, and a lost packet is NaN.
        grid: From `jda.core.plan_grid`. An input past its levels counts as the last level.
        encoders: A JAX function for each sender, from readings (n,) or (n, dim) to channel inputs
            (n,) or (n, uses). `design.encoders` will do.

    Returns:
        D, and each sender's E|U|^2. That is 0 for words, and E(U - X)^2 in Witsenhausen's problem.

    Raises:
        InputError: An encoder is no JAX function, or returns the wrong shape. Outside `jit` and
            `vmap`, also if it returns NaN, or passes the levels for over one reading in 1,000.

    >>> import jda
    >>> problem = jda.point_to_point(csnr=10)
    >>> D, powers = evaluate(problem, jda.core.plan_grid(problem), [lambda x: 3 * x])
    >>> print(f"{D:.4f} {powers[0]:.2f}")
    0.1000 9.00
    """
    check_grid("evaluate", problem, grid)
    check_encoders(problem, encoders)
    require_memory(BYTES_PER_ENTRY * _entries(problem, grid))
    own = in_jax(grid)
    points = [_points(problem, own, i, each) for i, each in enumerate(encoders)]
    distortion, powers, outside = _measured(in_jax(problem), own, points)
    if not is_traced(outside) and outside.max() > MOST_OUTSIDE:
        i = int(outside.argmax())
        words = _reading(problem, own, i).words
        raise InputError(
            f"encoder {i + 1} sends inputs from {points[i].u.min():.4g} to {points[i].u.max():.4g}"
            + (
                f", but the words run from 0 to {words - 1}"
                if words
                else ", past the grid's levels: plan the grid for more power, or give it spans"
            )
        )
    return distortion, powers


@jax.jit
def _measured(
    problem: Problem | Network, grid: Grid | NetworkGrid, points: list[Points]
) -> tuple[jax.Array, ...]:
    """Return D, the powers, and the probability of each sender's inputs past its levels."""
    system, powers, outside = discretize(problem, grid), [], []
    emissions = [
        sender.emission_of_points(x, volume, sender.within_peak(u))
        for sender, (x, volume, u) in zip(system.senders, points, strict=True)
    ]
    for sender, (x, volume, u) in zip(system.given(emissions).senders, points, strict=True):
        mass, u = sender.mass_of_points(x, volume), sender.clipped(u)
        powers.append((mass * sender.cost.paid(x, u)).sum())
        ends, margin = sender.levels.inner().points(), sender.levels.step / 2
        outside.append((mass * ((u < ends[0] - margin) | (u > ends[-1] + margin)).any(1)).sum())
    distortion = jnp.maximum(system.distortion(emissions), 0)  # a tiny one can round to below 0
    return distortion, jnp.stack(powers), jnp.stack(outside)


def _entries(problem: Problem | Network, grid: Grid | NetworkGrid) -> float:
    if isinstance(problem, Problem):
        assert isinstance(grid, Grid)
        return table_entries(problem, grid)
    assert isinstance(grid, NetworkGrid)
    wiring = Wiring(problem, grid)
    return sum(wiring.work(each).entries for each in problem.receivers)


def _reading(problem: Problem | Network, grid: Grid | NetworkGrid, sender: int) -> _Reading:
    if isinstance(problem, Problem):
        return _Reading(problem.channel.unit, problem.channel.symbols)
    assert isinstance(grid, NetworkGrid)
    node, role = problem.transmitters[sender], roles(problem)
    binned = tuple(a for a, name in enumerate(node.sees) if role[name] is Role.BINS)
    return _Reading(
        grid.units[sender], node.bits and 2**node.bits, binned, problem.lossy(node.sees)
    )


def _points(
    problem: Problem | Network, grid: Grid | NetworkGrid, sender: int, encoder: Map
) -> Points:
    nodes, uses = grid.nodes[sender], problem.channel_dims[sender]
    reading = _reading(problem, grid, sender)
    encoder = copied(encoder) if isinstance(encoder, Encoder | LossyEncoder) else encoder

    def sent(x: Array) -> Array:
        return inputs_of(encoder, x.reshape(-1, nodes.dim), sender, uses)

    if nodes.dim > 1 or reading.binned:
        x, volume = _midpoints(nodes, 4 ** (nodes.dim + uses), reading.binned)
        last = x > nodes.start + (np.array(nodes.shape) - 1.5) * nodes.step
        absent = last & np.isin(np.arange(nodes.dim), reading.lossy)
        return Points(x, volume, sent(jnp.where(absent, jnp.nan, x)))
    shares = jnp.linspace(0, nodes.size, PANELS_PER_NODE * nodes.size + 1)
    edges = (shares - 0.5) * nodes.step + nodes.start
    if isinstance(encoder, Polyline):
        inner = jnp.clip(jnp.asarray(encoder.x), edges[0], edges[-1])
    else:
        inner = cuts(sent, edges, LEAST_JUMP * reading.unit)
    x, volume = _gauss_points(jnp.sort(jnp.concatenate([edges, inner])))
    return Points(x, volume, sent(x))


def _gauss_points(
    edges: Float[Array, " panels"],
) -> tuple[Float[Array, "n 1"], Float[Array, " n"]]:
    t, weight = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    half = jnp.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + t)).reshape(-1, 1), (half * weight).ravel()


def _midpoints(
    nodes: Mesh, terms: int, whole: Sequence[int]
) -> tuple[Float[Array, "n dim"], Float[Array, " n"]]:
    """Divide each node's cell as finely as memory allows, except along the axes that stay `whole`.

    Each point adds so many `terms` to the emission.
    """
    most = int(np.clip((MOST_TERMS / terms / nodes.size) ** (1 / nodes.dim), 1, 4))
    parts = np.where(np.isin(np.arange(nodes.dim), whole), 1, most)
    step, shape = nodes.step / parts, tuple((parts * nodes.shape).tolist())
    mesh = Mesh(nodes.start + (step - nodes.step) / 2, step, shape)
    return mesh.points(), jnp.full(mesh.size, step.prod())
