import dataclasses

import jax
import numpy as np
import pytest

import jda
from jda import core
from jda.annealing import schedule
from tests.networks import describe, pair, relay

pytestmark = pytest.mark.usefixtures("x64", "unoptimized")


def line(gain):
    return core.LocalModels(np.array([[[0.0], [gain]]]), np.array([True]))


def test_settings_and_networks_are_systems():
    for problem in (jda.side_info(0.9, csnr=5), jda.network(relay(10.0, 0.4))):
        system = core.discretize(problem, core.plan_grid(problem))
        priced = dataclasses.replace(system, lam=system.lam + 1)
        assert isinstance(priced, core.System) and priced.lam.min() == 1
        assert system.limit.limits[0] == pytest.approx(system.scales().rms[0] ** 2)
    with pytest.raises(jda.InputError, match="plan_grid"):
        core.discretize(problem, core.plan_grid(jda.side_info(0.9, csnr=5)))


def test_the_equations_give_a_relay_its_own_law():
    network = jda.network(relay(10.0, 0.4))
    grid = core.plan_grid(network)
    system, params = core.discretize(network, grid), [line(1.5), line(0.6)]
    p = [np.ones((nodes.size, 1)) for nodes in grid.nodes]
    heard = (2 * 1.5) ** 2 + 1
    np.testing.assert_allclose(core.powers(params, p, system), [1.5**2, 0.6**2 * heard], rtol=0.01)
    snr = (0.4 * 1.5) ** 2 + (0.6 * 2 * 1.5) ** 2 / (0.6**2 + 1)
    assert core.free_energy(params, p, 0.1, system) == pytest.approx(1 / (1 + snr), rel=0.02)

    (table,) = core.decoder(params, p, system)
    direct, relayed = (grid.axes[name].axis(0) for name in network.receivers[0].sees)
    i, k = np.abs(direct - 1).argmin(), np.abs(relayed - 2).argmin()
    estimate = (0.4 * 1.5 * direct[i] + 0.6 * 2 * 1.5 / (0.6**2 + 1) * relayed[k]) / (1 + snr)
    assert table[i, k, 0] == pytest.approx(estimate, rel=0.03)

    # With the decoder held, D is the mean of any one sender's local costs.
    costs = core.local_costs(params, p, system, sender=1)
    y = grid.nodes[1].axis(0)
    law = np.exp(-0.5 * y**2 / heard)
    assert law @ costs[:, 0] / law.sum() == pytest.approx(1 / (1 + snr), rel=0.03)

    # The relay tosses a coin only where it hears more than 3.
    both = jax.tree.map(lambda leaf: np.repeat(leaf, 2, 0) if np.ndim(leaf) else leaf, params[1])
    tossed = np.where(y[:, None] > 3, 0.5, [1.0, 0.0])
    entropy = core.entropy([params[0], both], [p[0], tossed], system)[1]
    assert entropy == pytest.approx(np.log(2) * law[y > 3].sum() / law.sum(), rel=0.03)


@pytest.mark.parametrize("order", [1, -1])
def test_each_sender_freezes_at_its_own_entropy(order):
    senders = [("a", "u", {"bits": 2}), ("b", "v", {"power": 10})][::order]
    channels = {"y": ({"u": 1}, {}), "z": ({"v": 1}, {})}
    network = jda.network(describe(pair(0.9), senders, channels, [("yz", "ab")]))
    system = core.discretize(network, core.plan_grid(network))
    own = schedule.schedule(system, system.scales(), jda.Annealing(), schedule.LATTICE, 0.1)
    assert own.frozen[::order].tolist() == [schedule.FROZEN_SYMBOLS, schedule.FROZEN]
