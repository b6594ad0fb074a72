import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda
from jda import bounds
from jda.designers import waves
from jda.designers.successive import designer, search
from jda.designers.successive.builder import Builder, ordered, state_space
from jda.designers.successive.source import JointSource
from jda.measuring import scoring
from jda.problems.distributions import gaussian


@pytest.fixture(scope="module")
def eight():
    return jda.design(jda.distributed(0.99, senders=8, csnr=15), effort="quick")


@pytest.fixture
def hurried(monkeypatch):
    """Spare a test the core's compilation, and most of the search."""
    budgets = {
        search: ("MOVES", "TUNING_READINGS"),
        designer: ("FINAL_READINGS", "SILENT_READINGS"),
    }
    for module, names in budgets.items():
        for name in names:
            monkeypatch.setattr(module, name, getattr(module, name) // 8)
    monkeypatch.setattr(search, "MOST_TUNED_SINGLY", 1)
    monkeypatch.setattr(scoring, "SAMPLES", 25_000)
    monkeypatch.setattr("jda.designers.successive.maps.annealed_shape", lambda *arguments: None)


def sent(code, count):
    rng = np.random.default_rng(1)
    x = code.problem.law.sample(rng, count)
    u = np.array([encoder(column) for encoder, column in zip(code.encoders, x.T, strict=True)])
    return x, u + rng.standard_normal(u.shape)


def uneven(senders):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((senders, senders)) + 2 * rng.standard_normal((senders, 1))
    return gaussian(rng.normal(0, 10, senders), root @ root.T)


def overlap(first, second):
    return first[0] < second[1] and second[0] < first[1]


def test_eight_senders_reach_their_figure_at_the_stated_power(eight):
    simulated = jda.simulate(eight, samples=100_000, seed=7)
    assert min(simulated.snr_db, eight.snr_db) > 24.7
    assert overlap(simulated.interval_db, eight.report["snr_interval_db"])
    assert simulated.csnr_db == pytest.approx(eight.report["csnr_db"], abs=0.1)
    assert eight.report["mean_csnr_db"] == pytest.approx(15, abs=1e-3)
    assert eight.report["linear_snr_db"] == pytest.approx(19.76, abs=0.01)
    assert eight.record.as_dict() == eight.report


@pytest.mark.parametrize("silent", range(8))
def test_a_silent_sender_does_not_wreck_the_others(eight, silent):
    x, y = sent(eight, 10_000)
    y[silent] = np.nan
    errors = ((eight.decoder(*y) - x) ** 2).mean(0)
    assert np.delete(errors, silent).mean() < 10**-1.5
    assert errors[silent] < 0.05


def test_with_all_senders_silent_the_estimate_is_the_mean(eight):
    assert eight.decoder(*[np.nan] * 8) == pytest.approx(np.zeros(8))


@pytest.mark.parametrize("method", ["auto", "linear"])
def test_jax_decodes_as_numpy_does(eight, method):
    code = eight if method == "auto" else jda.design(eight.problem, method=method, effort="quick")
    y = sent(code, 50)[1]
    y[3, ::2] = y[5, ::3] = np.nan
    np.testing.assert_allclose(jax.jit(code.decoder)(*jnp.array(y)), code.decoder(*y), atol=2e-3)
    assert code.decoder(*y[:, :0]).shape == (0, 8)
    with pytest.raises(jda.InputError, match="takes 8"):
        code.decoder(*y[1:])
    with pytest.raises(jda.InputError, match="no gain"):
        code.decoder(*y, gain=1.0)


def test_damaged_tables_are_found(eight):
    decoder, first = eight.decoder, eight.decoder.stages[0]
    decoder.check()
    backwards = dataclasses.replace(first.lookups[0], y=first.lookups[0].y[::-1])
    faults = [{"order": (0,) * 8}, {"mean": np.zeros(7)}, {"gains": np.array([1.0, 2.0])}]
    for change in ({"period": np.array(0.0)}, {"transition": np.eye(3)}, {"lookups": (backwards,)}):
        faults.append({"stages": (dataclasses.replace(first, **change), *decoder.stages[1:])})
    for fault in faults:
        with pytest.raises(ValueError, match="do not fit"):
            dataclasses.replace(decoder, **fault).check()


def test_on_lines_both_decoders_give_the_conditional_mean_of_what_was_heard():
    problem = jda.distributed(source=uneven(6), senders=6, csnr=[0, 5, 10, 15, 20, 25])
    builder = Builder(problem, JointSource(problem), waves.ramp(), True)
    joint, in_turn = (
        builder.linear(),
        builder.code(np.array([2, 0, 5, 1, 4, 3]), builder.linear_plan),
    )
    y, heard = sent(joint, 200)[1], np.array([0, 1, 3, 5])
    y[[2, 4]] = np.nan
    mean, covariance = problem.law.moments()
    slopes = np.sqrt(problem.power_limits() / covariance.diagonal())[heard]
    link = covariance[:, heard] * slopes
    exact = mean + (link @ np.linalg.solve(slopes[:, None] * link[heard] + np.eye(4), y[heard])).T
    np.testing.assert_allclose(joint.decoder(*y), exact, atol=1e-4)
    np.testing.assert_allclose(in_turn.decoder(*y), exact, atol=2e-2)


def test_a_shuffled_chain_is_put_in_an_order_that_needs_one_state():
    places = np.random.default_rng(0).permutation(20)
    correlation = 0.98 ** np.abs(places - places[:, None])
    order = ordered(correlation, np.full(20, 0.01), int(places.argmin()))
    assert places[order].tolist() == list(range(20))
    assert len(state_space(correlation[np.ix_(order, order)])[0].observation) == 1


def test_the_best_split_of_power_beats_those_near_it():
    problem = jda.distributed(source=uneven(12), senders=12, csnr=10)
    matrices, distortion = bounds.best_linear(problem)
    powers = np.ravel(matrices) ** 2 * problem.law.moments()[1].diagonal()
    assert powers.mean() == pytest.approx(10)
    for factors in np.random.default_rng(0).uniform(0.9, 1.1, (5, 12)):
        other = (powers + 0.01) * factors
        near = problem.with_power(csnr=10 * np.log10(10 * other / other.mean()))
        assert bounds.best_linear(near)[1] > distortion


def test_weak_correlation_gets_the_linear_code():
    problem = jda.distributed(0.5, senders=5, csnr=0)
    code = jda.design(problem, effort="quick")
    assert code.report["method"] == "linear"
    assert code.report["distortion"] == pytest.approx(bounds.best_linear(problem)[1], rel=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        jda.distributed(0.995, senders=4, bits=3),
        jda.distributed(0.995, senders=4, csnr=15, peak=8, adc=(5, 10)),
        jda.distributed(0.995, senders=6, csnr=20, fading="rayleigh"),
        jda.function_computation("sum", 0.995, senders=4, csnr=[10, 15, 20, 20]),
    ],
    ids=["bits", "peak-adc", "fading", "sum"],
)
def test_other_links_and_the_sum_gain_what_is_reported(problem, hurried):
    code = jda.design(problem, effort="quick")
    simulated = jda.simulate(code, samples=30_000, seed=7)
    code.decoder.check()
    assert overlap(simulated.interval_db, code.report["snr_interval_db"])
    assert simulated.snr_db > code.report["linear_snr_db"] + 1
    if problem.csnr is not None and not problem.shared_power:
        assert code.report["csnr_db"] == pytest.approx(problem.csnr, abs=1e-3)


