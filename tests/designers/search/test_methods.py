import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda
from jda.designers.finishing.candidate import Candidate, preferred

SIDE_INFO = jda.side_info(0.99, csnr=20)


def agrees_with_simulation(design, **options):
    result = jda.simulate(design, samples=200_000, **options)
    low, high = result.interval_db
    np.testing.assert_allclose(result.csnr_db, design.report["csnr_db"], atol=0.06)
    return low < design.snr_db < high and high - low < 0.5


def test_auto_finds_the_best_known_code(folded):
    assert 30.05 < folded.snr_db < folded.report["opta_snr_db"]
    assert folded.report["csnr_db"] == pytest.approx([20], abs=1e-9)
    assert agrees_with_simulation(folded)
    assert (folded.report["method"], f"{folded.snr_db:.2f}") == ("lattice", "30.08")
    pieces = folded.encoders[0].within(-4, 4).pieces()
    assert min(np.ptp(x) for x, _ in pieces[1:-1]) > 0.5  # no specks


def test_two_senders_share_their_power(pair):
    assert 19.85 < pair.snr_db < pair.report["opta_snr_db"]
    assert pair.report["mean_csnr_db"] == pytest.approx(15, abs=1e-9)
    assert agrees_with_simulation(pair)


def test_an_anneal_wins_a_tie_and_nothing_more():
    sawtooth = Candidate((), "sawtooth", -5.0)
    tied, behind = (Candidate((), "lattice", -5.0 + gap) for gap in (5e-4, 2e-3))
    assert preferred([behind, sawtooth, tied]) is tied
    assert preferred([behind, sawtooth]) is preferred([tied, sawtooth], tie=0) is sawtooth


def test_a_total_limit_goes_on_from_the_code_of_equal_limits(pair):
    equal = jda.design(jda.distributed(0.99, csnr=[15, 15]), effort="quick")
    assert pair.report["method"] == equal.report["method"]
    np.testing.assert_array_equal(pair.trace["F"], equal.trace["F"])
    assert pair.snr_db > equal.snr_db + 0.03 and np.ptp(pair.report["csnr_db"]) > 1


def test_where_the_split_matters_the_search_goes_on_with_it_free():
    stages = []
    problem = jda.distributed(0.5, csnr=10, eta=0.1)
    design = jda.design(problem, effort="quick", progress=lambda *step: stages.append(step[:2]))
    assert stages.count(("annealing", 0)) == 2
    assert design.snr_db >= design.report["linear_snr_db"] - 1e-3
    assert design.report["csnr_db"][0] > design.report["csnr_db"][1] + 3


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (jda.distributed(0.95, bits=3, bit_error=0.01), "sawtooth"),
        (jda.distributed(0.9, csnr=[5, 5], shared_channel=True), "staircase"),
    ],
    ids=["sawtooth", "staircase"],
)
def test_a_structured_baseline_gives_way_to_its_plain_code(problem, method):
    report = jda.design(problem, method=method, effort="quick").report
    assert (report["method"], report["requested_method"]) == ("linear", method)
    assert report["snr_db"] == pytest.approx(report["linear_snr_db"], abs=1e-3)


@pytest.mark.parametrize(
    ("method", "least", "most"),
    [
        ("affine", 29.9, 30.1),
        ("lattice", 30.0, 30.1),
        ("sawtooth", 29.86, 29.89),
        ("quantizer", 28.5, 30.0),
        ("ncr", 24.0, 30.1),
        ("greedy", 17.1, 30.1),
        ("linear", 21.767, 21.769),
    ],
)
def test_each_method_gives_an_ordinary_design(method, least, most):
    # Whether one affine run misses its bound turns on rounding, so it keeps its default count.
    runs = None if method == "affine" else 2
    design = jda.design(SIDE_INFO, method=method, annealing=jda.Annealing(runs=runs))
    assert design.report["method"] == method
    assert least < design.snr_db < most
    assert design.report["csnr_db"] == pytest.approx([20], abs=1e-9)
    assert agrees_with_simulation(design)
    if method == "quantizer":
        values = np.unique(design.encoders[0].u)
        steps = np.diff(values) / np.diff(values).min()
        np.testing.assert_allclose(steps, steps.round())
        assert steps.sum() <= 31.001


@pytest.mark.filterwarnings("ignore::jda.errors.ScheduleWarning")  # so short a schedule
def test_the_options_of_algorithm_1_are_obeyed():
    options = jda.Annealing(t_start=0.01, t_stop=1e-3, cooling=0.5, sweeps=3, slots=4, runs=1)
    steps = []
    design = jda.design(
        SIDE_INFO, method="polynomial", annealing=options, progress=lambda *s: steps.append(s)
    )
    np.testing.assert_allclose(design.trace["T"], 0.01 * 0.5 ** np.arange(5), rtol=1e-6)
    assert design.trace["models"].max() <= 4 and design.trace["sweeps"].max() == 3
    assert design.report["critical_temperatures"]
    assert len([step for step in steps if step[0] == "annealing"]) > 5  # during the scan


def test_the_seed_alone_decides_the_design(folded):
    with jax.enable_x64():
        again = jda.design(SIDE_INFO)
    np.testing.assert_array_equal(again.encoders[0].u, folded.encoders[0].u)
    first, second = (jda.design(SIDE_INFO, method="greedy", seed=seed) for seed in (0, 1))
    assert first.snr_db != second.snr_db


