import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.cli import main
from jda.designers.search.settings import density, designer
from jda.designers.search.settings.rivals import fit_gaussian
from jda.measuring.summary import summary_rows

CHEAP = "--method linear --effort quick"


def run(line, *more, status=0):
    result = CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def save(path, header, *columns):
    lines = [",".join(map(repr, row)).replace("nan", "") for row in np.c_[columns].tolist()]
    path.write_text("\n".join([header, *lines, ""]))
    return path


def numbers(text):
    rows = list(csv.reader(text.splitlines()))[1:]
    return np.array([[float(cell or "nan") for cell in row] for row in rows]).squeeze()


@pytest.fixture(scope="module")
def radio(tmp_path_factory):
    """A 2-bit design from a log, for side information that is often lost, and what was printed."""
    folder = tmp_path_factory.mktemp("radio")
    rows = np.random.default_rng(0).multivariate_normal([20, 18], [[9, 7], [7, 9]], 2000)
    log = save(folder / "log.csv", "in,out", *rows.T)
    link = "--bits 2 --bit-error 0.01 --side-loss 0.3 --drift 1"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(density, "fit_density", lambda rows, seed: fit_gaussian(rows))
        return folder, run(f"design side-info {link} {CHEAP} --data", log, "--out", folder)


def test_readings_are_scored_through_the_true_link(radio):
    folder, printed = radio
    code = jda.load(folder)
    assert code.report["link"] == {"bits": 2, "bit_error": 0.01, "side_loss": 0.3, "drift": 1}
    assert code.report["held_out"]["snr_db"] == pytest.approx(code.snr_db, abs=0.4)
    assert "uniform quantizer" in printed.stdout and "2-bit words" in printed.stdout
    assert "at CSNR" not in printed.stdout and not printed.stderr

    def snr(world):
        line = f"simulate --samples 40000 --json {world} --data"
        return json.loads(run(line, folder / "log.csv", folder).stdout)["snr_db"]

    own = snr("")
    for fault, worse in [("--drift", 4), ("--side-loss", 0.9), ("--bit-error", 0.1)]:
        assert snr(f"{fault} {worse}") < own - 0.2 < snr(f"{fault} 0") - 0.2


def test_words_are_whole_numbers_and_z_may_be_empty(radio, tmp_path):
    code, x = jda.load(radio[0]), np.array([12, 19, np.nan, 21, 30])
    sent = run("encode", radio[0], save(tmp_path / "x.csv", "in,out", x, np.ones(5))).stdout
    assert set(sent.split()) == {"u", '""', "0", "1", "2", "3"}
    y, z = np.array([0.0, 1, 2, 3]), np.array([15, np.nan, 18, np.nan])
    estimates = numbers(run("decode", radio[0], save(tmp_path / "y.csv", "y,out", y, z)).stdout)
    assert np.isfinite(estimates).all() and estimates == pytest.approx(code.decoder(y, z))
    for word in (4, 0.5, -1):
        bad = save(tmp_path / "y.csv", "y,out", [word], [18])
        assert "from 0 to 3" in run("decode", radio[0], bad, status=2).stderr


def test_a_fading_link_takes_a_gain_column(tmp_path):
    line = f"design point-to-point --csnr 0 --fading rice:9 --peak 2 {CHEAP} --out"
    text = run(line, tmp_path).stdout
    assert "clipped line" in text and "OPTA" not in text and "leans on no other reading" in text
    y, gain = np.array([1.0, 1.0]), np.array([0.5, 1.5])
    estimates = run("decode", tmp_path, save(tmp_path / "y.csv", "gain,y", gain, y)).stdout
    assert numbers(estimates) == pytest.approx(jda.load(tmp_path).decoder(y, gain=gain))
    assert "gains" in run("decode", tmp_path, save(tmp_path / "y.csv", "y", y), status=2).stderr


def test_a_shared_channel_has_one_output(tmp_path):
    line = f"design distributed --shared-channel --rho 0.5 --csnr 0,0 {CHEAP} --out"
    text = run(line, tmp_path).stdout
    assert "upper bound" in text and "OPTA" not in text and "to begin with" in text
    x, sent = save(tmp_path / "x.csv", "a,b", [0.3, -1], [0.5, 0.2]), tmp_path / "u.csv"
    run("encode", tmp_path, x, "--out", sent)
    y = numbers(sent.read_text()).sum(1)
    for file in (sent, save(tmp_path / "y.csv", "heard", y)):
        estimates = numbers(run("decode", tmp_path, file).stdout)
        assert estimates == pytest.approx(jda.load(tmp_path).decoder(y))


def test_the_margin_is_where_the_gain_goes(folded, tmp_path):
    found, margin = folded.report["fragility"], dict(summary_rows(folded.record))["margin"]
    assert f"{found['correlation']:.3f}" in margin and "--drift or --rho-range" in margin
    jda.save(folded, tmp_path / "design.npz")

    def snr(world):
        return json.loads(run(f"simulate --samples 50000 --json {world}", tmp_path).stdout)[
            "snr_db"
        ]

    assert snr(f"--rho {found['correlation']}") == pytest.approx(21.3, abs=1)
    assert snr("--rho 0.97") + 2 < snr("--rho-range 0.97,0.99") < snr("--rho 0.99") - 2
    assert "analog" in run("simulate --bits 4", tmp_path, status=2).stderr


@pytest.mark.filterwarnings("error::jda.ScheduleWarning")
def test_a_hot_schedule_is_warned_of_once(tmp_path, monkeypatch):
    def hot(*args, deliver=designer.deliver, **options):
        code = deliver(*args, **options)
        code.report["status"] = {"frozen": False}
        return code

    monkeypatch.setattr(designer, "deliver", hot)
    result = run(f"design point-to-point --csnr 0 --t-stop 1 --finish none {CHEAP} --out", tmp_path)
    assert result.stderr.count("Warning: the schedule ended") == 1
    assert jda.load(tmp_path).report["finish"] == "none"


def test_options_that_clash_are_refused_before_jax_loads(tmp_path):
    cases = {
        "design side-info --rho 0.9 --bits 4 --csnr 20": "--bits cannot go with --csnr",
        "design side-info --rho 0.9 --bits 4 --peak 3": "--bits cannot go with --peak",
        "design side-info --rho 0.9 --bits 9": "1<=x<=8",
        "design side-info --rho 0.9 --csnr 9 --bit-error 0.1": "give --bits",
        "design side-info --rho 0.9 --rho-range 0.8,0.9 --csnr 9": "cannot go with --rho",
        "design side-info --data a.csv --rho-range 0.8,0.9 --csnr 9": "cannot go with --data",
        "design distributed --rho 0.9 --csnr 9 --drift 0.1": "it serves side-info",
        "sweep distributed --rho 0.9 --bits 2,3 --shared-channel": "--shared-channel cannot",
        "sweep witsenhausen --peak 3": "--peak has no meaning for witsenhausen",
    }
    program = f"""
import sys
from click.testing import CliRunner
from jda.cli import main
for line, cause in {cases}.items():
    result = CliRunner().invoke(main, [*line.split(), "--out", {str(tmp_path)!r}])
    assert result.exit_code == 2 and cause in result.stderr, result.stderr
assert "Link:" in CliRunner().invoke(main, ["design", "side-info", "--help"]).stdout
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
