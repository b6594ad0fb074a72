import dataclasses
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat

import jda
from jda.codes.code import Batch
from jda.codes.encoders import Patchwork, Polyline
from jda.files import coding
from jda.grids.mesh import Mesh
from jda.readings import FileHints
from tests.exports.compilers import GCC, build, needs_gcc
from tests.exports.designs import moved

SIDE_INFO = "w[0] = jda_decode(jda_encode((jda_reading)v[0]) + v[2], v[1]);"


def compiled(design, folder, statement, *flags):
    """Return a function that runs a C statement on each row v of two sources and noises, into w."""
    program = build(design, folder, statement, 4, 2, " ".join([GCC, *flags]))
    return lambda *parts: program(
        np.hstack([np.pad(a, [(0, 0), (0, 2 - a.shape[1])]) for a in parts])
    )


def loss_db(design, run):
    problem, rng = design.problem, np.random.default_rng(0)
    v = problem.source.sample(rng, 200_000)
    noise = rng.standard_normal((len(v), sum(problem.channel_dims)))
    python, _ = design.code.run(Batch(v, noise=noise), problem, np.random.default_rng(0))
    truth = problem.targets(v)
    c = run(v, noise)[:, : truth.shape[1]]
    loss = 10 * np.log10(((c - truth) ** 2).sum() / ((python - truth) ** 2).sum())
    print(f"the header loses {loss:.4f} dB")
    return loss


@needs_gcc
@pytest.mark.parametrize(
    ("scale", "shift", "kind"), [(1, 0, "float"), (300, 101_325, "float"), (1, 1e9, "double")]
)
def test_the_header_matches_python(folded, tmp_path, scale, shift, kind):
    design = moved(folded, scale, shift)
    run = compiled(design, tmp_path, SIDE_INFO)
    assert f"typedef {kind} jda_reading" in (tmp_path / "code.h").read_text()
    assert abs(loss_db(design, run)) < 0.05
    odd = np.array([[np.nan, shift], [shift, np.nan], [np.inf, -np.inf], [-1e30, 1e30]])
    assert np.isnan(run(odd, np.zeros((4, 1)))[:, 0]).tolist() == [True, True, False, False]


@needs_gcc
def test_two_senders(pair, tmp_path):
    statement = "jda_decode(jda_encode1((float)v[0]) + v[2], jda_encode2((float)v[1]) + v[3], w);"
    assert abs(loss_db(pair, compiled(pair, tmp_path, statement))) < 0.05


@pytest.fixture(scope="module")
def vector():
    return jda.design(jda.point_to_point(csnr=5, source_dim=2), method="linear")


@needs_gcc
def test_a_vector_source(vector, tmp_path):
    mesh = Mesh.of_midpoints(np.array([-3.0, -2]), np.array([3.0, 2]), (9, 5))
    curved = Patchwork.of_samples(mesh, np.sin(mesh.points() @ [[1.0], [0.5]]))
    design = dataclasses.replace(vector, encoders=(curved,))
    statement = "const float x[2] = {(float)v[0], (float)v[1]}; jda_decode(jda_encode(x), w);"
    v = design.problem.source.sample(np.random.default_rng(0), 1000)
    w = compiled(design, tmp_path, statement)(v, v)
    np.testing.assert_allclose(w, design.decoder(curved(v)), atol=1e-4)


def test_a_vector_design_applies_to_files(vector, tmp_path):
    v = np.array([[0.5, -1], [np.nan, 1], [2, 0.25]])
    np.save(tmp_path / "v.npy", v)
    (u,) = coding.encode(vector, tmp_path / "v.npy", None, None, FileHints())
    np.save(tmp_path / "u.npy", u)
    (w,) = coding.decode(vector, tmp_path / "u.npy", None, None, None, FileHints())
    assert np.isnan(w).tolist() == [[False] * 2, [True] * 2, [False] * 2]
    np.testing.assert_allclose(w, vector.decoder(vector.encoders[0](v)))


