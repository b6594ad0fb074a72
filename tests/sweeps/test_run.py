import functools
import os
import subprocess
import sys
import threading
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda
from jda.api import designing
from jda.sweeps import task as running
from jda.sweeps.passes import adjacent
from jda.sweeps.plan import plan
from jda.sweeps.study import fingerprint

design = designing.design


def linear(out, make_problem=jda.side_info, **changes):
    request = {"rho": 0.9, "csnr": [5, 5.1], "method": "linear", "progress": False} | changes
    return jda.sweep(make_problem, out, **request)


def test_only_what_is_missing_is_done(tmp_path, snapshot):
    first = linear(tmp_path)
    assert [row["csnr_db"] for row in first.rows] == [5, 5.1]
    before = snapshot(tmp_path)
    assert tmp_path / "results.png" in before
    assert linear(tmp_path).rows == first.rows
    assert snapshot(tmp_path) == before

    wider = linear(tmp_path, csnr=np.array([5.1, 5.05, 5.1]))
    assert (len(wider.rows), wider.reused) == (2, 1)
    assert len((tmp_path / "results.csv").read_text().splitlines()) == 1 + 3

    first.rows[0]["path"].write_bytes(b"damaged")
    assert linear(tmp_path).reused == 1
    assert jda.load(first.rows[0]["path"]).snr_db == first.rows[0]["snr_db"]


def test_other_settings_are_refused(tmp_path, snapshot):
    def differs_at_one_point(rho, csnr):
        return jda.side_info(rho if csnr == 5 else 0.5, csnr=csnr)

    linear(tmp_path)
    before = snapshot(tmp_path)
    for changes in (
        {"effort": "quick"},
        {"annealing": jda.Annealing(runs=2)},
        {"make_problem": functools.partial(jda.side_info, noise="laplace"), "csnr": 7},
        {"make_problem": jda.point_to_point, "rho": None},
        {"make_problem": differs_at_one_point},
    ):
        with pytest.raises(jda.InputError, match="other settings"):
            linear(tmp_path, **changes)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    "changes",
    [
        {"csnr": []},
        {"csnr": None},
        {"csnr": "high"},
        {"lam": 0.1},
        {"seed": 0.5},
        {"method": "refine"},
        {"method": "best"},
        {"effort": "none"},
        {"client": 8786},
        {"make_problem": jda.point_to_point},
        {"make_problem": jda.side_info(0.9, csnr=5)},
        {"make_problem": functools.partial(jda.side_info, source_dim=20)},
    ],
)
def test_bad_requests_create_nothing(tmp_path, changes):
    with pytest.raises(jda.InputError):
        linear(tmp_path / "out", **changes)
    assert not [*tmp_path.iterdir()]


def test_a_failure_is_recorded_and_tried_again(tmp_path, monkeypatch):
    def fragile(problem, **options):
        if problem.csnr[0] == 5:
            raise MemoryError("no room")
        return design(problem, **options)

    with monkeypatch.context() as patch:
        patch.setattr(designing, "design", fragile)
        result = linear(tmp_path)
    (failure,) = result.failures
    record = tmp_path / "designs" / failure.job.name / "failure.txt"
    assert failure.cause == "MemoryError: no room" and "fragile" in record.read_text()
    assert [row["csnr_db"] for row in result.rows] == [5.1]

    again = linear(tmp_path)
    assert (len(again.rows), again.reused, again.failures) == (2, 1, [])
    assert not record.exists()


@pytest.fixture
def unlucky_search(monkeypatch):
    """Make `auto` find a folded code at the lowest CSNR and only the linear one above it."""
    calls = []

    def search(problem, method, **options):
        calls.append(method)
        if method == "auto":
            method = "sawtooth" if problem.csnr[0] == 5 else "linear"
        return design(problem, method=method, **options)

    monkeypatch.setattr(designing, "design", search)
    return calls


