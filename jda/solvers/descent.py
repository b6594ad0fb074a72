"""The compiled steps at T = 0: L-BFGS on the encoders' shapes, and each reading's best input."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jda.core import channel
from jda.core.models import Lattice
from jda.core.system import Sender, System
from jda.pytree import Array
from jda.solvers.budget import Budget
from jda.solvers.shapes import Shape

MEMORY = 16
SUFFICIENT_FALL = 1e-4  # Armijo's constant
PATIENCE = 10  # steps between two checks of the progress


def parameter_count(shapes: Sequence[Shape]) -> int:
    """Return the length of a parameter vector: each sender's log gain, then each shape's own."""
    return len(shapes) + sum(shape.size for shape in shapes)


def unpack(theta: Any, shapes: Sequence[Shape]) -> list[Any]:
    """Split a parameter vector into the log gains and each shape's parameters."""
    ends = np.cumsum([0, len(shapes)] + [shape.size for shape in shapes])
    return [theta[start:end] for start, end in zip(ends, ends[1:], strict=False)]


def log_cost(
    theta: Array, shapes: Sequence[Shape], system: System, budget: Budget
) -> tuple[jax.Array, dict[str, Any]]:
    """Return log D with the encoders scaled to the power limit, or log J where power is priced."""
    log_gains, *thetas = unpack(theta, shapes)
    points = [shape.points(own) for shape, own in zip(shapes, thetas, strict=True)]
    powers = jnp.stack(
        [
            (channel.mass_of_points(sender, x, volume) * sender.power(x, u * gain)).sum()
            for sender, (x, volume, u), gain in zip(
                system.senders, points, jnp.exp(log_gains), strict=True
            )
        ]
    )
    usage = budget.usage(powers)
    gains = jnp.exp(log_gains) / jnp.sqrt(usage)
    emissions = [
        channel.emission_of_points(sender, x, volume, u * gain)
        for sender, (x, volume, u), gain in zip(system.senders, points, gains, strict=True)
    ]
    # D to first order: the explicit gradients are quicker than differentiating through the decoder.
    held = jax.lax.stop_gradient(emissions)
    distortions, gradients = zip(
        *(channel.cost_gradient(system, held, i) for i in range(len(held))), strict=True
    )
    change = sum(jnp.vdot(g, e - h) for g, e, h in zip(gradients, emissions, held, strict=True))
    cost = distortions[0] + change + (system.lam * powers).sum()
    return jnp.log(cost), {"gains": gains, "emissions": held, "gradients": list(gradients)}


@jax.jit
def descend(
    shapes: Sequence[Shape],
    system: System,
    budget: Budget,
    free: Array,
    steps: Array,
    tolerance: Array,
) -> dict[str, Any]:
    """Lower `log_cost` over the `free` parameters by L-BFGS, from zero.

    It stops after `steps` trials, or when `PATIENCE` of them gain less than `tolerance`. With no
    steps it only measures. A rejected trial shortens the step, so that the loop holds one copy of
    the cost where a nested line search would compile three.
    """
    directions = optax.scale_by_lbfgs(MEMORY)
    measure = jax.value_and_grad(log_cost, has_aux=True)

    def trial(now: dict[str, Any]) -> dict[str, Any]:
        theta = now["theta"] - now["length"] * now["direction"]
        (value, details), gradient = measure(theta, shapes, system, budget)
        gradient = gradient * free

        def accept() -> dict[str, Any]:
            direction, memory = directions.update(gradient, now["memory"], theta)
            uphill = ~(direction @ gradient > 0)
            direction = jnp.where(uphill, 0.1 * gradient, direction)
            return {
                "theta": theta,
                "value": value,
                "details": details,
                "direction": direction,
                "memory": memory,
                "slope": direction @ gradient,
                "length": jnp.minimum(1, 0.5 / jnp.linalg.norm(direction)),
            }

        def reject() -> dict[str, Any]:
            return {key: now[key] for key in kept} | {"length": 0.3 * now["length"]}

        enough = value <= now["value"] - SUFFICIENT_FALL * now["length"] * now["slope"]
        new = jax.lax.cond(enough, accept, reject)
        check = now["count"] % PATIENCE == 0
        return new | {
            "count": now["count"] + 1,
            "mark": jnp.where(check, new["value"], now["mark"]),
            "stalled": check & ~(now["mark"] - new["value"] > tolerance),
        }

    zero = jnp.zeros(len(free))
    blank = [jnp.zeros((s.cells.size, s.levels.size)) for s in system.senders]
    each = jnp.ones(len(shapes))
    kept: dict[str, Any] = {
        "theta": zero,
        "value": jnp.array(jnp.inf),
        "details": {"gains": each, "emissions": blank, "gradients": blank},
        "direction": zero,
        "memory": directions.init(zero),
        "slope": jnp.array(0.0),
        "length": jnp.array(0.0),
    }
    start = kept | {"count": jnp.array(0), "mark": jnp.array(jnp.inf), "stalled": jnp.array(False)}
    end: dict[str, Any] = jax.lax.while_loop(
        lambda now: (now["count"] <= steps) & ~now["stalled"], trial, start
    )
    return {key: end[key] for key in ("theta", "value")} | end["details"]


@jax.jit
def best_inputs(sender: Sender, emission: Array, gradient: Array, lam: Array) -> jax.Array:
    """Return the best u at each node, with all else held: the zero-entropy iteration.

    Under a power limit `lam` is zero, and the neutral price takes its place.
    """
    lam = jnp.where(lam > 0, lam, neutral_price(sender, emission, gradient))
    costs = Lattice().costs(gradient, lam, sender)
    return _interpolated_minimum(costs, sender)


def neutral_price(sender: Sender, emission: Array, gradient: Array) -> jax.Array:
    """Return the lambda at which an encoder would neither grow nor shrink: -dD/dP by its gain."""
    shape, u = (-1, *sender.levels.shape), sender.levels.points()
    weight = emission * sender.marginal[:, None]
    slopes = jnp.stack([_slope(gradient.reshape(shape), a + 1) for a in range(u.shape[1])], -1)
    change = (emission[..., None] * u / sender.levels.step * slopes.reshape(-1, *u.shape)).sum()
    return jnp.maximum(-change / (2 * (weight * (u**2).sum(1)).sum()), 0)


def _slope(table: Array, axis: int) -> jax.Array:
    return (jnp.roll(table, -1, axis) - jnp.roll(table, 1, axis)) / 2


def _interpolated_minimum(costs: jax.Array, sender: Sender) -> jax.Array:
    """Return the best level of each row, moved to the foot of a parabola along each axis."""
    mesh, best = Lattice.mesh(sender), costs.argmin(1)
    shifts = []
    for a, count in enumerate(mesh.shape):
        stride = int(np.prod(mesh.shape[a + 1 :]))
        near = (best[:, None] + stride * jnp.arange(-1, 2)).clip(0, mesh.size - 1)
        left, middle, right = jnp.take_along_axis(costs, near, 1).T
        bend, place = left - 2 * middle + right, best // stride % count
        inner = (place > 0) & (place < count - 1) & (bend > 0)
        shifts.append(jnp.where(inner, (left - right) / (2 * bend), 0))
    return mesh.points()[best] + jnp.stack(shifts, -1) * mesh.step
