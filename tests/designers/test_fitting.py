import numpy as np
import pytest

import jda
from jda.designers.search.settings.density import fit_density
from jda.measuring.log import block_length
from jda.readings.example import sensor_log


def gaussian_rows(count, rho=0.99, seed=0):
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], count)


def test_gaussian_rows_give_nearly_their_own_law_with_wider_tails():
    law, true = fit_density(gaussian_rows(5000)), jda.side_info(0.99, csnr=0).source
    fresh = gaussian_rows(20_000, seed=1)
    assert (true.log_density(fresh) - law.log_density(fresh)).mean() < 0.01
    far = np.array([[0.5, -0.5]])
    assert law.log_density(far) > true.log_density(far) + 5


def test_the_fit_follows_units_and_offsets_and_repeats():
    rows, scale, shift = sensor_log(1500), np.array([1e3, 1e-3]), np.array([101_325.0, 0.0])
    law, moved = fit_density(rows), fit_density(rows * scale + shift)
    np.testing.assert_allclose((moved.means - shift) / scale, law.means, atol=1e-6)
    np.testing.assert_array_equal(fit_density(rows).means, law.means)


def test_few_distinct_values_give_a_smooth_law():
    law = fit_density(np.round(gaussian_rows(2000, 0.9)))
    assert (law.detail() > 0.02).all()


def test_blocks_shrink_with_a_short_file():
    assert [block_length(rows, None) for rows in (200, 720, 10**6)] == [10, 36, 36]


@pytest.mark.parametrize(
    ("setting", "change", "options", "cause"),
    [
        ("point-to-point", lambda r: r, {}, "unknown setting"),
        ("side-info", lambda r: r, {"rho": 0.9}, "not rho"),
        ("side-info", lambda r: r, {"block_rows": 500}, "from 1 to 250"),
        ("side-info", lambda r: r, {"method": "magic"}, "unknown method"),
        ("side-info", lambda r: r[:50], {}, "Too few rows"),
        ("side-info", lambda r: r.T, {}, "shape"),
        ("side-info", lambda r: r * 1e200, {}, "other units"),
        ("side-info", lambda r: r + 1e12, {}, "subtract its mean"),
    ],
)
def test_bad_requests_name_their_cause(setting, change, options, cause):
    with pytest.raises(jda.InputError, match=cause):
        jda.design_from_data(setting, change(gaussian_rows(1000)), csnr=15, **options)
