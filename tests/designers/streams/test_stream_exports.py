import dataclasses

import numpy as np
import pytest
import scipy.io

import jda
from jda.designers.streams.dpcm import Dpcm
from jda.designers.streams.plans import MapPlan, SensorPlan
from jda.measuring.streams import upset
from tests.designers.streams.planned import FAMILIES, design, planned, rows, sent, smooth_pair
from tests.exports.compilers import GCC, through


@pytest.mark.parametrize("family", FAMILIES)
def test_c_decodes_as_python_does_through_losses_gaps_slips_and_a_reboot(family, tmp_path):
    code, rng = design(family), np.random.default_rng(0)
    x = upset(code.problem, upset(code.problem, rows(code, 500), 150, 1.5), 300, -2)
    y, known = sent(code, x, first=5)
    y[400:], counts = sent(code, x[400:])[0], np.r_[5:405, :100]  # the sensors reboot
    known = {k: np.r_[v[:400], sent(code, x[400:])[1][k]] for k, v in known.items()}
    y[rng.random(y.shape) < 0.03] = np.nan
    gaps, n = rng.choice([0.5, 1, 1, 3], len(y)), x.shape[1]
    given = f"v + 1, v + {1 + n}" if known else "v + 1"
    call = (
        f"jda_filter_after(&f, {given}, v[0], w)"
        if n > 1
        else "w[0] = jda_filter_after(&f, v[1], v[0])"
    )
    told = ", ".join(f"jda_filter_set_step(&f, {f'{k}, ' * (n > 1)}0)" for k in range(n))
    statement = f"""static jda_filter f; if (!i) jda_filter_init(&f, 5);
        if (i == 400) {told};
        {call};"""
    found = through(code, tmp_path, statement, [gaps, y, *known.values()], n, f"{GCC} -ffast-math")
    wanted = code.decoder(*y.T, counts=counts, gaps=gaps, **known)
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    jda.export(code, tmp_path / "code.mat")
    assert {"kalman_filter", "dpcm_decoder"} & set(scipy.io.loadmat(tmp_path / "code.mat"))


def test_c_keeps_a_reading_as_python_does(tmp_path):
    code = design("everything")
    x = rows(code, 300)
    x[[0, 7, 8], 0] = x[[20, 90], 1] = np.nan
    statement = (
        "".join(
            f"static jda_encoder{k} s{k}; if (!i) jda_encoder{k}_init(&s{k}, 0);"
            f"w[{k - 1}] = jda_encoder{k}_step(&s{k}, (jda_reading)v[{k - 1}]);"
            for k in (1, 2)
        )
        .replace(";w", ";\nw")
        .replace(";static", ";\nstatic")
    )
    wanted = np.column_stack([e(own) for e, own in zip(code.encoders, x.T, strict=True)])
    np.testing.assert_allclose(through(code, tmp_path, statement, [x], 2), wanted, atol=0.011)


@pytest.mark.parametrize(
    ("plan", "scale"),
    [
        (Dpcm((1.3, 1.0), (0.05, 0.1)), 0.01),
        (Dpcm((1.3, 1.0), (0.05, 0.1)), -1e-7),
        (MapPlan((SensorPlan(width=5, periods=(9.0, 11.0)),) * 2), 0.01),
    ],
)
def test_c_sends_the_words_of_python_in_integers(plan, scale, tmp_path):
    problem = dataclasses.replace(jda.stream(0, bits=3, senders=2, memory=1), source=smooth_pair())
    code = planned(problem, plan)
    counts = np.round((rows(code, 2000)[:, 0] - 7) / scale)
    counts[[0, 50, 51]] = np.nan
    statement = """static jda_encoder1 s; if (!i) jda_encoder1_init(&s, 3);
        if (v[0] == v[0]) w[0] = jda_encoder1_step(&s, (int32_t)v[0]);
        else jda_encoder1_skip(&s), w[0] = -1;"""
    options = {"sender": 1, "count_scale": scale, "count_offset": 7}
    words = through(code, tmp_path, statement, [counts], **options)
    assert (words == np.nan_to_num(code.encoders[0](7 + scale * counts, first=3), nan=-1)).all()
    assert "float" not in (text := (tmp_path / "code.h").read_text()) and "double" not in text
