import csv
import dataclasses
import socket
import sys

import pytest
from click.testing import CliRunner

import jda
from jda.api import designing
from jda.cli import main
from jda.cli.problems import SETTINGS

LINEAR = "side-info --rho 0.9 --csnr 5 --method linear"


def run(arguments, out):
    return CliRunner().invoke(main, ["sweep", *arguments.split(), "--out", str(out)])


def table(out):
    with (out / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_every_setting_has_a_command():
    assert set(main.commands["sweep"].commands) == set(SETTINGS)


def test_a_power_for_each_sender(tmp_path, monkeypatch):
    stand_in = designing.design(jda.side_info(0.9, csnr=5), method="linear")

    def design(problem, **options):
        report = stand_in.report | {"csnr_db": problem.csnr.tolist()}
        return dataclasses.replace(stand_in, report=report)

    monkeypatch.setattr(designing, "design", design)
    result = run("distributed --rho 0.5 --csnr 0,0:3 --method linear", tmp_path)
    assert result.exit_code == 0, result.output
    shared, pair = table(tmp_path)
    assert (shared["csnr"], pair["csnr"]) == ("0", "0:3")
    assert float(pair["csnr_db"]) == pytest.approx(1.754, abs=1e-3)
    assert float(pair["csnr2_db"]) == pytest.approx(3)


def test_a_failed_design_gives_status_1(tmp_path, monkeypatch):
    def diverge(*_):
        raise jda.DesignError("the run went non-finite")

    monkeypatch.setattr("jda.designers.search.baselines.paper.greedy", diverge)
    result = run(f"{LINEAR},greedy", tmp_path)
    assert result.exit_code == 1
    assert "rho0.9_csnr5_greedy_seed0: DesignError: the run went non-finite" in result.stderr
    assert "left]" in result.stderr
    assert [row["method"] for row in table(tmp_path)] == ["linear"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("side-info --csnr 5", "--rho"),
        ("side-info --rho 0.9 --csnr 5 --method spiral", "the spiral serves"),
        ("side-info --rho 0.9", "--csnr"),
        ("side-info --rho 0.9,1.5 --csnr 5", "rho must"),
        ("side-info --rho 0.9 --csnr 5,500", "CSNR must"),
        ("side-info --rho 0.9 --csnr 5,nan", "not finite"),
        ("side-info --rho 0.9 --csnr 5:5", "one value"),
        ("distributed --rho 0.9 --csnr 5:5:5", "one for each sender"),
        ("point-to-point --lambda 0", "positive"),
        ("witsenhausen --method auto,best", "'best'"),
        ("witsenhausen --seed 0,-1", "--seed"),
    ],
)
def test_bad_input(tmp_path, arguments, cause):
    result = run(arguments, tmp_path / "out")
    assert result.exit_code == 2 and cause in result.stderr
    assert not [*tmp_path.iterdir()]


def test_unusable_folders(tmp_path):
    mine = tmp_path / "results.csv"
    mine.write_text("mine")
    for out, cause in ((tmp_path, "not a sweep's folder"), (mine / "out", "not a folder")):
        result = run(LINEAR, out)
        assert result.exit_code == 2 and cause in result.stderr
    assert mine.read_text() == "mine"


def test_scheduler_that_cannot_be_used(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("jda.sweeps.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        arguments = f"{LINEAR} --scheduler tcp://127.0.0.1:{deaf.getsockname()[1]}"
        unreachable = run(arguments, tmp_path / "out")
        malformed = run(f"{LINEAR} --scheduler 127.0.0.1:port", tmp_path / "out")
        monkeypatch.setitem(sys.modules, "distributed", None)
        without_dask = run(arguments, tmp_path / "out")
    for result in (unreachable, malformed):
        assert result.exit_code == 2 and "cannot reach" in result.stderr
    assert without_dask.exit_code == 2 and "jda[cluster]" in without_dask.stderr
    assert not [*tmp_path.iterdir()]
