import subprocess

import numpy as np
import pytest

from benchmarks.timing import run_jda


def test_a_commands_peak_memory_is_not_that_of_the_benchmark():
    ballast = np.ones(2**25)
    assert 0 < run_jda(["--version"])[1] < ballast.nbytes / 2**30


def test_a_failed_command_ends_the_benchmark():
    with pytest.raises(subprocess.CalledProcessError):
        run_jda(["no-such-command"])
