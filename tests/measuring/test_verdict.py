import numpy as np
import pytest

import jda
from experiments import interval_coverage, made_up_logs
from jda.designers.search.settings import density, designer
from jda.designers.search.settings.rivals import fit_gaussian
from jda.measuring.log import held_out
from jda.measuring.summary import summary_rows
from jda.runtime.memory import require_memory

HELD = held_out(2880, 36)


def gaussian_rows(rho):
    return np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], len(HELD))


@pytest.fixture
def seen(monkeypatch):
    """The rows behind each fitted law. The laws are Gaussian, which is quick."""
    seen = []
    monkeypatch.setattr(
        density, "fit_density", lambda rows, seed: seen.append(rows) or fit_gaussian(rows)
    )
    return seen


def test_a_code_that_fails_on_held_out_rows_gives_way_to_the_linear_one(seen):
    rows = gaussian_rows(0.98)
    rows[HELD] = 1.3 * gaussian_rows(0.5)[HELD]
    with pytest.warns(jda.DataWarning) as caught:
        code = jda.design_from_data("side-info", rows, csnr=15, method="sawtooth", effort="quick")
    np.testing.assert_array_equal(seen[0], rows[~HELD])
    report = code.report
    assert (report["method"], report["requested_method"]) == ("linear", "sawtooth")
    assert report["held_out"]["rejected"]["snr_db"] < report["held_out"]["snr_db"] - 3
    np.testing.assert_allclose(np.diff(code.encoders[0](np.linspace(-3, 3, 50)), 2), 0, atol=1e-9)
    assert report["warnings"] == [str(each.message) for each in caught]
    assert report["held_out"]["fell_back"]
    assert "linear code is delivered as a last guard" in report["warnings"][0]
    assert "over the limit of 15 dB" in report["warnings"][1]


@pytest.mark.filterwarnings("ignore::jda.DataWarning")
def test_linear_coding_of_a_difference_matches_its_closed_form(seen):
    rows = gaussian_rows(0.8) * 1e-6
    rows[5, 0] = np.nan
    report = jda.design_from_data("function", rows, csnr=[10, 10], method="linear").report
    exact = 10 * np.log10(1 + 10 * (1 - 0.8))
    assert report["held_out"]["linear_snr_db"] == pytest.approx(exact, abs=0.3)
    assert report["snr_db"] == pytest.approx(exact, abs=0.3)
    assert report["data"]["skipped_rows"] == 1


def test_a_gain_that_does_not_last_is_reported_and_warned_of(seen):
    rows = gaussian_rows(0.98)
    rows[2160:, 1] += 0.6
    with pytest.warns(jda.DataWarning) as caught:
        code = jda.design_from_data("side-info", rows, csnr=15, method="sawtooth", effort="quick")
    np.testing.assert_array_equal(seen[1], rows[:2160])
    held, later = code.report["held_out"], code.report["later"]
    assert later["rows"] == 720 and later["gain_db"] < 0 < held["gain_db"]
    assert any("on the latest quarter" in str(each.message) for each in caught)


def test_codes_in_an_array_are_found_and_later_power_is_the_true_one(seen):
    rows = gaussian_rows(0.9)
    rows[2160:] *= 2
    rows[:600, 0], rows[600:605, 1] = -200, 0.25
    with pytest.warns(jda.DataWarning) as caught:
        code = jda.design_from_data(
            "side-info", rows, csnr=15, method="linear", effort="quick", missing=[0.25]
        )
    said = " ".join(str(each.message) for each in caught)
    assert "-200 in 'column 1' is taken for a missing reading, 600 times" in said
    assert code.report["data"]["skipped_rows"] == 605 and rows[0, 0] == -200
    early, late = np.split(rows[605:, 0], [1707])
    excess = 10 * np.log10(late.var() / early.var())
    assert code.report["later"]["mean_csnr_db"] == pytest.approx(15 + excess, abs=0.4)
    assert "the latest quarter's power" in said


@pytest.mark.filterwarnings("ignore::jda.DataWarning")
@pytest.mark.parametrize("link", [{}, {"peak": 9}], ids=["ideal", "peak"])
def test_the_rival_gets_the_power_that_the_code_used_on_louder_rows(seen, link):
    rows = gaussian_rows(0.98)
    rows[2160:] += 1.5
    options = {"csnr": 15, "method": "sawtooth", "effort": "quick"}
    report = jda.design_from_data("side-info", rows, **options, **link).report
    for verdict in (report["held_out"], report["later"]):
        assert verdict["gain_db"] > 2
        assert verdict["linear_csnr_db"] == pytest.approx(verdict["csnr_db"], abs=0.05)
    if not link:
        line = interval_coverage.linear_snr_db(rows[:2160], rows[2160:], verdict["csnr_db"][0])
        assert verdict["linear_snr_db"] == pytest.approx(line, abs=0.05)


@pytest.mark.filterwarnings("ignore::jda.DataWarning")
def test_a_stream_is_scored_on_three_quarters_and_the_worst_is_printed():
    x = made_up_logs.slowly_varying(np.random.default_rng(0), 4000)[:, 1]
    x[:1000] /= 3  # a design from these rows alone meets steps that it does not expect
    code = jda.design_from_data("stream", x, csnr=15, method="sawtooth", effort="quick")
    second, _, last = periods = code.report["periods"]
    assert [each["first_row"] for each in periods] == [1001, 2001, 3001]
    assert last == code.report["held_out"] and set(second) >= set(last) - {"rejected"}
    for each in periods:
        assert each["linear_csnr_db"] == pytest.approx(each["csnr_db"], abs=0.05)
    assert second["gain_db"] < last["gain_db"] - 2
    worst = dict(summary_rows(code.record))["worst gain"]
    assert worst.startswith(f"{second['gain_db']:.2f} dB") and "second quarter" in worst


def test_the_interval_holds_the_gain_of_a_fresh_run_though_the_held_out_rows_were_kind():
    found = interval_coverage.case("heavy_tailed", 7, "sawtooth", fresh_rows=200_000)
    assert found["low"] < found["true"] < found["gain"] - 1 < found["high"] < found["low"] + 7


def test_a_log_with_nothing_to_gain_is_told_of_none():
    found = interval_coverage.case("nothing_to_gain", 0, "sawtooth")
    assert found["plain"] and found["gain"] == found["high"] == 0


def test_readings_are_named_as_the_cause_of_too_large_a_grid(monkeypatch):
    monkeypatch.setattr(designer.AnnealedDesigner, "design", lambda *_, **__: require_memory(1e15))
    with pytest.raises(jda.InputError, match="these readings make the grid too large") as caught:
        jda.design_from_data("distributed", gaussian_rows(0.99), csnr=20)
    assert "rho" not in str(caught.value) and "GB" in str(caught.value)
