"""A channel that the package knows nothing of."""

import numpy as np
import pytest

import jda
from jda.designers.streams import search
from jda.designers.streams.designer import BUDGETS, Budget
from jda.designers.successive import maps
from jda.designers.successive import search as successive_search
from jda.problems.channels import Channel, Outputs
from jda.pytree import Array, namespace, pytree

QUICK = {"method": "sawtooth", "effort": "quick"}


@pytree
class SignalDependentNoise(Channel):
    """y = u + n, where the variance of n is 1 + (u / knee)^2, as in an optical link."""

    knee: Array

    @property
    def noise(self):
        return jda.gaussian()

    @property
    def unit(self):
        return 1.0

    def detail(self):
        return 1.0

    def deviation(self, u):
        return (1 + (u / self.knee) ** 2) ** 0.5

    def likelihood(self, y, gain, u):
        width = self.deviation(u)
        return namespace(self, y, u).exp(-(((y - u) / width) ** 2) / 2) / width / (2 * np.pi) ** 0.5

    def outputs(self, span, step, tail=1e-9):
        y = np.arange(-1, 1, step / (reach := span + 6 * self.deviation(span))) * reach
        return Outputs(y, np.ones(len(y)), np.full(len(y), step))

    def sample(self, u, rng, noise=None):
        return u + self.deviation(u) * rng.standard_normal(u.shape), np.ones(u.shape)


CHANNEL = SignalDependentNoise(np.array(12.0))


@pytest.mark.parametrize(
    ("problem", "request_"),
    [
        (jda.side_info(0.98, csnr=15, channel=CHANNEL), QUICK),
        (jda.distributed(0.998, senders=5, csnr=15, channel=CHANNEL), {"effort": "quick"}),
        (jda.stream(0.995, csnr=15, channel=CHANNEL), QUICK),
    ],
    ids=["side-info", "five-senders", "stream"],
)
def test_it_serves_every_kind_of_design(problem, request_, monkeypatch, tmp_path):
    monkeypatch.setitem(BUDGETS, "quick", Budget(4000, 1, 40_000, 5))
    monkeypatch.setattr(search, "PATTERNS", search.PATTERNS[:1])
    monkeypatch.setattr(maps, "annealed_shape", lambda *_: None)
    monkeypatch.setattr(successive_search, "MOST_TUNED_SINGLY", 1)
    monkeypatch.setattr(successive_search, "MOVES", 500)
    design = jda.design(problem, **request_)
    low, high = jda.simulate(design, samples=20_000, seed=5).interval_db
    assert design.report["linear_snr_db"] + 2 < design.snr_db and low < design.snr_db < high
    assert design.report["link"] == {"channel": "custom"}
    quieter = jda.simulate(design, samples=20_000, channel=SignalDependentNoise(np.array(1e3)))
    assert quieter.snr_db > design.snr_db + 0.2
    with pytest.raises(jda.InputError, match="SignalDependentNoise cannot be stored"):
        jda.save(design, tmp_path / "design.npz")
