"""One anneal from start to end: its temperatures, its first state, and its deterministic map."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jda.core.mesh import apply_axes
from jda.core.models import Affine, Family, Lattice, LocalModels
from jda.core.planning import target_variances
from jda.core.system import Sender, System
from jda.errors import DesignError
from jda.solvers.annealing import Schedule, State, anneal
from jda.solvers.budget import Budget
from jda.solvers.pieces import encoder_of_samples
from jda.solvers.refiner import Candidate
from jda.solvers.structured import random_waves
from jda.solvers.workshop import Workshop

STEP_BLOCK = 64  # schedules are padded to a multiple of this, so that they share one program
FROZEN = 1.0  # nats for each channel use: the lattice's spread is down to two thirds of a level


def critical_temperature(system: System) -> float:
    """Return the T below which an encoder that says nothing becomes unstable.

    A small signal f(x) of unit variance gains E|Cov(t, f | rest)|^2 in distortion and loses half
    a nat, where the rest is the side information or the other source. So the critical temperature
    is twice the top eigenvalue of that form, and its eigenfunction is the first fold to appear.
    """
    law, *moments = (apply_axes(system.senders[0].links, table) for table in system.tables)
    own, rest = law.sum(1, keepdims=True) + 1e-7, law.sum(0) + 1e-30
    blocks = [
        (moment - law * moment.sum(0) / rest) * np.sqrt(weight / own / rest)
        for weight, moment in zip(np.asarray(system.weights), moments, strict=True)
    ]
    form = np.hstack(blocks)
    gram = form.T @ form if form.shape[1] < len(form) else form @ form.T
    return 2 * float(np.linalg.eigvalsh(gram)[-1])


def hot_temperature(shop: Workshop) -> float:
    """Return the temperature near which folds appear: the problem's unit of temperature."""
    if shop.problem.control:
        return shop.problem.noise_variance
    if not shop.problem.dims[1]:  # the first transition leads to the linear map; folds come later
        return 2 * shop.linear[1]
    return max(critical_temperature(shop.search.system), shop.linear[1])


def lattice_temperature(shop: Workshop) -> float:
    """Return the hottest useful start for a lattice.

    Where one sender alone tells little of the target, both fall silent unless the distortion that
    they can save together outweighs the entropy, some nats each, that they give up for it.
    """
    hot = hot_temperature(shop)
    return hot if shop.problem.senders == 1 else min(hot, target_variances(shop.problem)[0] / 10)


@dataclasses.dataclass(frozen=True)
class Run:
    """The defaults of one anneal. The user's options override them."""

    t_start: float
    t_stop: float
    cooling: float
    sweeps: int
    perturbation: float


def slot_defaults(shop: Workshop) -> Run:
    """Return the defaults of Algorithm 1."""
    hot = hot_temperature(shop)
    return Run(t_start=hot / 2, t_stop=hot / 50, cooling=0.95, sweeps=8, perturbation=0.3)


def lattice_state(shop: Workshop, T: float, maps: Sequence[np.ndarray]) -> State:
    """Return associations that blur these maps at the nodes, and leave every level some chance."""
    p = []
    for sender, rms, centre in zip(shop.search.system.senders, shop.rms, maps, strict=True):
        u = Lattice.mesh(sender).points()
        gaps = sum((u[:, use] - centre[:, use, None]) ** 2 for use in range(u.shape[1]))
        anywhere = 1e-3 * np.exp(-0.5 * (u**2).sum(1) / rms**2) + 1e-20
        weight = anywhere + np.exp(-0.5 * gaps / (2 * shop.search.noise) ** 2)
        p.append(weight / weight.sum(1, keepdims=True))
    return State((Lattice(),) * len(p), tuple(p), _first_price(shop, T / 2 / shop.rms**2))


def slot_state(shop: Workshop, family: Family, rng: np.random.Generator) -> State:
    """Return one random line for each sender, in the first of its slots."""
    params, p, count = [], [], shop.options.slots
    for sender, part, rms in zip(
        shop.search.system.senders, shop.problem.parts, shop.rms, strict=False
    ):
        features = jax.eval_shape(family.basis, sender.x).shape[-1]
        slopes = rng.standard_normal((sender.cells.dim, sender.levels.dim))
        weights = np.zeros((count, features, sender.levels.dim))
        weights[0, 1 : 1 + len(slopes)] = rms * slopes / np.linalg.norm(slopes, axis=0)
        active = np.arange(count) == 0
        params.append(LocalModels(weights, active, shop.mean[part], shop.deviation[part], family))
        p.append(np.ones((len(sender.x), 1)) * active)
    price = shop.linear[1] / len(p) / (shop.rms**2 + shop.search.noise**2)
    return State(tuple(params), tuple(p), _first_price(shop, price))