@needs_gcc
def test_the_encoder_alone_is_small_and_names_stay_comments(folded, tmp_path):
    names = ["a */ #error /* ??/\n#error \\\n", "*\\\n/ °C \u202e ???/"]
    design = dataclasses.replace(folded, report=folded.report | {"columns": names})
    run = compiled(design, tmp_path, "w[0] = jda_encode((float)v[0]);", "-O0", "-DJDA_NO_DECODER")
    assert (tmp_path / "link").stat().st_size < 30_000
    x = np.linspace(-9, 9, 2000)[:, None]
    assert np.abs(run(x, x)[:, 0] - folded.encoders[0](x[:, 0])).max() < 0.011


@needs_gcc
def test_two_channel_uses(folded, tmp_path):
    line = Polyline(np.array([-1.0, 0, 0, 1]), np.array([[0.0, 1], [2, 3], [-2, 0], [0, 5]]))
    problem = dataclasses.replace(folded.problem, channel_dims=(2,))
    design = dataclasses.replace(folded, problem=problem, encoders=(line,))
    statement = "float u[2]; jda_encode((float)v[0], u); w[0] = u[0]; w[1] = u[1];"
    x = np.linspace(-2, 2, 17)[:, None]
    run = compiled(design, tmp_path, statement, "-DJDA_NO_DECODER")
    np.testing.assert_allclose(run(x, x), line.at(x), atol=1e-6)


def test_the_mat_file_follows_the_documented_recipe(folded, tmp_path):
    jda.export(folded, tmp_path / "code.mat")
    content = loadmat(tmp_path / "code.mat", simplify_cells=True)
    e, d = content["encoders"], content["decoder"]
    x, z = folded.problem.source.sample(np.random.default_rng(0), 500).T
    assert (np.diff(e["x"]) > 0).all()
    y = np.interp(x, e["x"], e["u"])
    np.testing.assert_allclose(y, folded.encoders[0](x), atol=1e-9)

    def basis(v, a):
        r = np.abs(np.clip(v, a[1], a[-2])[:, None] - a) / (a[1] - a[0])
        return np.maximum(2 - r, 0) ** 3 - 4 * np.maximum(1 - r, 0) ** 3

    first, second = basis(y, d["axes"][0]), basis(z, d["axes"][1])
    moment, density = ((first @ d[table] * second).sum(1) for table in ("moments", "density"))
    np.testing.assert_allclose(moment / density + d["offset"], folded.decoder(y, z), atol=1e-6)


def test_a_refused_export_writes_nothing(folded, tmp_path):
    with pytest.raises(jda.InputError, match="must be a letter"):
        jda.export(folded, tmp_path / "a.mat", tmp_path / "a.h", name="9 lives")
    assert not list(tmp_path.iterdir())


@needs_gcc
@pytest.mark.parametrize(
    ("first", "second", "fits"),
    [
        (("folded", {}), ("folded", {}), True),
        (("folded", {}), ("moved", {}), False),
        (("folded", {}), ("moved", {"name": "other"}), True),
        (("folded", {}), ("folded", {"name": "JDA"}), False),
        (("pair", {"sender": 1}), ("pair", {"sender": 2}), True),
        (("moved", {"sender": 1}), ("pair", {"sender": 2}), False),  # double, and float
    ],
)
def test_different_headers_cannot_share_a_prefix(folded, pair, tmp_path, first, second, fits):
    designs = {"folded": folded, "moved": moved(folded, 1, 1e9), "pair": pair}
    for file, (which, options) in {"a.h": first, "b.h": second}.items():
        jda.export(designs[which], tmp_path / file, decoder=False, **options)
    (tmp_path / "both.c").write_text('#include "a.h"\n#include "b.h"\n')
    done = subprocess.run([*GCC.split(), "-c", "both.c"], cwd=tmp_path, capture_output=True)
    assert (done.returncode == 0, b"another --name" in done.stderr) == (fits, not fits)