@pytest.mark.parametrize(
    "problem, method, cause",
    [
        (jda.distributed(0.9, senders=4, lam=0.01), "auto", "lambda"),
        (jda.distributed(0.9, senders=4, csnr=10), "greedy", "greedy"),
        (jda.distributed(0.9, senders=4, csnr=10, shared_channel=True), "in-turn", "channel each"),
        (jda.distributed(0.9, senders=4, csnr=10, fading="rayleigh", adc=(4, 9)), "auto", "ADC"),
    ],
)
def test_what_is_not_served_is_refused(problem, method, cause):
    with pytest.raises(jda.InputError, match=cause):
        jda.design(problem, method=method)


def log(spread):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((2000, 1)) + spread * rng.standard_t(5, (2000, 4))
    return rows * [1, 10, 3, 5] + [20, 1000, -5, 0]


@pytest.mark.filterwarnings("ignore::jda.errors.DataWarning")
def test_a_log_gains_on_rows_that_it_has_not_seen(hurried):
    code = jda.design_from_data(
        "distributed", log(0.04), columns=list("abcd"), csnr=15, effort="quick"
    )
    held = code.report["held_out"]
    assert 1 < held["gain_interval_db"][0] < held["gain_db"] and code.report["later"]["gain_db"] > 1
    assert held["snr_db"] > 27.4
    rows = log(0.04)
    outputs = [encoder(x) for encoder, x in zip(code.encoders, rows.T, strict=True)]
    assert (np.median(np.abs(code.decoder(*outputs) - rows), 0) < 0.06 * rows.std(0)).all()


def test_a_log_of_loose_columns_gets_the_linear_code_and_says_so(hurried):
    with pytest.warns(jda.errors.DataWarning) as caught:
        code = jda.design_from_data("distributed", log(2.0), csnr=5, effort="quick")
    assert any("linear code is delivered" in str(each.message) for each in caught)
    assert (code.report["method"], code.report["held_out"]["gain_db"]) == ("linear", 0)
