"""The compiled steps at T = 0: L-BFGS on the encoders' shapes, and each reading's best input."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jda.core.models import Lattice
from jda.core.system import System
from jda.designers.finishing.shapes import Shape
from jda.grids.scales import PowerLimit
from jda.grids.sender import Sender
from jda.pytree import Array, namespace
from jda.runtime.programs import program

if TYPE_CHECKING:
    import optax

MEMORY = 16
SUFFICIENT_FALL = 1e-4  # Armijo's constant
NEWTON_STEPS, MOST_SQUARE_GAIN = 6, 2.0  # for the gain that meets the limit under a peak
PENALTY = 500.0  # it holds the excess to about a thousandth
PATIENCE = 10  # steps between two checks of the progress


class AtLimit(NamedTuple):
    """Encoders within the power limit: the `gains` that take them there, and the share they use.

    `gradients` are those of D by the `emissions`.
    """

    gains: Array
    usage: Array
    emissions: list[Array]
    gradients: list[Array]


class Descent(NamedTuple):
    """The best parameters so far, their log cost, and their encoders at the limit."""

    theta: Array
    value: Array
    at_limit: AtLimit


class _Line(NamedTuple):
    """The next trial is `length` times `direction` from the best, where the cost has this slope."""

    best: Descent
    direction: Array
    slope: Array
    length: Array
    memory: "optax.OptState"


class _Progress(NamedTuple):
    """`mark` is the log cost at the last check."""

    line: _Line
    trials: Array
    mark: Array
    stalled: Array


def parameter_count(shapes: Sequence[Shape]) -> int:
    """Return the length of a parameter vector: each sender's log gain, then each shape's own."""
    return len(shapes) + sum(shape.size for shape in shapes)


def unpack(theta: Array, shapes: Sequence[Shape]) -> list[Array]:
    """Split a parameter vector into the log gains and each shape's parameters."""
    ends = np.cumsum([0, len(shapes)] + [shape.size for shape in shapes])
    return [theta[start:end] for start, end in zip(ends, ends[1:], strict=False)]


def log_cost(theta: Array, shapes: Sequence[Shape], system: System) -> tuple[jax.Array, AtLimit]:
    """Return log D with the encoders scaled to the power limit, or log J where power is priced."""
    log_gains, *thetas = unpack(theta, shapes)
    points = [shape.points(own) for shape, own in zip(shapes, thetas, strict=True)]
    for _ in range(system.hops - 1):  # a relay's power depends on the gains upstream
        system = system.given(_at_limit(points, jnp.exp(log_gains), system)[0])
    emissions, gains, powers, usage = _at_limit(points, jnp.exp(log_gains), system)
    # D to first order: the explicit gradients are quicker than differentiating through the decoder.
    held = jax.lax.stop_gradient(emissions)
    distortion, gradients = system.cost_gradients(held)
    change = sum(jnp.vdot(g, e - h) for g, e, h in zip(gradients, emissions, held, strict=True))
    cost = distortion + change + (system.lam * powers).sum()
    if system.limit.held is not None:  # those upstream must keep a held relay within its limit
        excess = system.limit.held * jnp.maximum(usage - 1, 0)
        cost = cost * (1 + PENALTY * (excess**2).sum())
    return jnp.log(cost), AtLimit(gains, usage, held, gradients)


def _at_limit(
    points: Sequence[tuple[Array, Array, Array]], wanted: Array, system: System
) -> tuple[list[Array], Array, Array, Array]:
    """Return the emissions, gains, powers and usage nearest to the `wanted` gains in the limit."""
    limit = system.limit
    masses = [
        s.mass_of_points(x, volume)
        for s, (x, volume, _) in zip(system.senders, points, strict=True)
    ]

    def paid(gains: Array) -> tuple[Array, Array]:
        """Return each sender's power at these gains, and the part of it that no peak has cut."""
        totals = []
        for sender, mass, (x, _, u), gain in zip(
            system.senders, masses, points, gains, strict=True
        ):
            sent = sender.clipped(u * gain)
            uncut = sent if sender.peak is None else jnp.where(sent == u * gain, sent, 0)
            totals.append([(mass * sender.cost.paid(x, each)).sum() for each in (sent, uncut)])
        whole, uncut = jnp.array(totals).T
        return whole, uncut

    if all(sender.peak is None for sender in system.senders):
        powers, _ = paid(wanted)
        usage = limit.usage(powers)
        square = jnp.where(limit.spare & (usage < 1), 1, 1 / usage)
        usage = usage * square
    else:
        square = _square_gain(lambda s: paid(wanted * jnp.sqrt(s)), limit)
        powers, _ = paid(wanted * jnp.sqrt(square))
        usage = limit.usage(powers)
    gains = wanted * jnp.sqrt(square)
    if limit.held is not None:
        gains = jnp.where(limit.held, 1, gains)
        usage = jnp.where(limit.held, limit.usage(paid(gains)[0]), usage)
    emissions: list[Array] = [
        sender.emission_of_points(x, volume, sender.clipped(u * gain))
        for sender, (x, volume, u), gain in zip(system.senders, points, gains, strict=True)
    ]
    return emissions, gains, powers, usage


