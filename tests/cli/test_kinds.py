"""Streams and many senders, through the commands that serve every kind of design."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.cli import main
from jda.designers.streams.designer import BUDGETS, Budget
from jda.designers.successive import designer as successive
from jda.measuring import scoring
from jda.measuring.margins import fragility

FORMATS = Path(__file__).parents[1] / "formats"
STREAM, NETWORK = FORMATS / "v2-stream.npz", FORMATS / "v2-in-turn.npz"
CHEAP = "--method linear --effort quick"


def run(line, *more, status=0):
    result = CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def save(path, header, rows):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def numbers(text):
    rows = list(csv.reader(text.splitlines()))[1:]
    return np.array([[float(cell or "nan") for cell in row] for row in rows]).squeeze()


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setitem(BUDGETS, "quick", Budget(2000, 1, 4000, 2))
    monkeypatch.setattr(scoring, "SAMPLES", 10_000)
    monkeypatch.setattr(successive, "FINAL_READINGS", 100_000)


def test_a_stream_is_coded_step_by_step_across_chunks(tmp_path):
    code = jda.load(STREAM)
    x = code.problem.source.sample(np.random.default_rng(0), 60_000)
    x[7] = np.nan
    u = numbers(run("encode --first 5", STREAM, save(tmp_path / "x.csv", "x", x)).stdout)
    np.testing.assert_array_equal(u, code.encoders[0](x, first=5))
    estimates = numbers(
        run("decode --first 5", STREAM, save(tmp_path / "y.csv", "y", u[:300])).stdout
    )
    np.testing.assert_allclose(estimates, code.decoder(u[:300], first=5))
    assert np.abs(estimates - x[:300])[50:].mean() < 0.1 and np.isfinite(estimates[7])


def test_a_stream_from_a_log(tmp_path):
    x = 20 + jda.stream(0.9, csnr=0).source.sample(np.random.default_rng(0), 1000)
    x[10:20] = -999
    log = save(tmp_path / "log.csv", "t,air", np.c_[60 * np.arange(1000), x])
    assert (
        json.loads(run("inspect --columns air --json", log).stdout)["stream_outlook"] == "unlikely"
    )
    line = f"design stream --columns air --time t --csnr 5 --packet-loss 0.1 {CHEAP} --data"
    result = run(line, log, "--out", tmp_path)
    assert (
        "as the latest quarter, 10 missing" in result.stdout and "packet loss 0.1" in result.stdout
    )
    assert result.stderr.count("-999") == 1 and (tmp_path / "encoder.csv").exists()
    run("encode --time t", tmp_path, log, "--out", tmp_path / "u.csv")
    text = run("decode --time t", tmp_path, tmp_path / "u.csv").stdout
    assert text.startswith("t,air_estimate") and np.abs(numbers(text)[:, 1] - 20).max() < 5
    scores = [
        json.loads(run(f"simulate --samples 2000 --json {world} --data", log, tmp_path).stdout)
        for world in ("", "--packet-loss 0.8")
    ]
    assert scores[0]["rows"] == 990 and scores[1]["snr_db"] < scores[0]["snr_db"] - 2
    assert jda.score(jda.load(tmp_path), x, samples=2000).snr_db == scores[0]["snr_db"]


@pytest.mark.parametrize("path", [STREAM, NETWORK], ids=lambda path: path.stem)
def test_the_margin_is_where_the_gain_goes(path):
    code = jda.load(path)
    plain = jda.design(code.problem, method="linear", effort="quick")
    found = fragility(code.code, plain.code, code.report["distortion"], plain.report["distortion"])
    for share, ahead in ((0.85, True), (1.15, False)):  # of the way from rho to the margin
        rho = found.rho + share * (found.correlation - found.rho)
        ours, theirs = (jda.simulate(each, samples=40_000, rho=rho) for each in (code, plain))
        assert (ours.snr_db > theirs.snr_db) == ahead
    code.report["fragility"] = found.as_dict()
    assert f"{found.correlation:.2f}"[:-1] in code._repr_html_()
    assert "erase the gain" in code._repr_html_()


@pytest.mark.filterwarnings("ignore::jda.DataWarning")
def test_a_sender_for_each_column(tmp_path):
    rng = np.random.default_rng(0)
    rows = 20 + rng.standard_normal((400, 1)) + 0.3 * rng.standard_normal((400, 4))
    log = save(tmp_path / "log.csv", "A,B,C,D", rows)
    line = f"design distributed --columns A,B,C,D --csnr 10 --eta 2 --noise-std 3 {CHEAP} --data"
    assert "held-out gain" in run(line, log, "--out", tmp_path).stdout
    code = jda.load(tmp_path)
    assert code.problem.weights.tolist() == [1, 2, 2, 2] and code.problem.noise_variance == 9
    assert (tmp_path / "encoder.csv").read_text().startswith("x,g1,g2,g3,g4\n")
    u = numbers(run("encode", tmp_path, log).stdout)
    assert numbers(run("encode --sender 4", tmp_path, log).stdout) == pytest.approx(u[:, 3])
    u[:5, 1] = np.nan
    text = run("decode", tmp_path, save(tmp_path / "y.csv", "y1,y2,y3,y4", u)).stdout
    assert text.startswith("A_estimate,") and np.abs(numbers(text) - rows).max() < 1.5
    summed = jda.design_from_data("function", rows, function="sum", csnr=10, method="linear")
    assert jda.score(summed, rows, samples=4000).snr_db > 10
    assert (
        "2 senders, not 4"
        in run(line, log, "--shared-channel", "--out", tmp_path / "x", status=2).stderr
    )


@pytest.mark.parametrize("problem", ["stream --rho 0.9", "distributed --senders 5 --rho 0.9"])
def test_a_sweep_resumes(tmp_path, problem):
    line = f"sweep {problem} --csnr 5 {CHEAP} --out"
    assert "1 new" in run(line, tmp_path).stdout and "0 new" in run(line, tmp_path).stdout
    assert "other settings" in run(line, tmp_path, "--peak", 3, status=2).stderr


@pytest.mark.parametrize(
    ("line", "path", "cause"),
    [
        ("simulate --drift 0.1", STREAM, "--drift has no meaning for a stream"),
        ("simulate --burst 2", NETWORK, "--burst has no meaning"),
        ("encode --first 3 {}", NETWORK, "only a stream counts"),
        ("encode --sender 5 {}", NETWORK, "no sender 5"),
        ("decode --side z.csv {}", STREAM, "leave out --side"),
    ],
)
def test_what_has_no_meaning_is_refused(line, path, cause):
    words = line.format(f"{path} x.csv") if "{}" in line else f"{line} {path}"
    assert cause in run(words, status=2).stderr


@pytest.mark.parametrize("path", [STREAM, NETWORK], ids=lambda path: path.stem)
def test_an_array_of_the_wrong_shape_is_refused(tmp_path, path):
    with np.load(path) as archive:
        arrays = dict(archive)
    for name in [name for name in arrays if "." in name and not any(c in name for c in "2345")]:
        np.savez(tmp_path / "bad.npz", **arrays | {name: np.stack([arrays[name]] * 2)})
        with pytest.raises(jda.InputError, match="damaged"):
            jda.load(tmp_path / "bad.npz")
