import subprocess

import numpy as np
import pytest

from benchmarks.timing import ROOT, Installation, run_jda
from jda.cli.cache import PRIVATE


def test_a_commands_peak_memory_is_not_that_of_the_benchmark():
    ballast = np.ones(2**25)
    assert 0 < run_jda(["--version"])[1] < ballast.nbytes / 2**30


def test_a_failed_command_ends_the_benchmark():
    with pytest.raises(subprocess.CalledProcessError):
        run_jda(["no-such-command"])


def test_a_design_is_timed_again_only_if_it_added_to_the_cache(tmp_path, monkeypatch):
    runs, private = [], tmp_path / "cache" / PRIVATE
    private.mkdir(parents=True)

    def design(self, options):
        (private / options).touch()
        runs.append(options)

    monkeypatch.setattr(Installation, "design", design)
    for options in ("one", "one", "other"):
        Installation(ROOT, tmp_path).with_full_cache(options)
    assert runs == ["one", "one", "one", "other", "other"]
