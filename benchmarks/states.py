"""The problems and the half-annealed states on which single sweeps are timed."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jda
from jda import core
from jda.annealing import scan
from jda.core import energy
from jda.pytree import Array

PROBLEMS = {
    "one sender": jda.side_info(0.99, csnr=20),
    "two senders": jda.distributed(0.99, csnr=[20, 20]),
}
T, LAM = 3e-3, 2e-5


def soft_lines(x: Array, count: int, sender: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (intercept, slope) of `count` lines, and soft associations with them.

    The first sender's lines lie around the eight teeth of a sawtooth, the second's around one line.
    """
    k = np.arange(count)
    centres, shifts = 1.1 * (k % 8 - 3.5), np.linspace(-1, 1, count)
    odds = np.exp(-0.5 * ((x[:, None] - centres) / 0.2) ** 2) + 1e-9
    slope = np.full(count, 10 if sender else 30)
    return np.c_[shifts - (0 if sender else slope * centres), slope], odds / odds.sum(1)[:, None]


def line_state(system: core.System, count: int) -> scan.State:
    """Return those lines for each sender, in the system's precision."""
    dtype, params, p = system.lam.dtype, [], []
    for i, sender in enumerate(system.senders):
        weights, q = soft_lines(sender.x[:, 0], count, i)
        params.append(core.LocalModels(weights[..., None].astype(dtype), np.ones(count, bool)))
        p.append(q.astype(dtype))
    return scan.State(tuple(params), tuple(p), np.full(len(p), LAM, dtype))


def lattice_state(system: core.System) -> scan.State:
    """Return a lattice that blurs a line."""
    p = []
    for sender in system.senders:
        u = core.Lattice.mesh(sender).points()[:, 0]
        odds = np.exp(-0.5 * ((u - 10 * sender.x) / 3) ** 2) + 1e-9
        p.append((odds / odds.sum(1, keepdims=True)).astype(system.lam.dtype))
    return scan.State((core.Lattice(),) * len(p), tuple(p), np.full(len(p), LAM, p[0].dtype))


def sweeps(count: int) -> Callable[..., Any]:
    """Return a compiled run of `count` sweeps, as an equilibrium makes them."""

    @jax.jit
    def run(state: scan.State, system: core.System) -> scan.State:
        def one(_: int, carry: Any) -> Any:
            return scan.sweep(carry[0], carry[1], np.asarray(T, state.lam.dtype), system)[:2]

        sent = tuple(energy.emissions(state.params, state.p, system))
        return jax.lax.fori_loop(0, count, one, (state, sent))[0]

    return run
