import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jda
from jda.files import design_file, stored

STORED = sorted((Path(__file__).parents[1] / "formats").glob("v*.npz"))


def rewritten(path, **changes):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive) | changes
    np.savez(path, **{key: value for key, value in arrays.items() if value is not None})


def test_a_design_comes_back_whole(pair, tmp_path):
    jda.save_folder(pair, tmp_path)
    loaded, x = jda.load(tmp_path), np.linspace(-7, 7, 99)
    assert loaded.report == pair.report == json.loads((tmp_path / "report.json").read_text())
    np.testing.assert_array_equal(loaded.encoders[1](x), pair.encoders[1](x))
    np.testing.assert_array_equal(loaded.decoder(x, -x), pair.decoder(x, -x))
    assert jda.simulate(loaded, samples=2000) == jda.simulate(pair, samples=2000)
    table = np.genfromtxt(tmp_path / "encoder.csv", delimiter=",", names=True)
    assert table.dtype.names == ("x", "g1", "g2")
    np.testing.assert_allclose(table["x"], np.linspace(-6, 6, 12001), atol=1e-9)


def test_every_format_version_has_a_stored_file():
    versions = {int(path.stem.split("-")[0][1:]) for path in STORED}
    assert versions == set(range(1, design_file.FORMAT_VERSION + 1))


def test_every_released_type_has_a_stored_file():
    layouts = "".join(np.load(path)["layout"].item() for path in STORED[0].parent.rglob("*.npz"))
    released = [form.name for form in stored.STORED.values() if form.version <= 3]
    assert [name for name in released if f'"type": "{name}"' not in layouts] == []


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_files_still_give_their_snr(path):
    design = jda.load(path)
    low, high = jda.simulate(design, samples=100_000).interval_db
    assert low < design.snr_db < high


def test_a_python_target_is_asked_for_again(tmp_path):
    problem = jda.point_to_point(csnr=5, target=jnp.tanh)
    jda.save(jda.design(problem, method="linear"), tmp_path / "a.npz")
    loaded = jda.load(tmp_path / "a.npz")
    with pytest.raises(jda.InputError, match="pass the problem"):
        jda.simulate(loaded)
    low, high = jda.simulate(loaded, problem=problem, samples=50_000).interval_db
    assert low < loaded.snr_db < high


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda p: p.unlink(), "cannot read"),
        (lambda p: p.write_bytes(b""), "damaged"),
        (lambda p: p.write_bytes(p.read_bytes()[:5000]), "damaged"),
        (
            lambda p: p.write_bytes(p.read_bytes()[:9000] + bytes(99) + p.read_bytes()[9099:]),
            "damaged",
        ),
        (lambda p: np.savez(p, a=1), "not a jda design"),
        (lambda p: rewritten(p, format_version=99), "version 99, newer"),
        (lambda p: rewritten(p, **{"decoder.density": None}), "damaged"),
        (lambda p: rewritten(p, **{"decoder.density": np.ones(3)}), "do not fit"),
        (lambda p: rewritten(p, **{"decoder.offset": np.array([np.nan])}), "not finite"),
    ],
)
def test_a_bad_file_names_its_cause(folded, tmp_path, damage, cause):
    jda.save(folded, tmp_path / "design.npz")
    damage(tmp_path / "design.npz")
    with pytest.raises(jda.InputError, match=cause):
        jda.load(tmp_path)


def test_a_failed_write_leaves_the_old_design(folded, pair, tmp_path, monkeypatch):
    jda.save_folder(folded, tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(jda.InputError, match="--force"):
        jda.save_folder(pair, tmp_path)

    def full_disk(*_, **__):
        raise OSError("no space")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full_disk)
    with pytest.raises(OSError, match="no space"):
        jda.save_folder(pair, tmp_path, force=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