def test_neighbours_make_snr_rise_and_the_pass_resumes(tmp_path, unlucky_search, snapshot):
    auto = functools.partial(linear, csnr=[5, 5.05, 5.1], method="auto", effort="quick")
    whole = auto(tmp_path / "whole")
    snr, work = [row["snr_db"] for row in whole.rows], len(unlucky_search)
    assert snr == sorted(snr) and not whole.failures
    assert whole.rows[-1]["method"] == "sawtooth+refine"
    assert whole.rows[-1]["requested_method"] == "auto"
    assert jda.load(whole.rows[-1]["path"]).snr_db == snr[-1]

    before = snapshot(tmp_path / "whole")
    auto(tmp_path / "whole")
    assert len(unlucky_search) == work and snapshot(tmp_path / "whole") == before

    def interrupt(stage, done, total):
        if stage == "neighbours" and done:
            raise KeyboardInterrupt

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            auto(tmp_path / "cut", progress=interrupt)
    assert [row["snr_db"] for row in auto(tmp_path / "cut").rows] == snr
    assert len(unlucky_search) == 2 * work


def test_a_failed_refinement_keeps_the_design(tmp_path, monkeypatch):
    def no_refinement(problem, method, **options):
        if method == "refine":
            raise jda.DesignError("non-finite")
        return design(problem, method="linear", **options)

    monkeypatch.setattr(designing, "design", no_refinement)
    for _ in range(2):
        result = linear(tmp_path, method="auto")
        assert len(result.rows) == len(result.failures) == 2


def test_neighbours_follow_the_order_of_power():
    def pairs(csnr=None, lam=None):
        jobs = plan([0.9, 0.99], csnr, lam, "auto", [0, 1])
        found = [*adjacent(jobs)]
        assert all((a.point.rho, a.seed) == (b.point.rho, b.seed) for a, b in found)
        return {tuple(job.point.csnr or job.point.lam for job in pair) for pair in found}

    assert pairs([10, 0, 5]) == {((0,), (5,)), ((5,), (10,))}
    assert pairs(lam=[0.1, 0.2]) == {((0.2,), (0.1,))}
    assert pairs([(1, 1), (1, 3), (2, 2), (3, 3), 2]) == {
        ((1, 1), (1, 3)),
        ((1, 1), (2, 2)),
        ((1, 3), (3, 3)),
        ((2, 2), (3, 3)),
    }


def test_fingerprint_of_a_target_function():
    def digest(function):
        return fingerprint(jda.function_computation(function, 0.9, csnr=5))

    def weighted(weights):
        return jax.jit(lambda a, b: jnp.stack([a, b]) @ np.array(weights))

    functions = [jnp.maximum, jnp.minimum, weighted([1.0, 2.0]), weighted([1.0, 3.0])]
    assert len({digest(function) for function in functions}) == 4
    script = (
        "import jax, jda; from jda.sweeps.study import fingerprint;"
        "print(fingerprint(jda.function_computation(lambda a, b: jax.nn.relu(a - b), 0.9, csnr=5)))"
    )
    other = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": "1"}, timeout=300
    )
    assert other.decode().strip() == digest(lambda x, y: jax.nn.relu(x - y))


@pytest.mark.parametrize(("budget", "most"), [(0.5, 1), (2.5, 2), (99, 3)])
def test_devices_are_used_within_the_memory_budget(monkeypatch, budget, most):
    together, drawn = threading.Barrier(most, timeout=300), []

    def perform(task, device):
        together.wait()
        return task

    def tasks():
        designer = types.SimpleNamespace(memory=lambda problem: 1.0)
        for _ in range(6):
            drawn.append(types.SimpleNamespace(problem=None, designer=lambda: designer))
            yield drawn[-1]

    monkeypatch.setattr(jax, "local_devices", lambda: "abc")
    monkeypatch.setattr(running, "memory_budget", lambda: budget)
    monkeypatch.setattr(running, "perform", perform)
    outcomes = running.run_locally(tasks())
    next(outcomes)
    assert len(drawn) == most + 1  # those that ran, and the one that had to wait
    assert len([*outcomes]) == 5
