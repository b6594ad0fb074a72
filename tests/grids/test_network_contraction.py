"""However a network's sums are worked out, they give what a plain table of the sum gives."""

import jax
import numpy as np
import pytest

import jda
from jda.grids.networks import tensors
from jda.grids.networks.contraction import Wiring
from jda.grids.networks.tensors import MOMENTS, Factor, FourierSum, Product, Sum
from tests.networks import describe, pair, two_way

SIZES = {MOMENTS: 3, "a": 4, "b": 5, "u": 6, "v": 7, "s": 12}
POOL = [
    Factor((MOMENTS, "a", "b"), ("a", "b"), 0),
    Factor(("a", "u"), ("u",), 1),
    Factor(("b", "v"), ("v",), 2),
]


@pytest.mark.parametrize("kept", [(), ("a",), ("b", "a")])
@pytest.mark.parametrize("traced", [False, True])
def test_every_way_to_add_gives_the_law_of_the_sum(kept, traced):
    rng, output = np.random.default_rng(0), (MOMENTS, *kept, "s")
    tables = [rng.random([SIZES[label] for label in table.labels]) for table in POOL]
    adds = np.add.outer(np.arange(6), np.arange(7))[..., None] == np.arange(12)
    expected = np.einsum(f"mab,au,bv,uvs->m{''.join(kept)}s", *tables, adds)
    ways = list(tensors._ways(POOL, Sum("u", "v", "s"), [], output))
    assert len(ways) == 4
    for pool in ways:
        contract = Product(output, tuple(pool)).__call__
        found = jax.jit(contract)(tables) if traced else contract(tables)
        np.testing.assert_allclose(found, expected, rtol=2e-5, atol=1e-5)


def test_a_convolution_leaves_no_rounding_in_its_tails():
    parts = tuple(Product((n,), (Factor((n,), (n,), k),)) for k, n in enumerate("uv"))
    bump = np.exp(-0.5 * np.linspace(-12, 12, 99, dtype="float32") ** 2)
    law = np.asarray(jax.jit(FourierSum(("s",), parts).__call__)([bump, bump]))
    exact = np.convolve(bump.astype(float), bump)
    assert law.min() == 0 and not law[exact < 1e-9 * exact.max()].any()
    likely = exact > 1e-5 * exact.max()
    np.testing.assert_allclose(law[likely], exact[likely], rtol=0.02)


def test_a_sum_with_side_information_needs_no_table_over_both_inputs():
    network = jda.network(two_way(300.0, 0.99))
    wiring = Wiring(network, jda.core.plan_grid(network))
    assert wiring.work(network.receivers[0]).largest < 25 * wiring.sizes["u"] * wiring.sizes["v"]


def test_independent_variables_get_tables_of_their_own():
    covariance = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 4]]
    senders, channels = [("a", "u", {"power": 5})], {"y": ({"u": 1, "c": 1}, {})}
    network = jda.network(describe(covariance, senders, channels, [("yb", "a")]))
    wiring = Wiring(network, jda.core.plan_grid(network))
    assert wiring.blocks(network.receivers[0]) == [["a", "b"], ["c"]]


def test_two_sums_of_the_same_inputs_match_the_closed_form_with_their_slopes():
    def network(gain):
        senders = [("a", "u", {"power": 4}), ("b", "v", {"power": 4})]
        channels = {"y": ({"u": 1, "v": gain}, {}), "z": ({"u": -0.5, "v": 1}, {})}
        return jda.network(describe(pair(0.6), senders, channels, [("yz", "ab")]))

    def exact(gain):
        mixing = 2 * jax.numpy.array([[1, gain], [-0.5, 1]])
        precision = np.linalg.inv(pair(0.6)) + mixing.T @ mixing
        return jax.numpy.trace(jax.numpy.linalg.inv(precision))

    fine = jda.core.Resolution(level=0.35)  # both channels share each input's rounding to a level
    grid, lines = jda.core.plan_grid(network(0.8), fine), [lambda x: 2 * x] * 2
    on_grid = jax.jit(
        jax.vmap(jax.value_and_grad(lambda g: jda.evaluate(network(g), grid, lines)[0]))
    )
    gains = np.array([0.8, 0.4])
    expected = jax.vmap(jax.value_and_grad(exact))(gains)
    for found, true in zip(on_grid(gains), expected, strict=True):
        np.testing.assert_allclose(found, true, rtol=0.02)
