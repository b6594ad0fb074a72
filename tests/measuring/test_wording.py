import shlex

import pytest
from msgspec.structs import replace

import jda
from jda.cli import main
from jda.designers.base import Request
from jda.measuring.cautions import held_out_warnings
from jda.measuring.report import Data, Errors, OwnPast, Rejected, Verdict
from jda.measuring.summary import summary_rows

PROBLEM = jda.side_info(0.9, csnr=10)
HELD = replace(
    Verdict(100, 20.0, 0.01, [9.0], 9.0, 19.0, [9.0], 1.0, [0.5, 2.0], decoder="non-linear"),
    error=Errors([0.39], [2.1], [4.0]),
    linear_error=Errors([0.52], [1.9], [2.4]),
)


def printed(own_past=None, later=None, **changes):
    report = Request().report(PROBLEM, "auto", 0.01, [10.0], 0.02)
    report.held_out, report.later = replace(HELD, **changes), later
    report.data = Data(400, 300, 0, targets=["air, north"], own_past=own_past)
    return dict(summary_rows(report))


def warned(**changes):
    return held_out_warnings(PROBLEM, replace(HELD, **changes), False, ["air"])


def test_a_sound_verdict_has_no_reservation():
    lines = printed()
    assert lines["error"].endswith(
        "0.39 rms, 99.9% within 2.1, largest 4; linear coding 0.52, 1.9, 2.4"
    )
    assert "at equal power" in lines["held-out gain"] and ";" not in lines["held-out gain"]
    assert not warned()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"snr_db": 2.9}, "useless, whatever the gain"),
        ({"excess_power_db": 1.5}, "1.50 dB over the limit"),
        ({"gain_interval_db": [-0.1, 2.0]}, "do not prove a gain"),
        ({"fell_back": True}, "a plainer one took its place"),
    ],
)
def test_a_reservation_stands_in_the_gains_own_line(changes, words):
    assert words in printed(**changes)["held-out gain"]
    assert words in printed(later=replace(HELD, **changes))["later gain"]


def test_unequal_powers_are_not_called_equal():
    assert "equal power" not in printed(linear_csnr_db=[8.0])["held-out gain"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"error": Errors([0.39], [2.1], [6.0])}, "is 6, over twice the 2.4 of linear coding"),
        ({"snr_db": 2.9}, "useless"),
        ({"linear_csnr_db": [8.0]}, "cannot reach the code's power"),
        ({"rejected": Rejected("affine", 19)}, "a linear encoder with the non-linear decoder"),
    ],
)
def test_each_warning_names_its_cause(changes, words):
    (said,) = warned(**changes)
    assert words in said


def test_the_advice_on_a_columns_own_past_is_a_command():
    advice = printed(OwnPast("air, north", 0.1, 0.5))["own past"]
    words = shlex.split(advice.partition("jda design stream")[2])
    assert words[words.index("--csnr") + 1] == "10"
    given = main.commands["design"].commands["stream"].make_context("jda", words).params
    assert given["columns"] == ("air, north",)
