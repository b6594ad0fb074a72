import numpy as np
import pytest

import jda
from jda.grids.mesh import Mesh

LAWS = {
    "mixture": jda.gaussian_mixture([1, 3], [[0, 1], [2, -1]], [np.eye(2), [[2, 1], [1, 1]]]),
    "laplace": jda.laplace(1.0, 2.0),
    "uniform": jda.uniform([-1, 0], [1, 5]),
    "noisy copy": jda.side_info(-0.7, source="laplace", csnr=0).source,
    "tabulated": jda.from_density(lambda x, z: np.exp(-(x**4) - (z - x) ** 2), [-3, -6], [3, 6]),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_density_moments_and_samples_describe_one_law(law):
    mesh = Mesh.of_midpoints(*law.extent(1e-9), [4000 if law.dim == 1 else 700] * law.dim)
    points = mesh.points()
    mass = np.exp(law.log_density(points)) * mesh.step.prod()
    mean, covariance = law.moments()
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(mass @ points, mean, atol=2e-3)
    np.testing.assert_allclose(np.cov(points.T, aweights=mass, ddof=0), covariance, atol=5e-3)
    draws = law.sample(np.random.default_rng(0), 200_000)
    np.testing.assert_allclose(draws.mean(0), mean, atol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.05)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jda.side_info(1.0, csnr=10), "rho"),
        (lambda: jda.side_info(np.nan, csnr=10), "rho must be finite"),
        (lambda: jda.side_info(csnr=10), "give rho"),
        (lambda: jda.side_info(0.9, csnr=np.inf), "CSNR must be finite"),
        (lambda: jda.side_info(0.9, csnr=90), "between -30 and 50"),
        (lambda: jda.side_info(0.9, csnr=[10, 10]), "one value of CSNR"),
        (lambda: jda.distributed(0.9, csnr=[1, 2, 3]), "not 3"),
        (lambda: jda.side_info(0.9), "CSNR or as lambda"),
        (lambda: jda.side_info(0.9, csnr=10, lam=0.1), "CSNR or as lambda"),
        (lambda: jda.side_info(0.9, lam=0), "lambda must be positive"),
        (lambda: jda.distributed(0.9, csnr=10, eta=-1), "eta"),
        (lambda: jda.side_info(0.9, csnr=10, noise="pink"), "unknown noise"),
        (lambda: jda.point_to_point(csnr=10, channel_dim=0), "channel_dim"),
        (lambda: jda.function_computation("ratio", 0.9, csnr=10), "unknown function"),
        (lambda: jda.function_computation(np.maximum, 0.9, csnr=10), "JAX function"),
        (lambda: jda.witsenhausen(k=0), "k must be positive"),
        (lambda: jda.gaussian([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: jda.from_density(lambda x: x, -1, 1), "negative"),
        (lambda: jda.Annealing(cooling=1.0), "cooling"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(jda.InputError, match=cause):
        make()
