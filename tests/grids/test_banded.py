import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jda
from jda import core
from jda.grids.banded import Banded, banded, dense, product

pytestmark = pytest.mark.usefixtures("unoptimized")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 90), st.integers(40, 120), st.floats(0.1, 0.6), st.booleans())
def test_a_banded_product_is_the_dense_one(rows, columns, width, stacked):
    gaps = np.linspace(0, columns, rows)[:, None] - np.arange(columns)
    matrix = np.exp(-0.5 * (gaps / width) ** 2)
    matrix = np.stack([matrix, gaps * matrix]) if stacked else matrix
    table = np.random.default_rng(0).standard_normal((columns, 3))
    np.testing.assert_allclose(product(banded(matrix), table), matrix @ table, atol=1e-12)
    np.testing.assert_allclose(dense(banded(matrix)), matrix, atol=1e-12)


@pytest.mark.parametrize(("rho", "csnr"), [(0.95, 5), (0.99, 20), (0.97, 35), (0.999, 12)])
@pytest.mark.parametrize("traced", [False, True])
def test_the_bands_hold_every_weight_of_a_node_in_a_cell(rho, csnr, traced):
    problem = jda.side_info(rho, csnr=csnr)
    grid = core.plan_grid(problem)
    sender = (jax.jit(core.discretize) if traced else core.discretize)(problem, grid).senders[0]
    nodes, cells = grid.nodes[0], grid.cells[0]
    weights = cells.basis(0, nodes.axis(0)) * nodes.step / cells.step
    assert isinstance(sender.links[0], Banded) and isinstance(sender.backlinks[0], Banded)
    np.testing.assert_allclose(dense(sender.links[0]), weights, atol=3e-5)
    np.testing.assert_allclose(dense(sender.backlinks[0]), weights.T, atol=3e-5)
