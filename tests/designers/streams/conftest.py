import contextlib

import numpy as np
import pytest

import jda
from jda.designers.streams import search
from jda.designers.streams.designer import BUDGETS, Budget


@contextlib.contextmanager
def shortened():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(BUDGETS, "quick", Budget(training=4000, rounds=1, simulated=20_000, trials=5))
        patch.setattr(search, "PATTERNS", search.PATTERNS[:1])  # fewer filters to compile
        yield


@pytest.fixture(scope="module", autouse=True)
def short_runs():
    with shortened():
        yield


@pytest.fixture(scope="session")
def code():
    """Tuned sawtooths, for a link that loses packets."""
    problem = jda.stream(0.99, csnr=20, packet_loss=0.01)
    with shortened():
        return jda.design(problem, method="sawtooth", effort="quick")


@pytest.fixture(scope="session")
def run(code):
    """Readings, and what was received of them."""
    rng = np.random.default_rng(0)
    x = code.problem.source.sample(rng, 600)
    return x, code.problem.transmit(code.encoders[0](x), rng)