def _square_gain(paid: Callable[[Array], tuple[Array, Array]], limit: PowerLimit) -> jax.Array:
    """Return the squared gain at which clipped encoders meet the limit, by Newton's method.

    Power is concave in it, so that after the first step each one stays under the limit.
    """
    most = jnp.where(limit.spare | limit.priced, 1.0, MOST_SQUARE_GAIN)

    def step(square: Array) -> jax.Array:
        whole, uncut = map(limit.pooled, paid(square))
        moved = square * (1 + (1 - whole) / (uncut + 1e-12))
        return jnp.where(limit.priced, 1, jnp.clip(moved, square / 4, most))

    near = jax.lax.fori_loop(0, NEWTON_STEPS, lambda _, s: jax.lax.stop_gradient(step(s)), most)
    return step(jax.lax.stop_gradient(near))


# The older emitters compile this program in two thirds of the time, and it runs no slower.
@program(xla_cpu_use_fusion_emitters=False)
def descend(
    shapes: Sequence[Shape], system: System, free: Array, steps: Array, tolerance: Array
) -> Descent:
    """Lower `log_cost` over the `free` parameters by L-BFGS, from zero.

    It stops after `steps` trials, or when `PATIENCE` of them gain less than `tolerance`. With no
    steps it only measures. A rejected trial shortens the step, so that the loop holds one copy of
    the cost where a nested line search would compile three.
    """
    import optax  # a stored program does without it

    directions = optax.scale_by_lbfgs(MEMORY)
    measure = jax.value_and_grad(log_cost, has_aux=True)

    def trial(now: _Progress) -> _Progress:
        line = now.line
        theta = line.best.theta - line.length * line.direction
        (value, at_limit), gradient = measure(theta, shapes, system)
        gradient = gradient * free

        def accept() -> _Line:
            direction, memory = directions.update(gradient, line.memory, theta)
            uphill = ~(direction @ gradient > 0)
            direction = jnp.where(uphill, 0.1 * gradient, direction)
            length = jnp.minimum(1, 0.5 / jnp.linalg.norm(direction))
            best = Descent(theta, value, at_limit)
            return _Line(best, direction, direction @ gradient, length, memory)

        def reject() -> _Line:
            return line._replace(length=0.3 * line.length)

        enough = value <= line.best.value - SUFFICIENT_FALL * line.length * line.slope
        new = jax.lax.cond(enough, accept, reject)
        check = now.trials % PATIENCE == 0
        return _Progress(
            line=new,
            trials=now.trials + 1,
            mark=jnp.where(check, new.best.value, now.mark),
            stalled=check & ~(now.mark - new.best.value > tolerance),
        )

    zeros, ones, unknown = jnp.zeros(len(free)), jnp.ones(len(shapes)), jnp.array(jnp.inf)
    blank: list[Array] = [jnp.zeros((s.cells.size, s.levels.size)) for s in system.senders]
    unmeasured = Descent(zeros, unknown, AtLimit(ones, ones, blank, blank))
    first = _Line(unmeasured, zeros, jnp.array(0.0), jnp.array(0.0), directions.init(zeros))
    start = _Progress(first, trials=jnp.array(0), mark=unknown, stalled=jnp.array(False))
    end = jax.lax.while_loop(lambda now: (now.trials <= steps) & ~now.stalled, trial, start)
    return end.line.best


def best_inputs(sender: Sender, emission: Array, gradient: Array, lam: Array) -> Array:
    """Return the best u at each node, with all else held: the zero-entropy iteration.

    Under a power limit `lam` is zero, and the neutral price takes its place.
    """
    lam = lam if lam > 0 else neutral_price(sender, emission, gradient)
    costs = Lattice().costs(gradient, lam, sender)
    if sender.levels.ordered:
        return sender.clipped(_interpolated_minimum(costs, sender))
    return sender.levels.points()[costs.argmin(1)]


def neutral_price(sender: Sender, emission: Array, gradient: Array) -> Array:
    """Return the lambda at which an encoder would neither grow nor shrink: -dD/dP by its gain."""
    xp, u = namespace(sender, emission), sender.levels.points()
    table = gradient.reshape(-1, *sender.levels.shape)
    slopes = (
        xp.stack([xp.roll(table, -1, a) - xp.roll(table, 1, a) for a in range(1, table.ndim)], -1)
        / 2
    )
    if sender.peak is not None:  # inputs at the peak cannot grow
        u = u * (xp.abs(u) < sender.peak - 1.5 * sender.levels.step)
    change = (emission[..., None] * u / sender.levels.step * slopes.reshape(-1, *u.shape)).sum()
    power = (emission * sender.marginal[:, None] * (u**2).sum(1)).sum()
    return xp.maximum(-change / (2 * power + 1e-300), 0)


def _interpolated_minimum(costs: Array, sender: Sender) -> Array:
    """Return the best level of each row, moved to the foot of a parabola along each axis."""
    mesh, best = Lattice.mesh(sender), np.asarray(costs).argmin(1)
    shifts = []
    for a, count in enumerate(mesh.shape):
        stride = int(np.prod(mesh.shape[a + 1 :]))
        near = (best[:, None] + stride * np.arange(-1, 2)).clip(0, mesh.size - 1)
        left, middle, right = np.take_along_axis(np.asarray(costs), near, 1).T
        bend, place = left - 2 * middle + right, best // stride % count
        inner = (place > 0) & (place < count - 1) & (bend > 0)
        shifts.append(np.where(inner, (left - right) / (2 * np.maximum(bend, 1e-300)), 0))
    return mesh.points()[best] + np.stack(shifts, -1) * mesh.step
