"""A design from a user's own encoders, which are kept as they are."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np

from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.designers import given_maps
from jda.designers.base import Request
from jda.designers.finishing.candidate import Candidate
from jda.designers.search.settings.delivery import deliver
from jda.designers.search.settings.designer import AnnealedDesigner
from jda.errors import InputError
from jda.grids.mesh import Mesh
from jda.grids.settings.planning import Resolution, plan_grid, table_entries
from jda.grids.settings.system import discretize
from jda.measuring.evaluation import FINE, PEAK_MARGIN, fine_grid
from jda.measuring.quadrature import BYTES_PER_ENTRY
from jda.measuring.solution import Solution
from jda.measuring.user_maps import Map, check_encoders, check_finite, inputs_of, written
from jda.problems.problem import CSNR_LIMITS, Problem
from jda.runtime.memory import require_memory

if TYPE_CHECKING:
    from jaxtyping import Float

METHOD = "given"
PATCHES = 2**16  # of a vector source's encoder
BATCH = 2**14  # readings in each call, or a JAX function would be compiled anew for every length
OVER_THE_LIMIT = 0.05  # dB
UNCOVERED = 1e-3  # the probability of readings past a table's ends that is worth a warning


def of_functions(problem: Problem, encoders: Sequence[Map], request: Request) -> Solution[Problem]:
    """Return the design of one function for each sender."""
    check_encoders(problem, encoders)
    return _delivered(
        problem, [_tabulated(problem, *each) for each in enumerate(encoders)], request
    )


def of_table(
    problem: Problem,
    x: Float[np.ndarray, " rows"],
    inputs: Float[np.ndarray, "rows uses"],
    request: Request,
    notes: Sequence[str] = (),
) -> Solution[Problem]:
    """Return the design whose senders send `inputs`, side by side, at the rising readings `x`."""
    deviations, channel = np.sqrt(problem.law.moments()[1].diagonal()), problem.channel
    encoders: list[Encoder] = []
    notes = list(notes)
    for i, u in enumerate(np.split(inputs, np.cumsum(problem.channel_dims)[:-1], axis=1)):
        check_finite(i, x[:, None], u)
        _check_link(problem, i, x[:, None], u)
        encoders.append(
            given_maps.of_words(x, u)
            if channel.symbols
            else given_maps.of_table(x, u, deviations[i], float(channel.unit))
        )
    low, high = (end[: problem.senders] for end in problem.law.extent(UNCOVERED))
    if x[0] > low.min() or x[-1] < high.max():
        notes.append(
            f"the table runs from x = {x[0]:.4g} to {x[-1]:.4g}, but readings from {low.min():.4g} "
            f"to {high.max():.4g} are common: past its ends the maps stay level"
        )
    return _delivered(problem, encoders, request, notes)


def _tabulated(problem: Problem, sender: int, encoder: Map) -> Encoder:
    part, dim, uses = problem.terminals[sender]
    low, high = (np.asarray(end)[part] for end in problem.law.extent(FINE.tail))
    sent = functools.partial(_sent, problem, sender, encoder)
    if isinstance(encoder, Polyline) and (dim, uses) == (1, encoder.u.shape[1]):
        line = jax.tree.map(lambda leaf: np.asarray(leaf, float), encoder)
        sent(line.x[:, None])  # which checks its knots
        if not problem.channel.symbols:
            return line
    if dim > 1:
        mesh = Mesh.of_midpoints(low, high, [round(PATCHES ** (1 / dim))] * dim)
        u = sent(np.asarray(mesh.points()))
        return encoder if isinstance(encoder, Patchwork) else Patchwork.of_samples(mesh, u)
    unit, name = float(problem.channel.unit), f"encoder {sender + 1}"
    line = given_maps.of_function(lambda x: sent(x[:, None]), low[0], high[0], unit, name)
    return Polyline.of_steps(*line.steps()) if problem.channel.symbols else line


def _sent(
    problem: Problem, sender: int, encoder: Map, x: Float[np.ndarray, "n dim"]
) -> Float[np.ndarray, "n uses"]:
    """Call a user's function on NumPy arrays, and refuse what the link cannot carry."""
    padded = np.resize(x, (BATCH * -(-len(x) // BATCH), x.shape[1]))
    batches, uses = np.split(padded, len(padded) // BATCH), problem.channel_dims[sender]
    with np.errstate(all="ignore"):
        u = np.concatenate([inputs_of(encoder, b.copy(), sender, uses) for b in batches])[: len(x)]
    _check_link(problem, sender, x, u)
    return u


def _check_link(
    problem: Problem, sender: int, x: Float[np.ndarray, "n dim"], u: Float[np.ndarray, "n uses"]
) -> None:
    symbols, peak = problem.channel.symbols, problem.channel.peak
    if symbols:
        bad = (np.abs(u - np.round(u)) > 1e-6) | (u < -0.5) | (u > symbols - 0.5)
        cause = f"but a word is a whole number from 0 to {symbols - 1}"
    elif peak is not None:
        bad, cause = np.abs(u) > peak * (1 + PEAK_MARGIN), f"which breaks the peak of {peak:g}"
    else:
        return
    if bad.any():
        rows = np.flatnonzero(bad.any(1))
        centre = problem.law.moments()[0][problem.terminals[sender].part]
        k = rows[np.abs(x[rows] - centre).sum(1).argmin()]
        raise InputError(
            f"encoder {sender + 1} sends {written(u[k], 7)} at x = {written(x[k])}, {cause}"
        )


def _delivered(
    problem: Problem, encoders: list[Encoder], request: Request, notes: Sequence[str] = ()
) -> Solution[Problem]:
    """Measure the encoders as any design is, on the problem whose limit is their own power."""
    with jax.enable_x64():
        asked = jax.tree.map(lambda leaf: np.array(leaf, float), problem)
        problem = _at_own_power(asked, encoders)
        search = AnnealedDesigner().search(problem, request)
        spans = [float(np.abs(encoder.u).max()) for encoder in encoders]
        require_memory(BYTES_PER_ENTRY * table_entries(problem, fine_grid(problem, spans)[0]))
        plain = dataclasses.replace(request, method="refine", finish="none")
        found = deliver(search, Candidate(tuple(encoders), METHOD), plain)
    found.report.update(requested_method=METHOD, seed=None)
    if asked.csnr is not None and (problem.csnr > asked.csnr + OVER_THE_LIMIT).any():
        used, limit = (written(np.asarray(each.csnr)) for each in (problem, asked))
        notes = [*notes, f"the maps use a CSNR of {used} dB, which is over the limit of {limit}"]
    if notes:
        found.report["warnings"] = list(notes)
    return found


def _at_own_power(problem: Problem, encoders: list[Encoder]) -> Problem:
    if problem.channel.symbols or not problem.cost.homogeneous:
        return problem
    grid = plan_grid(problem, Resolution(tail=FINE.tail, cell=FINE.cell, node=np.inf, reach=1.0))
    powers = []
    for encoder, sender in zip(encoders, discretize(problem, grid).senders, strict=True):
        x, volume = encoder.quadrature(sender.cells, np.inf)
        powers.append(sender.mass_of_points(x, volume) @ (encoder.at(x) ** 2).sum(1))
    each, (least, most) = problem.csnr_db(np.array(powers)), CSNR_LIMITS
    pooled = problem.shared_power or (problem.lam is not None and np.ptp(problem.lam) == 0)
    levels = np.array([problem.mean_csnr_db(each)] if pooled else each)
    if not least <= levels.min() <= levels.max() <= most:
        raise InputError(
            f"the encoders use a CSNR of {written(np.array(each))} dB, and it must lie between "
            f"{least:g} and {most:g}"
        )
    return problem if problem.csnr is None else dataclasses.replace(problem, csnr=levels)
