"""The limit of a described network."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.cli import main
from tests.networks import KINDS, describe

ROOT = Path(__file__).parents[2]


def test_a_named_structure_gets_its_settings_limit_in_the_networks_own_terms():
    senders, channels = [("a", "u", {"power": 4})], {"y": ({"u": 3}, {"noise_std": 2})}
    description = describe([[25, 2.5], [2.5, 1]], senders, channels, [("by", "a")])
    description["receivers"]["r0"]["weight"] = 7
    design = jda.design(jda.network(description), method="linear")
    found = jda.limit(design, effort="quick")
    named = jda.limit(jda.side_info(0.5, csnr=10 * np.log10(9)), effort="quick")
    assert found.method == "converse" and "side-info" in found.note
    assert found.limit_snr_db == pytest.approx(named.limit_snr_db, abs=0.01)
    assert found.opta_snr_db == pytest.approx(named.opta_snr_db)
    assert found.gap_db == pytest.approx(found.limit_snr_db - design.snr_db)
    assert found.csnr_db == pytest.approx(design.report["csnr_db"])


def test_any_other_network_gets_its_cut_set_bound_by_that_name():
    stored = ROOT / "tests" / "formats" / "v3-network.npz"
    found = json.loads(CliRunner().invoke(main, ["limit", str(stored), "--json"]).output)
    assert found["method"] == "cut-set" and found["proven"]
    assert found["limit_snr_db"] == pytest.approx(jda.load(stored).report["opta_snr_db"])
    relay = ROOT / "experiments" / "networks" / "relay.toml"
    output = CliRunner().invoke(main, ["limit", str(relay)]).output
    assert "limit  25.55 dB" in output and "cut-set bound" in output
    with pytest.raises(jda.InputError, match="needs a Gaussian source"):
        jda.limit(jda.network(KINDS["a law with edges"]))