def schedule_of(shop: Workshop, run: Run, lattice: bool) -> Schedule:
    """Return the schedule of `run`, under the user's options."""
    given = {f.name: getattr(shop.options, f.name) for f in dataclasses.fields(run)}
    run = dataclasses.replace(run, **{k: v for k, v in given.items() if v is not None})
    count = 1 + max(0, math.ceil(math.log(run.t_stop / run.t_start, run.cooling) - 1e-9))
    step = np.arange(STEP_BLOCK * math.ceil(count / STEP_BLOCK))
    stops_early = lattice and shop.options.t_stop is None
    return Schedule(
        temperatures=run.t_start * run.cooling ** np.minimum(step, count - 1),
        sweeps=np.where(step < count, run.sweeps, 0).astype(np.int32),
        tolerance=shop.options.tolerance,
        perturbation=run.perturbation * (np.ones_like(shop.rms) if lattice else shop.rms),
        merge_distance=shop.options.merge_distance * shop.search.noise,
        frozen=FROZEN * max(shop.problem.channel_dims) if stops_early else -1.0,
    )


def cool(
    shop: Workshop,
    state: State,
    run: Run,
    rng: np.random.Generator,
    stage: str = "",
    snapshots: bool = False,
) -> tuple[State, dict[str, Any]]:
    """Anneal in float32. Returns the last state, and the trace of the steps that ran."""
    schedule = schedule_of(shop, run, isinstance(state.params[0], Lattice))
    # A callback keeps a program out of the compilation cache, so it is there only if watched.
    watched = stage and shop.progress
    on_step = shop.ticker(stage, len(schedule.sweeps)) if watched else None
    inputs = jax.tree.map(_single, (state, schedule, shop.search.system, Budget.of(shop.problem)))
    with jax.enable_x64(False):
        key = jax.random.key(rng.integers(2**31))
        state, trace = jax.device_get(anneal(*inputs, key, snapshots, on_step))
    ran = trace["sweeps"] > 0
    return state, jax.tree.map(lambda column: column[ran], trace)


def harden(shop: Workshop, state: State, trace: dict[str, Any], method: str) -> Candidate:
    """Return the deterministic encoders nearest to a cold state, not yet measured."""
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((state, trace))):
        raise DesignError("annealing went non-finite, so there is no result")
    search, encoders = shop.search, []
    for models, p, sender, nodes in zip(
        state.params, state.p, search.system.senders, search.grid.nodes, strict=True
    ):
        u = _likeliest_inputs(models, np.asarray(p), sender, search.noise)
        encoders.append(encoder_of_samples(nodes, u, search.noise))
    return search.tidy(Candidate(tuple(encoders), np.inf, method, trace))


def lattice_run(
    shop: Workshop, T: float, rng: np.random.Generator, around: Candidate | None = None
) -> Candidate:
    """Anneal the lattice once from `T`, starting at a random map or at `around`."""
    system = shop.search.system
    if around:
        maps = [e.at(sender.x) for e, sender in zip(around.encoders, system.senders, strict=True)]
    else:
        maps = random_waves(shop, system, rng)
    run = Run(
        t_start=T, t_stop=T * 1e-4, cooling=0.85, sweeps=8 if around else 15, perturbation=0.3
    )
    state = lattice_state(shop, shop.options.t_start or T, maps)
    return settle(shop, harden(shop, *cool(shop, state, run, rng), "lattice"))


def slot_run(shop: Workshop, family: Family, run: Run, index: int, stage: str) -> Candidate:
    """Run Algorithm 1 once, and settle the result on the rough grid."""
    rng = shop.rng(1, index)
    method = "affine" if isinstance(family, Affine) else "polynomial"
    cold = cool(shop, slot_state(shop, family, rng), run, rng, stage)
    return settle(shop, harden(shop, *cold, method))


def settle(shop: Workshop, candidate: Candidate) -> Candidate:
    """Take a candidate near enough to its local optimum that it can be ranked."""
    return shop.rough.refine(shop.rough.polish(candidate, 10), 1, 15)


def _likeliest_inputs(models: Any, p: np.ndarray, sender: Sender, noise: float) -> np.ndarray:
    """Return the mean input around each node's likeliest one."""
    lattice = isinstance(models, Lattice)
    outputs = Lattice.mesh(sender).points()[None] if lattice else np.asarray(models.outputs(sender))
    outputs = np.broadcast_to(outputs, (*p.shape, outputs.shape[-1]))
    likeliest = outputs[np.arange(len(p)), p.argmax(1)]
    near = p * (((outputs - likeliest[:, None]) ** 2).sum(-1) < (3 * noise) ** 2)
    return np.einsum("nk,nkp->np", near, outputs) / near.sum(1, keepdims=True)


def _first_price(shop: Workshop, guess: np.ndarray) -> np.ndarray:
    if shop.problem.lam is not None:
        return np.asarray(shop.problem.lam)
    return np.full_like(guess, guess.mean()) if shop.problem.shared_power else guess


def _single(leaf: Any) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype(np.float32) if array.dtype.kind == "f" else array
