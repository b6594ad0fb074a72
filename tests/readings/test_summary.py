import numpy as np
import pytest

from jda.errors import InputError
from jda.readings.summary import check_readings, summarise, wild_readings

NAMES = ["a", "b"]


def pair(rho, rows=5000):
    return np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], rows)


X = pair(0.5)[:, 0]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (np.full(5000, 0.1), "'b' is constant at 0.1"),
        (np.where(np.arange(5000) % 100, 3.0, X), "'b' is nearly constant: 99.0%"),
        (X, "identical"),
        (32 - 1.8 * X, "collinear"),
        (np.where(np.arange(5000) < 199, X**2, np.inf), "Too few rows: 199"),
    ],
)
def test_refusals(second, message):
    with pytest.raises(InputError, match=message):
        check_readings(np.column_stack([X, second]), NAMES)


def test_close_sensors_with_a_large_offset_pass():
    assert check_readings(101_325 + pair(0.999999), NAMES).shape == (5000, 2)


@pytest.mark.parametrize("rows", [500, 20_000])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(size=n),
        lambda rng, n: rng.laplace(size=n),
        lambda rng, n: rng.exponential(size=n),
        lambda rng, n: -rng.lognormal(size=n),
        lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.3),
        lambda rng, n: rng.normal(size=n) + 50 * (rng.random(n) < 0.1),
        lambda rng, n: np.round(0.4 * rng.normal(size=n)),
    ],
)
def test_ordinary_data_are_not_wild(draw, rows):
    assert not wild_readings(draw(np.random.default_rng(1), rows)).any()


@pytest.mark.parametrize(("value", "step"), [(15, 1000), (-999, 1000), (9999, 100), (1e300, 1000)])
def test_wild_readings_are_found_and_left_out_of_the_figures(value, step):
    values = pair(0.99)
    values[::step, 1] = value
    np.testing.assert_array_equal(wild_readings(values).nonzero()[0], np.arange(0, 5000, step))
    summary = summarise(values, NAMES)
    assert summary.wild == 5000 // step
    assert summary.rows == 5000 - summary.wild
    assert summary.correlation == pytest.approx(0.99, abs=1e-3)
    assert summary.distributed_outlook == "likely"


def test_statistics():
    values = pair(0.9) * [2, 300] + [20, 101_325]
    summary = summarise(np.vstack([values, *[[np.nan, 1]] * 3]), NAMES)
    assert (summary.rows, summary.skipped, summary.wild) == (5000, 3, 0)
    assert summary.means == pytest.approx(values.mean(axis=0))
    assert summary.deviations == pytest.approx(values.std(axis=0, ddof=1))
    assert summary.correlation == pytest.approx(np.corrcoef(values.T)[0, 1])


@pytest.mark.parametrize(
    ("rho", "expected"),
    [
        (0.5, ("unlikely", "unlikely")),
        (0.85, ("possible", "unlikely")),
        (-0.93, ("likely", "possible")),
    ],
)
def test_outlook(rho, expected):
    summary = summarise(pair(rho), NAMES)
    assert (summary.side_info_outlook, summary.distributed_outlook) == expected
