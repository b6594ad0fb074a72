"""What an anneal returns."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jda.annealing.scan import Cooled, State, Trace
from jda.core import energy
from jda.core.system import System
from jda.grids.networks.grid import NetworkGrid
from jda.grids.settings.grid import Grid
from jda.pytree import Array, namespace, pytree

NEAR = 3.0  # noise deviations: inputs this close to the likeliest one are the same choice
MOST_ASTRAY = 0.25  # a frozen encoder makes another choice with less than this probability
MOST_FALL = 1e-2  # of D: a settled state's last sweep lowered F by less
POWER_SLACK = 0.1  # the price only chases the limit; finishing meets it exactly
PROMINENCE = 0.1  # of the largest: a smaller peak in the fall of D comes from the perturbation


@pytree
class Status:
    """How an anneal ended. Each field is a boolean.

    Attributes:
        frozen: Three quarters of the probability lies within three noise deviations of each
            reading's likeliest input. If not, lower `t_stop`.
        settled: The last sweep lowered F by under 1 % of D. If not, give more `sweeps`.
        met_power: The power is within a tenth of its limit, and `jda.finish` meets it exactly. If
            not, give more sweeps or steps.
        finite: No number overflowed.
    """

    frozen: Bool[Array, " *batch"]
    settled: Bool[Array, " *batch"]
    met_power: Bool[Array, " *batch"]
    finite: Bool[Array, " *batch"]

    @staticmethod
    def of(state: State, trace: Trace, system: System) -> Status:
        """Judge the last state. `trace` is that of the scan."""
        xp, limit = namespace(state, trace), system.limit
        system = energy.given(state.params, state.p, system)
        astray = [
            (s.mass * (1 - near.sum(1))).sum()
            for s, (near, _) in zip(system.senders, choices(state, system), strict=True)
        ]
        excess = limit.pooled(trace.P[-1]) - 1
        leaves = jax.tree.leaves((state, trace.F))
        return Status(
            frozen=xp.stack(astray).max() < MOST_ASTRAY,
            settled=trace.fall[-1] < MOST_FALL * trace.D[-1],
            met_power=limit.priced
            | ((excess < POWER_SLACK) & (limit.spare | (-excess < POWER_SLACK))).all(),
            finite=xp.stack([xp.isfinite(leaf).all() for leaf in leaves]).all(),
        )

    def as_dict(self) -> dict[str, bool]:
        return {name: bool(value) for name, value in dataclasses.asdict(self).items()}


@pytree
class Annealed:
    """The result of `jda.anneal`. `jda.finish` makes a design of it.

    Attributes:
        state: The random encoders at the end: `params`, `p` and the price `lam`. The functions
            of `jda.core` take them as they are.
        trace: T, F, J, D, P, H, lam, models and sweeps at each step of the schedule. Steps after
            the end repeat the last row, with no sweeps.
        status: Whether the anneal ended `frozen`, `settled` and `finite`, and `met_power`.
        grid: The grid that it ran on.
        snapshots: The state after each step, if that was asked for.
        distortion: D of the code cooled on to T = 0, at its power limit. It alone has a derivative
            by the problem's numbers, which is rough where the code folds. It and the grid are None
            in an anneal that `jda.design` runs for itself.
    """

    state: State
    trace: dict[str, Array]
    status: Status
    grid: Grid | NetworkGrid | None
    snapshots: State | None = None
    distortion: Float[Array, " *batch"] | None = None

    @staticmethod
    def of(cooled: Cooled, system: System, grid: Grid | NetworkGrid | None = None) -> Annealed:
        """Gather what the scan returned."""
        state, trace, snapshots = cooled
        public = {name: rows for name, rows in sorted(trace._asdict().items()) if name != "fall"}
        return Annealed(state, public, Status.of(state, trace, system), grid, snapshots)

    def steps(self) -> dict[str, np.ndarray]:
        """Return the rows of one anneal's trace that ran, in NumPy."""
        ran = np.asarray(self.trace["sweeps"]) > 0
        return {name: np.asarray(rows)[ran] for name, rows in self.trace.items()}

    def critical_temperatures(self) -> list[float]:
        """Return the temperatures of one anneal's phase transitions, hottest first.

        Where the models grow from one, these are the steps at which their count reaches a new
        high. A lattice has all its models from the start, and shows a peak in the fall of D.
        """
        trace = self.steps()
        T, counts = trace["T"], trace["models"].sum(1)
        if trace["models"][0].max() <= 2:
            highs = np.maximum.accumulate(np.r_[trace["models"].shape[1], counts])
            return T[np.diff(highs) > 0].tolist()
        if len(T) < 3:
            return []
        fall = -np.diff(np.log(np.maximum(trace["D"], 1e-30)))
        before = np.lib.stride_tricks.sliding_window_view(np.r_[0, 0, 0, fall[:-1]], 3)
        peaks = (fall > before[:, -1]) & (fall >= np.r_[fall[1:], np.inf])
        return T[1:][peaks & (fall - before.min(1) > PROMINENCE * fall.max())].tolist()


def choices(
    state: State, system: System
) -> list[tuple[Float[Array, "_nodes _models"], Float[Array, "_nodes _uses"]]]:
    """Return for each sender the part of p near each node's likeliest input, and its mean input."""
    xp, found = jnp if isinstance(state.lam, jax.Array) else np, []
    for models, p, sender in zip(state.params, state.p, system.senders, strict=True):
        outputs = xp.asarray(models.outputs(sender))
        outputs = xp.broadcast_to(outputs, (*p.shape, outputs.shape[-1]))
        likeliest = outputs[np.arange(len(p)), p.argmax(1)]
        near = p * (((outputs - likeliest[:, None]) ** 2).sum(-1) < (NEAR * sender.unit) ** 2)
        found.append((near, (near[..., None] * outputs).sum(1) / near.sum(1, keepdims=True)))
    return found
