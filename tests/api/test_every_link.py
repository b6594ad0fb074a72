"""Every setting with every link, as the table in `docs/links.md` has them."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.stats import entropy

import jda
from jda.designers.streams.designer import BUDGETS, Budget
from jda.designers.successive import designer as successive

pytestmark = pytest.mark.filterwarnings("ignore:the .mat file holds")

SETTINGS = {
    "point-to-point": jda.point_to_point,
    "side-info": lambda **link: jda.side_info(**with_rho(link)),
    "distributed": lambda **link: jda.distributed(**with_rho(link)),
    "function": lambda **link: jda.function_computation("difference", **with_rho(link)),
    "shared channel": lambda **link: jda.distributed(shared_channel=True, **with_rho(link)),
    "many senders": lambda **link: jda.distributed(senders=4, **with_rho(link)),
    "stream": lambda **link: jda.stream(0.5, **link),
    "witsenhausen": lambda csnr=None, **link: jda.witsenhausen(1, 1, **link),
}
AMPLIFIER = jda.channel_from_density(
    lambda y, u: np.exp(-((y - 4 * np.tanh(u / 4)) ** 2) / 2), 4, -9, 9, 64
)
LINKS = {
    "peak": {"peak": 2},
    "adc": {"adc": (2, 3)},
    "fading": {"fading": "rice:20"},
    "noise": {"noise": jda.gaussian_mixture([0.8, 0.2], [0, 0], [0.7, 2.2])},
    "channel": {"channel": AMPLIFIER},
    "bits": {"bits": 2, "bit_error": 0.02, "csnr": None},
    "packet_loss": {"packet_loss": 0.2},
    "burst": {"packet_loss": 0.2, "burst": 3},
    "side_loss": {"side_loss": 0.2},
    "drift": {"drift": 0.3},
    "rho_range": {"rho_range": (0.4, 0.6)},
}


def with_rho(link):
    return link if "rho_range" in link else link | {"rho": 0.5}


def documented():
    """Return the pairs that the docs' table marks as working."""
    text = (Path(__file__).parents[2] / "docs" / "links.md").read_text(encoding="utf-8")
    head, _, *rows = re.search(r"^\| Setting \|.*?\n\n", text, re.M | re.S)[0].strip().splitlines()
    links, *rows = ([cell.strip(" `") for cell in row.split("|")[1:-1]] for row in [head, *rows])
    assert links[1:] == list(LINKS) and [row[0] for row in rows] == list(SETTINGS)
    return {(row[0], link) for row in rows for link, cell in zip(links, row, strict=True) if cell}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setitem(BUDGETS, "quick", Budget(1000, 1, 40_000, 2))
    monkeypatch.setattr(successive, "FINAL_READINGS", 800_000)
    monkeypatch.setattr(successive, "SILENT_READINGS", 0)
    monkeypatch.setattr("jda.measuring.streams.TRIALS", 2)
    # Tuning a line's gain is tested elsewhere, and would compile a descent for every pair.
    monkeypatch.setattr("jda.designers.finishing.refiner.Refiner.rebalance", untuned)


def untuned(refiner, candidate, steps=0):
    return candidate.changed(candidate.encoders, 0.0)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("setting", SETTINGS)
def test_a_pair_works_throughout_or_is_refused_by_name(setting, link, tmp_path):
    keywords = {"csnr": 0} | LINKS[link]
    if (setting, link) not in documented():
        with pytest.raises(jda.InputError) as refusal:
            SETTINGS[setting](**keywords)
        named = "distributed" if " " in setting else setting  # those are forms of it
        said = str(refusal.value)
        assert link in said and (setting in said or named in said)
        return
    made = jda.design(SETTINGS[setting](**keywords), method="linear", effort="quick")
    jda.save(made, tmp_path / "design.npz")
    design = jda.load(tmp_path)
    assert design.report == made.report
    assert link in design.report["link"] or link in ("noise", "rho_range")
    if link == "bits":
        rows = np.asarray(jda.sample(design.problem, jax.random.key(0), 20_000), float)
        counts = np.unique(design.encoders[0](rows[:, 0]), return_counts=True)[1]
        assert len(design.report["entropy_bits"]) == design.problem.senders
        assert design.report["entropy_bits"][0] == pytest.approx(entropy(counts, base=2), abs=0.03)
    low, high = jda.simulate(design, samples=30_000).interval_db
    assert low < design.snr_db < high < low + 1
    assert design.plot().axes
    jda.export(design, tmp_path / "code.h", tmp_path / "code.mat")
    assert "jda_encode" in (tmp_path / "code.h").read_text()
