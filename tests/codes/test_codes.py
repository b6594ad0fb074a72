import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda
from benchmarks import reference
from jda.codes.encoders import Patchwork, Polyline
from jda.grids.mesh import Mesh
from jda.measuring.evaluation import evaluate


def test_encoder_and_decoder_run_under_jit_and_vmap(folded, pair):
    x = np.linspace(-3, 3, 101)
    u = folded.encoders[0](x)
    assert u.dtype == np.float64
    np.testing.assert_allclose(jax.jit(folded.encoders[0])(x), u, atol=1e-3)
    np.testing.assert_allclose(jax.vmap(folded.encoders[0])(jnp.asarray(x)), u, atol=1e-3)
    np.testing.assert_allclose(folded.decoder(u, x), x, atol=0.06)
    y = [encoder(x) for encoder in pair.encoders]
    assert pair.decoder(*y).shape == (101, 2)
    np.testing.assert_allclose(jax.jit(jax.vmap(pair.decoder))(*y), pair.decoder(*y), atol=1e-4)


@pytest.mark.parametrize("xp", [np, jnp])
def test_wild_inputs_get_finite_outputs_and_nan_stays_nan(folded, pair, xp):
    wild = xp.array([-np.inf, -1e30, -50, -9, 0, 9, 50, 1e30, np.inf])
    assert np.abs(folded.encoders[0](wild)).max() < 100
    for design in (folded, pair):
        assert np.abs(design.decoder(wild[:, None], wild[None])).max() < 10
        assert np.isnan(design.encoders[0](xp.array(np.nan)))
        assert np.isnan(design.decoder(xp.array(np.nan), xp.array(0.0))).all()


def test_the_decoder_names_a_wrong_call(folded):
    with pytest.raises(jda.InputError, match="takes 2"):
        folded.decoder(np.zeros(3))


def test_patches_never_slope_across_a_jump():
    mesh = Mesh.of_midpoints(np.zeros(2), np.ones(2), (10, 10))

    def truth(x):
        return 3 * x[:, 0] - x[:, 1] + 50 * (x[:, 0] > 0.5)

    encoder = Patchwork.of_samples(mesh, truth(mesh.points())[:, None])
    x = np.random.default_rng(0).random((500, 2))
    np.testing.assert_allclose(encoder(x), truth(x), atol=1e-9)


def test_the_report_agrees_with_the_numpy_reference(folded):
    x, z, y = (reference.uniform_nodes(*axis) for axis in ((6, 0.002), (6, 0.05), (45, 0.4)))
    plain, u = reference.side_information(0.99, x, z, y), folded.encoders[0](x)
    values, picks = np.unique(u.round(2), return_inverse=True)
    encoder = reference.Encoder(np.c_[values, 0 * values], np.eye(len(values), dtype="f4")[picks])
    assert -10 * np.log10(reference.distortion(plain, [encoder])) == pytest.approx(
        folded.snr_db, abs=0.01
    )
    assert 10 * np.log10(reference.powers(plain, [encoder])) == pytest.approx([20], abs=0.01)


@pytest.mark.parametrize(
    ("x", "u", "cost", "error"),
    [
        ([-50, 50], np.array([-50, 50]) * (0.5 + np.sqrt(0.21)), 0.96, 1e-9),
        ([-50, 0, 0, 50], [-5, -5, 5, 5], 0.404253, 5e-7),
    ],
    ids=["linear", "two-point"],
)
def test_witsenhausen_reference_costs(x, u, cost, error):
    line = Polyline(np.array(x, float), np.array(u, float)[:, None])
    result = evaluate(jda.witsenhausen(0.2, 5), [line])
    assert result.distortion + 0.04 * result.powers[0] == pytest.approx(cost, abs=error)


def test_a_fixed_design_at_another_noise_level():
    design = jda.design(jda.point_to_point(csnr=10), method="linear")
    result = jda.simulate(design, csnr=0.0, samples=200_000)
    mismatched = (1 / 11) ** 2 + 10 * 10 / 11**2  # the decoder still expects unit noise
    assert result.interval_db[0] < -10 * np.log10(mismatched) < result.interval_db[1]
    assert result.csnr_db == pytest.approx([0], abs=0.06)