def test_a_neighbour_serves_as_a_start(folded):
    design = jda.design(jda.side_info(0.99, csnr=20.3), method="refine", start=folded)
    assert design.report["method"].endswith("+refine")
    assert design.snr_db > folded.snr_db + 0.2


def test_a_price_finds_the_code_of_its_own_power(folded):
    design = jda.design(jda.side_info(0.99, lam=8.5e-6), effort="quick")
    assert design.report["cost"] <= 1.001 * (folded.report["distortion"] + 8.5e-6 * 100)
    assert design.report["csnr_db"] == pytest.approx([20], abs=0.5)


def test_the_linear_code_splits_total_power_at_its_best():
    shared = jda.design(jda.distributed(0.5, csnr=10, eta=0.1), method="linear")
    even = jda.design(jda.distributed(0.5, csnr=[10, 10], eta=0.1), method="linear")
    assert shared.snr_db > even.snr_db + 0.5
    assert shared.snr_db == pytest.approx(shared.report["linear_snr_db"], abs=1e-3)


def test_any_function_is_a_target():
    problem = jda.function_computation(jnp.maximum, -0.8, csnr=[8, 10])
    design = jda.design(problem, method="lattice", effort="quick")
    assert design.snr_db > design.report["linear_snr_db"] + 1
    assert design.report["opta_snr_db"] is None
    assert agrees_with_simulation(design)


def test_a_gaussian_alone_is_sent_linearly():
    design = jda.design(jda.point_to_point(csnr=10), effort="quick")
    assert design.report["method"] == "linear"
    assert design.snr_db == pytest.approx(design.report["opta_snr_db"], abs=1e-3)


@pytest.mark.parametrize(("source_dim", "channel_dim"), [(2, 1), (1, 2)])
def test_bandwidth_changes_beat_linear_coding(source_dim, channel_dim):
    problem = jda.point_to_point(source_dim=source_dim, channel_dim=channel_dim, csnr=10)
    design = jda.design(problem, effort="quick")
    assert design.report["linear_snr_db"] + 1.5 < design.snr_db < design.report["opta_snr_db"]
    assert agrees_with_simulation(design)
    u = design.encoders[0](np.zeros((5, 2) if source_dim == 2 else 5))
    assert u.shape == ((5,) if channel_dim == 1 else (5, 2))


@pytest.mark.parametrize(
    "problem",
    [
        jda.point_to_point(source_dim=2, channel_dim=2, csnr=5),
        jda.side_info(source=jda.gaussian([1, 2, 3], 0.5 + 0.5 * np.eye(3)), csnr=5),
        jda.distributed(0.7, channel_dim=(2, 1), csnr=3),
        jda.side_info(0.8, source="laplace", noise="uniform", csnr=8),
        jda.side_info(-0.8, source="uniform", noise="laplace", csnr=8),
        jda.point_to_point(noise=jda.gaussian_mixture([3, 1], [-1, 3], [1, 0.5]), csnr=8),
    ],
    ids=["2:2", "vector side", "vector channel", "laplace", "uniform", "noise mixture"],
)
def test_other_shapes_and_laws_are_evaluated_truly(problem):
    design = jda.design(problem, method="linear")
    assert design.snr_db == pytest.approx(design.report["linear_snr_db"], abs=0.01)
    assert agrees_with_simulation(design)


def test_witsenhausen_reaches_the_best_verified_cost():
    design = jda.design(jda.witsenhausen(0.2, 5))
    assert 0.1669223 < design.report["cost"] < 0.16692232
    assert design.report["method"].startswith("lattice")
    assert agrees_with_simulation(design)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "best"}, "unknown method"),
        ({"effort": "most"}, "unknown effort"),
        ({"seed": -1}, "seed"),
        ({"method": "refine"}, "needs a design"),
        ({"method": "spiral"}, "spiral serves"),
        ({"start": ["run"]}, "must be a design"),
    ],
)
def test_bad_requests_name_their_cause(options, cause):
    with pytest.raises(jda.InputError, match=cause):
        jda.design(SIDE_INFO, **options)


def test_a_start_of_another_shape_is_refused(pair):
    with pytest.raises(jda.InputError, match="1:1 and 1:1"):
        jda.design(SIDE_INFO, start=pair)


@pytest.mark.parametrize("dim", [4, 400])
def test_a_problem_too_large_is_refused_with_its_memory(dim):
    with pytest.raises(jda.InputError, match="GB of memory"):
        jda.design(jda.point_to_point(source_dim=dim, channel_dim=dim, csnr=20))


@pytest.mark.parametrize("function", [lambda a, b: jnp.log(a - b), lambda a, b: 0 * a])
def test_a_target_with_no_finite_snr_gives_no_number(function):
    with pytest.raises((jda.InputError, jda.DesignError), match="target"):
        jda.design(jda.function_computation(function, 0.9, csnr=10))


def test_any_method_can_have_the_last_refinement_or_not():
    one = jda.Annealing(runs=1)
    raw = jda.design(SIDE_INFO, method="ncr", annealing=one)
    finished = jda.design(SIDE_INFO, method="ncr", annealing=one, finish="full")
    assert (raw.report["finish"], finished.report["method"]) == ("none", "ncr+polish")
    assert finished.report["snr_before_finish_db"] == pytest.approx(raw.snr_db, abs=1e-6)
    assert finished.snr_db > raw.snr_db + 0.5
    rough = jda.design(SIDE_INFO, method="lattice", annealing=one, finish="none")
    assert rough.snr_db == rough.report["snr_before_finish_db"] < 30.07
