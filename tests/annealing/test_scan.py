import chex
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jda
from jda import core
from jda.annealing import scan, slots
from jda.core import energy
from jda.grids.settings.system import critical_temperature
from tests.cases import ACTIVE, PROBLEMS, discretized, random_state

pytestmark = pytest.mark.usefixtures("x64", "unoptimized")
each_problem = pytest.mark.parametrize("name", ["side-info", "distributed"])
seeds = st.integers(0, 10**6)
duplicate, merge, sweep = map(jax.jit, (slots.duplicate, slots.merge, scan.sweep))


def duplicated(params, p, system):
    return list(zip(*map(duplicate, params, p, system.senders), strict=True))[:2]


@pytest.mark.parametrize("name", PROBLEMS)
@given(seed=seeds, T=st.floats(1e-3, 0.3))
def test_free_energy_never_rises_within_an_equilibrium(name, seed, T):
    system = discretized(name)[2]
    state = scan.State(*map(tuple, random_state(system, seed)), system.lam)
    sent, values = tuple(energy.emissions(state.params, state.p, system)), []
    for _ in range(12):
        values.append(float(core.free_energy(state.params, state.p, T, system)))
        state, sent, _ = sweep(state, sent, T, system)
    assert np.diff(values).max() < 1e-10
    assert values[-1] < values[0] - 1e-4


@each_problem
@given(seed=seeds)
def test_duplication_keeps_the_cost_and_adds_ln_2(name, seed):
    system = discretized(name)[2]
    before = random_state(system, seed)
    after = duplicated(*before, system)
    chex.assert_trees_all_close(*(core.free_energy(*s, 0.0, system) for s in (before, after)))
    gain = core.entropy(*after, system) - core.entropy(*before, system)
    np.testing.assert_allclose(gain, np.log(2), rtol=1e-6)


def test_the_heaviest_models_get_the_last_free_slots():
    system = discretized("side-info")[2]
    (six,), (p,) = duplicated(*random_state(system, 0), system)
    full, q, copies = duplicate(six, p, system.senders[0])
    heaviest = six.weights[(system.senders[0].mass @ p).argmax()]
    assert full.active.all() and copies.sum() == 2
    np.testing.assert_array_equal(full.weights[-2:], [heaviest] * 2)
    np.testing.assert_allclose(q.sum(1), 1)


@given(seed=seeds, tolerance=st.floats(0, 10))
def test_merging_keeps_probability(seed, tolerance):
    system = discretized("side-info")[2]
    (models,), (p,) = duplicated(*random_state(system, seed), system)
    merged, q = merge(models, p, system.senders[0], tolerance + 1e-6)
    assert 1 <= merged.active.sum() <= ACTIVE
    np.testing.assert_allclose(merged.mask(q).sum(1), 1)


def test_merging_undoes_duplication():
    system = discretized("side-info")[2]
    before = random_state(system, 5)
    (models,), (p,) = duplicated(*before, system)
    after = [[part] for part in merge(models, p, system.senders[0], 1e-6)]
    chex.assert_trees_all_close(*(core.free_energy(*s, 0.1, system) for s in (before, after)))


def test_the_scan_is_traced_once(monkeypatch):
    counted = chex.assert_max_traces(scan.equilibrate, n=1)
    monkeypatch.setattr(scan, "equilibrate", lambda *arguments: counted(*arguments))
    _, grid, system = discretized("side-info")
    state = scan.State(*map(tuple, random_state(system, 0)), system.lam)
    temperatures = np.geomspace(0.1, 0.001, 11)
    schedule = scan.Schedule(
        temperatures, np.full(11, 4), 0.0, np.ones(1), 1.0, np.full(1, 0.5), -np.ones(1)
    )
    ends = []
    for rho in (0.9, 0.8):
        problem = PROBLEMS["side-info"](rho)
        own = core.discretize(problem, grid)
        trace = scan.cool(state, schedule, own, jax.random.key(0)).trace
        np.testing.assert_allclose(trace.F, trace.J - temperatures * trace.H.sum(1))
        ends.append(trace.D[-1])
    assert ends[0] < ends[1]
    with pytest.raises(AssertionError, match="traced"):  # another length is another program
        short = jax.tree.map(lambda a: a[:5] if np.size(a) == 11 else a, schedule)
        scan.cool(state, short, own, jax.random.key(0))


def test_the_critical_temperature_of_a_gaussian_is_twice_its_variance():
    problem = jda.point_to_point(source=jda.gaussian(1.0, 4.0), csnr=10)
    system = core.discretize(problem, core.plan_grid(problem))
    assert critical_temperature(system) == pytest.approx(8, rel=0.01)
