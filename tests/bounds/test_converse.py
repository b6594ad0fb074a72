"""The parts of the converse, each against an answer found another way."""

import numpy as np
import pytest
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

import jda
from jda.bounds.converse import adapters, link, source
from jda.bounds.converse.bound import converse
from jda.bounds.converse.link import InputPower, Inputs
from jda.bounds.converse.slices import SLACK, Pool, RateCurve, bracketed_log_z


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


def table_of(own, rate):
    return source.tabulate(own, source.survey(own), rate)


def bound_of(problem, table, power):
    inputs = Inputs(table, power, power.limit or 1.0)
    return converse(table_of(adapters.source_of(problem, 0), inputs.information()), inputs, 1, 0)


@pytest.mark.parametrize("loss", [0.0, 0.25])
def test_a_slices_error_has_its_closed_form(loss):
    law = jda.side_info(0.9, csnr=0).source
    table = table_of(source.SenderSource(law, 0, lambda v: v[..., :1], loss), 1.0)
    errors = table.errors(table.centroids(table.p[:, None]))[:, 0]
    x, inner = table.x, np.abs(table.x) < 2.5
    expected = (1 - loss) * (0.19**2 * x**2 + 0.81 * 0.19) + loss * x**2
    np.testing.assert_allclose(errors[inner], expected[inner], rtol=1e-3)


@pytest.mark.parametrize("T", [0.004, 0.5])
def test_branch_and_bound_brackets_the_best_slice(T):
    table = table_of(source.SenderSource(jda.gaussian(), 0, lambda v: v), 2.0)
    beta = T * (table.x**2 / 2 + np.sin(5 * table.x) - table.x**4 / 50)
    slices = np.linspace(-5, 5, 8001)[:, None]
    best = logsumexp((beta - (table.x - slices) ** 2) / T, 1, b=table.p).max()
    assert best <= bracketed_log_z(table, beta, T) <= best + 2 * SLACK


def test_the_search_matches_climbs_from_the_slices_of_the_best_code(folded):
    table = table_of(adapters.source_of(folded.problem, 0), np.log(101) / 2)
    beta, temperatures = 0 * table.x, np.array([1e-3, 2e-3, 4e-3])
    search, code = (Pool(table, np.random.default_rng(0)) for _ in range(2))
    search.sow(beta, np.repeat(temperatures, 16), 40)
    search.breed(beta, temperatures, 3, 40)
    sent = folded.encoders[0](table.x)[:, None]
    posteriors = table.p[:, None] * np.exp(-np.minimum((sent - np.arange(-16, 17)) ** 2 / 2, 60))
    code.climb(beta, np.tile(posteriors, 3), np.repeat(temperatures, 33), 100)
    found, from_code = (pool.log_z(beta, temperatures).max(1) for pool in (search, code))
    assert (found > from_code - 5e-4).all()


def test_the_channels_half_finds_the_gaussian_capacity():
    # This curve is a line of slope -1, so that the bound is minus the capacity.
    curve = RateCurve(np.array([0, 1 - 1e-6, 1, 1 + 1e-6, 2]), np.array([20, 2e-5, 0, 0, 0]))
    inputs = Inputs(adapters.link_of(jda.point_to_point(csnr=0), 30), InputPower(15.0), 3.0)
    line = inputs.certify(curve, 1e-5, 1.0)
    assert np.log(16) / 2 <= -line.at(15.0) < np.log(16) / 2 + 1e-3
    assert line.slope == pytest.approx(1 / 32, rel=0.02)


def test_the_converse_is_tight_where_linear_coding_is_optimal():
    problem = jda.point_to_point(csnr=10)
    bound = bound_of(problem, adapters.link_of(problem, 25), InputPower(10.0))
    assert bound.proven
    assert 0.995 / 11 < bound.line.at(10.0) <= 1 / 11
    assert all(bound.line.at(power) <= 1 / (1 + power) for power in (0, 3, 8, 12, 30))


def test_inputs_beyond_the_table_are_accounted_for():
    # Were the table's end taken for a peak limit, the bound would pass linear coding's 1 / 11.
    problem = jda.point_to_point(csnr=10)
    table = adapters.link_of(problem, 4)
    cut = link.LinkTable(table.k, table.cost, table.coarse)
    assert bound_of(problem, table, InputPower(10.0)).line.at(10.0) < 1 / 11
    assert bound_of(problem, cut, InputPower(10.0)).line.at(10.0) > 1 / 11


def test_one_clean_bit_is_held_between_its_quantizer_and_its_rate():
    bound = bound_of(
        jda.point_to_point(csnr=0), link.discrete(np.eye(2), np.zeros(2)), InputPower()
    )
    assert 0.98 / 4 < bound.line.intercept <= 1 - 2 / np.pi
