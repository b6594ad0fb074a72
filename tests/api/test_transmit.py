"""`jda.sample` and `jda.transmit`, against the same samplers in NumPy."""

from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from scipy import stats

import jda
from jda.codes.code import Batch
from jda.problems.random import from_key
from tests.designers.streams import planned

pytestmark = pytest.mark.usefixtures("unoptimized")
KEY, OTHER = jax.random.split(jax.random.key(0))
TESTS = Path(__file__).parents[1]
STORED = sorted(path.stem for path in (TESTS / "formats").glob("v[23]-*.npz"))
LAWS = {
    "mixture": jda.side_info(0.9, means=[-3, 1], csnr=10, drift=0.5),
    "laplace": jda.side_info(0.9, source="laplace", csnr=10),
    "uniform": jda.point_to_point(source="uniform", source_dim=2, csnr=10),
    "table": jda.side_info(
        source=jda.from_density(lambda x, z: x + z**2, [0, -1], [1, 2], 32), csnr=10
    ),
}


def design_of(name):
    if name in planned.FAMILIES:
        return planned.design(name)
    if name == "relay":
        network = jda.network(TESTS.parent / "experiments" / "networks" / "relay.toml")
        return jda.design(network, method="linear")
    return jda.load(TESTS / "formats" / f"{name}.npz")


def alike(ours, theirs):
    return stats.ks_2samp(np.ravel(ours), np.ravel(theirs)).pvalue > 1e-3


@pytest.mark.parametrize("name", LAWS)
def test_a_key_draws_the_law_that_numpy_draws(name):
    rows = jax.jit(jda.sample, static_argnums=2)(LAWS[name], KEY, 20_000)
    theirs = LAWS[name].law.sample(np.random.default_rng(0), 20_000)
    assert isinstance(theirs, np.ndarray) and rows.shape == theirs.shape
    for way in np.array([[1, 0], [0, 1], [1, -1]]):
        assert alike(rows @ way, theirs @ way)


def test_samples_have_a_gradient_by_rho():
    def covariance(rho):
        return jda.sample(jda.side_info(rho, csnr=10), KEY, 50_000).prod(1).mean()

    assert jax.jit(jax.grad(covariance))(0.5) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("x64", "step", "tolerance"), [(False, 3e-3, 2e-2), (True, 1e-7, 1e-4)])
def test_the_gradient_through_a_link_matches_finite_differences(x64, step, tolerance):
    design = design_of("v2-joint-linear")

    @jax.jit
    @jax.value_and_grad
    def error(rho):
        rows = jda.sample(jda.distributed(rho, senders=4, csnr=10), KEY, 200)
        return ((jda.transmit(design, OTHER, rows) - rows) ** 2).mean()

    with jax.enable_x64(x64):
        (up, _), (_, slope), (down, _) = jax.device_get([error(0.6 + h) for h in (step, 0, -step)])
    chex.assert_trees_all_close(slope, (up - down) / (2 * step), rtol=tolerance)


def test_a_stream_and_its_bursts_of_loss_have_their_memory():
    problem = jda.stream(0.9, csnr=10, packet_loss=0.2, burst=4)

    @jax.jit
    def received(key):
        x = jda.sample(problem, key, 50_000)
        return x, problem.link.transmit(x, from_key(OTHER))[0]

    x, y = (np.ravel(each) for each in received(KEY))
    lost = np.isnan(y)
    assert np.corrcoef(x[1:], x[:-1])[0, 1] == pytest.approx(0.9, abs=0.01)
    assert lost.mean() == pytest.approx(0.2, abs=0.02)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(1 - 1 / 4, abs=0.02)


def estimated(design, key):
    rows = jda.sample(design.problem, jax.random.fold_in(key, 0), 3000)
    return rows, jda.transmit(design, jax.random.fold_in(key, 1), rows)


@pytest.mark.parametrize("name", [*STORED, *planned.FAMILIES, "relay"])
def test_every_kind_of_design_can_be_traced_mapped_and_sharded(name):
    design = design_of(name)
    mapped = jax.vmap(lambda key: estimated(design, key))
    with jax.set_mesh(jax.make_mesh((1,), ("batch",))):
        keys = jax.device_put(jax.random.split(KEY), jax.P("batch"))
        rows, estimates = jax.eval_shape(jax.shard_map(mapped, out_specs=jax.P("batch")), keys)
    count = len(design.problem.weights)
    chex.assert_shape(rows, (2, 3000, design.problem.columns))
    chex.assert_shape(estimates, (2, 3000, *[count] * (count > 1)))


@pytest.mark.parametrize(
    "name", ["v2-custom", "v2-digital", "v2-fading-adc", "v3-stream-link", "emphasis", "relay"]
)
def test_the_errors_are_those_of_a_simulation(name):
    design = design_of(name)
    rows, estimates = jax.device_get(jax.jit(estimated)(design, KEY))
    theirs, _ = design.code.run(Batch(rows.astype(float)), design.problem, np.random.default_rng(0))
    wanted = rows[:, : theirs.shape[1]]
    assert alike(abs(estimates.reshape(theirs.shape) - wanted), abs(theirs - wanted))


def test_a_key_decides_the_noise():
    design = design_of("v1-side-info")
    rows = design.problem.law.sample(np.random.default_rng(0), 100)
    first, again, other = (jax.jit(jda.transmit)(design, k, rows) for k in (KEY, KEY, OTHER))
    assert (first == again).all() and (first != other).mean() > 0.9


def test_bad_arguments_are_named():
    design, rows = design_of("v1-side-info"), np.zeros((3, 2))
    for call, cause in [
        (lambda: jda.sample(design, KEY, 3), "takes a problem"),
        (lambda: jda.sample(design.problem, 0, 3), "one JAX key"),
        (lambda: jda.sample(design.problem, KEY, 2.5), "whole number"),
        (lambda: jda.transmit(design.problem, KEY, rows), "needs a design"),
        (lambda: jda.transmit(design, jax.random.split(KEY), rows), "one JAX key"),
        (lambda: jda.transmit(design, KEY, rows[:, 0]), r"\(n, 2\), not \(3,\)"),
        (lambda: from_key(KEY).poisson(3), "not by poisson"),
    ]:
        with pytest.raises(jda.InputError, match=cause):
            call()
