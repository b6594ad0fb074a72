import dataclasses
import errno
import functools
import importlib.metadata
import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda
from jda.sweeps import store
from jda.sweeps.figure import sweep_figure
from jda.sweeps.plan import plan
from jda.sweeps.study import fingerprint
from jda.sweeps.task import Failure

STORED = Path(__file__).parents[1] / "formats" / "v1-sweep"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "study")


def resume(folder):
    return jda.sweep(jda.point_to_point, folder, csnr=[5, 5.1], effort="quick", progress=False)


def test_a_stored_sweep_goes_on_with_nothing_done_again(stored, snapshot):
    before = snapshot(stored / "designs")
    result = resume(stored)
    assert (result.reused, result.failures) == (2, [])
    assert snapshot(stored / "designs") == before
    assert [jda.load(row["path"]).snr_db for row in result.rows] == pytest.approx(
        [6.193, 6.269], abs=1e-3
    )


def test_a_stored_sweep_of_streams_goes_on(tmp_path):
    folder = shutil.copytree(STORED.with_name("v2-stream-sweep"), tmp_path / "study")
    make = functools.partial(jda.stream, peak=6, packet_loss=0.1)
    result = jda.sweep(make, folder, rho=0.5, csnr=5, method="linear", effort="quick")
    assert (result.reused, result.failures) == (1, [])


def test_the_plot_does_not_magnify_rounding(stored):
    row = resume(stored).rows[0] | {"opta_snr_db": None}
    twin = row | {"seed": 1, "csnr_db": row["csnr_db"] + 1e-6}
    (axes,) = sweep_figure([row, twin], "", {}).axes
    assert axes.get_xlim() == pytest.approx((4.5, 5.5), abs=1e-3)
    assert axes.get_ylim() == pytest.approx((5.693, 6.693), abs=1e-3)


def estimating(function, folder):
    make = functools.partial(jda.point_to_point, target=function)
    return jda.sweep(make, folder, csnr=5, method="linear", effort="quick", progress=False)


@pytest.mark.parametrize("version", range(1, store.FORMAT_VERSION + 1))
def test_a_target_function_is_known_however_jax_prints_it(version, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED.with_name(f"v{version}-function-sweep"), tmp_path / "study")
    assert estimating(jnp.tanh, folder).reused == 1
    monkeypatch.setattr(type(jax.make_jaxpr(abs)(1.0)), "__str__", lambda _: "another way")
    assert estimating(jnp.tanh, folder).reused == 1
    for other in (lambda x: -jnp.tanh(x), lambda x: jnp.tanh(1.01 * x), None):
        with pytest.raises(jda.InputError, match="another problem"):
            estimating(other, folder)


def test_released_problems_keep_their_digests():
    rough = jda.side_info(0.5, csnr=5, source=jda.laplace(), noise=jda.uniform(-1, 1))
    assert fingerprint(rough) == "9e54abb97e6a8bb2093b"
    assert fingerprint(jda.side_info(0.9, csnr=5)) == "b183bdb725b113fa1820"
    assert fingerprint(jda.distributed(0.9, lam=(0.1, 0.2))) == "8e8420814336357950cf"
    assert fingerprint(jda.witsenhausen(0.2, 5)) == "01d1e600bc81935c4c73"


def test_each_design_names_the_jda_that_made_it(stored):
    jda.sweep(jda.point_to_point, stored, csnr=5, method="linear", effort="quick", progress=False)
    lines = (stored / "results.csv").read_text().splitlines()
    versions = [line.rpartition(",")[2] for line in lines]
    assert versions == ["jda_version", "", importlib.metadata.version("jda"), ""]


def test_the_work_of_a_later_jda_is_left_alone(stored, snapshot):
    path = stored / "designs" / "csnr5_auto_seed0" / "design.npz"
    with np.load(path) as archive:
        arrays = dict(archive) | {"format_version": 99}
    np.savez(path, **arrays)
    before = snapshot(stored)
    with pytest.raises(jda.InputError, match="design.npz has format version 99"):
        resume(stored)
    assert snapshot(stored) == before
    (stored / "sweep.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(jda.InputError, match="sweep.json has format version 99"):
        resume(stored)


def test_damaged_notes_do_not_stop_a_sweep(stored):
    (stored / "turn.json").write_text('"first"')
    assert resume(stored).reused == 2
    (stored / "designs" / "csnr5_auto_seed0" / "tried.json").write_text("7")
    folder = store.Folder(stored)
    folder.scan()
    assert folder.tried(plan(None, 5, None, "auto", 0)[0]) == set()


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_a_warning(stored, monkeypatch, caplog, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    def fail(*_):
        raise AssertionError("it waits for a lock that cannot come")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    monkeypatch.setattr("time.sleep", fail)
    assert resume(stored).reused == 2
    assert "cannot be locked" in caplog.text


def test_a_notebook_shows_a_short_escaped_table(stored):
    result = resume(stored)
    failure = Failure(plan(None, 5, None, "auto", 0)[0], "<script>", "")
    rows = [result.rows[0] | {"method": "<b>"}] * 25
    page = dataclasses.replace(result, rows=rows, failures=[failure])._repr_html_()
    assert page.count("<tr>") == 21 and "5 more" in page and "<th>rho" not in page
    assert "<td>&lt;b&gt;</td><td>6.19</td>" in page and "&lt;script&gt;" in page
