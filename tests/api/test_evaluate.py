import dataclasses
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jda
from jda import core
from jda.codes.encoders import Polyline
from jda.measuring import evaluation

pytestmark = pytest.mark.usefixtures("unoptimized")
FORMATS = Path(__file__).parents[1] / "formats"
COARSE = core.Resolution(tail=1e-5, cell=0.8, level=0.9)


def sawtooth(slope, period):
    return lambda x: slope * (x - period * jnp.floor(x / period + 0.3))


def test_a_finished_design_has_its_reported_distortion_and_the_true_slope(folded):
    grid = core.plan_grid(folded.problem)

    def measured(rho):
        return jda.evaluate(jda.side_info(rho, csnr=20), grid, folded.encoders)

    (D, powers), slope = jax.jit(jax.value_and_grad(measured, has_aux=True))(0.99)
    assert folded.problem.snr_db(D) == pytest.approx(folded.snr_db, abs=0.02)
    assert float(powers[0]) == pytest.approx(100, rel=1e-4)
    assert float(slope) == pytest.approx(-0.0977, rel=0.02)  # from whole designs on either side


@pytest.mark.parametrize("name", ["v2-digital", "v2-shared"])
def test_other_links_give_what_their_designs_report(name):
    design = jda.load(FORMATS / f"{name}.npz")
    hidden = [lambda x, each=each: each(x) for each in design.encoders]  # its jumps must be found
    D, _ = jax.jit(lambda: jda.evaluate(design.problem, core.plan_grid(design.problem), hidden))()
    assert design.problem.snr_db(D) == pytest.approx(design.snr_db, abs=0.02)


def pair(v):
    """Two senders on a link with a peak and lost packets. The first one has jumps that move."""
    problem = jda.distributed(v["rho"], csnr=8, peak=v["peak"], packet_loss=v["loss"])
    return problem, [sawtooth(v["slope"], v["period"]), lambda x: 5 * jnp.sin(v["rate"] * x)]


AT = {"rho": 0.8, "peak": 4.0, "loss": 0.05, "slope": 3.0, "period": 1.5, "rate": 0.7}
GRID = core.plan_grid(pair(AT | {"peak": 5.0})[0], COARSE)


@jax.jit
@jax.value_and_grad
def cost(v):
    problem, encoders = pair(v)
    D, powers = jda.evaluate(problem, GRID, encoders)
    return D + 0.01 * powers.sum()


@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_gradients_match_finite_differences_with_moving_jumps(seed):
    rng = np.random.default_rng(seed)
    at = {key: value * rng.uniform(0.9, 1.1) for key, value in AT.items()}
    single = jax.device_get(cost(at)[1])
    with jax.enable_x64():
        ends = {k: [cost(at | {k: v + h})[0] for h in (1e-7, -1e-7)] for k, v in at.items()}
        slopes = {key: float(up - down) / 2e-7 for key, (up, down) in ends.items()}
        chex.assert_trees_all_close(cost(at)[1], slopes, rtol=1e-4, atol=1e-6)
    chex.assert_trees_all_close(single, slopes, rtol=1e-2, atol=1e-4)


def test_a_grid_follows_the_converter_and_the_fading_of_a_nearby_link():
    def problem(full, k):
        link = jda.point_to_point(csnr=8, adc=(2, full), fading="rayleigh")
        fading = dataclasses.replace(link.channel.fading, k=k)
        return dataclasses.replace(link, channel=dataclasses.replace(link.channel, fading=fading))

    grid = core.plan_grid(problem(4.0, np.array(0.0)))
    slopes = jax.jit(
        jax.value_and_grad(lambda *v: jda.evaluate(problem(*v), grid, [lambda x: 2 * x])[0], (0, 1))
    )
    line = Polyline(np.array([-6.0, 6]), np.array([[-12.0], [12]]))
    other = problem(np.array(5.0), np.array(1.0)).with_power(lam=1.0)  # a price: nothing is scaled
    expected = evaluation.evaluate(other, [line]).distortion
    assert float(slopes(5.0, 1.0)[0]) == pytest.approx(expected, rel=2e-3)
    chex.assert_tree_all_finite(slopes(4.0, 0.0))


def relayed(gain):
    """A sensor whose packets reach a relay four times in five."""
    return jda.network(
        {
            "source": {"names": ["x"], "covariance": [[1]]},
            "senders": {
                "sensor": {"sees": ["x"], "sends": ["u"], "power": 9},
                "relay": {"sees": ["near"], "sends": ["v"], "power": 9},
            },
            "channels": {
                "near": {"hears": {"u": 1}, "packet_loss": 0.2},
                "far": {"hears": {"v": gain}, "packet_loss": 0.5},
            },
            "receivers": {"station": {"sees": ["far"], "wants": ["x"]}},
        }
    )


def test_a_network_has_the_distortion_and_the_slope_of_its_closed_form():
    grid = core.plan_grid(relayed(1.2))
    encoders = [lambda x: 3 * x, lambda y: jnp.nan_to_num(y) / 2]

    def closed_form(gain):
        y = np.linspace(-20, 20, 801)
        variance = 2.5 * gain**2 + 1
        heard = 0.8 * np.exp(-(y**2) / variance / 2) / np.sqrt(2 * np.pi * variance)
        silent = 0.2 * np.exp(-(y**2) / 2) / np.sqrt(2 * np.pi)
        explained = (heard * 1.5 * gain / variance * y) ** 2 / (heard + silent)
        return 1 - 0.5 * explained.sum() * (y[1] - y[0])

    measured = jax.value_and_grad(lambda g: jda.evaluate(relayed(g), grid, encoders), has_aux=True)
    (D, powers), slope = jax.jit(measured)(1.0)
    assert pytest.approx(closed_form(1.0), rel=0.01) == D
    assert slope == pytest.approx((closed_form(1.001) - closed_form(0.999)) / 0.002, rel=0.03)
    np.testing.assert_allclose(powers, [9, 0.8 * 10 / 4], rtol=0.02)


def test_a_sawtooth_has_its_gradient_under_shard_map():
    problem = jda.side_info(0.9, csnr=10)
    grid = core.plan_grid(problem, COARSE)

    def distortion(slope, period):
        return jda.evaluate(problem, grid, [sawtooth(slope, period)])[0]

    slopes = jax.vmap(lambda period: jax.grad(distortion, (0, 1))(3.0, period))
    with jax.set_mesh(jax.make_mesh((1,), ("batch",))):
        periods = jax.device_put(np.array([2.0, 3.0]), jax.P("batch"))
        found = jax.eval_shape(jax.shard_map(slopes, out_specs=jax.P("batch")), periods)
    chex.assert_shape(found, (2,))


def test_bad_encoders_are_named():
    problem = jda.point_to_point(csnr=10)
    grid = core.plan_grid(problem)
    for encoders, cause in [
        (jnp.sin, "list of functions"),
        ([jnp.sin] * 2, "takes 1 encoder"),
        ([lambda x: jnp.stack([x, x], 1)], "encoder 1 must return the shape"),
        ([jnp.sqrt], "encoder 1 returns nan at x = -"),
        ([lambda x, z: x], "must take an array of the shape"),
        ([np.sin], "not a JAX function"),
        ([lambda x: 30 * x], "past the grid's levels"),
    ]:
        with pytest.raises(jda.InputError, match=cause):
            jda.evaluate(problem, grid, encoders)
    with pytest.raises(jda.InputError, match="evaluate takes no stream"):
        jda.evaluate(jda.stream(0.9, csnr=10, memory=1), grid, [jnp.sin])
