"""The joint law on a grid, and how it turns the senders' emissions into what the decoder sees.

A law of two parts is a table over the cells of both. For more parts, see `factors`. In the
shapes, `tables` is 1 + `targets`: a density, then each target times it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jda.grids.banded import Matrix, banded, dense, product
from jda.grids.mesh import diagonal_sums, fit_splines, transposed
from jda.grids.sender import Emissions
from jda.grids.settings.grid import Grid
from jda.grids.settings.kernels import Convolution, Kernel
from jda.grids.transforms import ratio
from jda.problems.problem import Problem
from jda.pytree import Array, contract, namespace, pytree

Kernels = Sequence[Kernel]
PullBack = Callable[[Sequence[Array]], Array]


class Joint(Protocol):
    """The joint law of all readings and targets, as splines on the cells.

    Attributes:
        centre: What was taken off the targets, so that float32 does not cancel: their mean, for
            each column of side information. Shape (m, columns).
    """

    centre: Float[Array, "targets columns"]

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        """Say whether this form can hold `problem`."""

    @classmethod
    def of(cls, problem: Problem, grid: Grid, kernels: Kernels) -> Joint:
        """Tabulate `problem`, in NumPy or under JAX."""

    @classmethod
    def entries(cls, grid: Grid, targets: int) -> int:
        """Return about how many numbers one evaluation of the distortion holds."""

    def marginal(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        """Return one sender's law. `covers` holds each sender's sum of nodes in each cell."""

    def prior_costs(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        """Return the weighted E |t|^2 of the centred targets, on one sender's cells."""

    def against_rest(self) -> Float[Array, "tables cells rest"]:
        """Return the law, then each target times it, over the first sender's cells and the rest."""

    def receive(
        self, emissions: Emissions, kernels: Kernels, sender: int
    ) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
        """Return the density of what the decoder sees, then each target times it (eq. 30).

        The shape is (1 + m, the sender's port, all else that the decoder sees). It is linear in the
        sender's emission, and the second result is the transpose of that map.
        """


def with_transpose(
    linear: Callable[[Array], Array], emission: Float[Array, "cells levels"]
) -> tuple[Array, PullBack]:
    """Return a linear function's value at `emission`, and its transpose."""
    return linear(emission), lambda f: jax.linear_transpose(linear, emission)(jnp.stack(f))[0]


@pytree
class OneSender(Joint):
    """One sender, and any side information. If that can be lost, a last column stands for it.

    Attributes:
        tables: The joint law, then each target times that law: (1 + m, cells, columns).
        square: The weighted sum of the squared targets, times the law, on the cells.
    """

    tables: Float[Array, "tables cells columns"]
    square: Float[Array, " cells"]
    centre: Float[Array, "targets columns"]

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return problem.senders == 1

    @classmethod
    def of(cls, problem: Problem, grid: Grid, kernels: Kernels) -> OneSender:
        tables, square, centre = _tabulated(problem, grid)
        whole = cls(tables, square.sum(1), centre)
        lost = problem.side.lost
        return whole if lost is None else whole._with_loss(lost, problem.weights)

    def _with_loss(self, lost: Array, weights: Float[Array, " targets"]) -> OneSender:
        xp, law, moments = namespace(self, lost), self.tables[0], self.tables[1:]
        mean = (self.centre * law.sum(0)).sum(1, keepdims=True) / law.sum()
        shift = (self.centre - mean)[:, None]
        blind = xp.concatenate([law[None], moments + law * shift]).sum(2, keepdims=True)
        more = contract("m,mcz->c", weights, shift * (2 * moments + law * shift))
        return OneSender(
            tables=xp.concatenate([(1 - lost) * self.tables, lost * blind], 2),
            square=self.square + lost * more,
            centre=xp.concatenate([self.centre, mean], 1),
        )

    @classmethod
    def entries(cls, grid: Grid, targets: int) -> int:
        own, side = (cells.size for cells in grid.cells)
        return (targets + 2) * side * (own + grid.output_count(0)) + own * grid.levels[0].size

    def marginal(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        return self.tables[0].sum(1)

    def prior_costs(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        return self.square

    def against_rest(self) -> Float[Array, "tables cells rest"]:
        return self.tables

    def receive(
        self, emissions: Emissions, kernels: Kernels, sender: int
    ) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
        return _through(self.tables, emissions[0], kernels[0])


@pytree
class InputEstimation(OneSender):
    """A decoder that estimates the channel input. As U = Y - N, -N remains to be found."""

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return problem.target.input_share != 0

    @classmethod
    def of(cls, problem: Problem, grid: Grid, kernels: Kernels) -> OneSender:
        plain, taps = super().of(problem, grid, kernels), _convolution(kernels).taps
        offsets = np.arange(len(taps)) - len(taps) // 2
        spline = 1 / 3  # the variance of a cubic B-spline, in steps
        noise_power = ((taps * offsets**2).sum() + spline) * grid.levels[0].step[0] ** 2
        return dataclasses.replace(plain, square=plain.tables[0].sum(1) * noise_power)

    def receive(
        self, emissions: Emissions, kernels: Kernels, sender: int
    ) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
        noise = _convolution(kernels)
        moment = dataclasses.replace(noise, taps=-noise.moment)

        def statistics(emission: Array) -> Array:
            law = contract("ca,cl->al", self.tables[0], emission)
            return namespace(law).stack([noise(law), moment(law)]).swapaxes(1, 2)

        return with_transpose(statistics, emissions[0])


@pytree
class Pair(Joint):
    """Two senders, with a channel each.

    Attributes:
        tables: For each sender, the joint law and then each target times that law, with that
            sender's cells first: (1 + m, own cells, other cells).
        square: The weighted sum of the squared targets, times the law.
    """

    tables: tuple[Matrix, Matrix]
    square: Float[Array, "cells other_cells"]
    centre: Float[Array, "targets 1"]

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return problem.senders == len(problem.ports) == 2

    @classmethod
    def of(cls, problem: Problem, grid: Grid, kernels: Kernels) -> Pair:
        tables, square, centre = _tabulated(problem, grid)
        return cls((banded(tables), banded(tables.swapaxes(1, 2))), square, centre)

    @classmethod
    def entries(cls, grid: Grid, targets: int) -> int:
        (first, second), last = (cells.size for cells in grid.cells), grid.output_count(-1)
        return (targets + 2) * (first * (second + last) + grid.output_count(0) * last)

    def marginal(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        return product(self.tables[sender], covers[1 - sender][:, None])[0, :, 0]

    def prior_costs(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        return contract("ab,a->b" if sender else "ab,b->a", self.square, covers[1 - sender])

    def against_rest(self) -> Float[Array, "tables cells rest"]:
        return dense(self.tables[0])

    def receive(
        self, emissions: Emissions, kernels: Kernels, sender: int
    ) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
        other = kernels[1 - sender](emissions[1 - sender])
        given = product(self.tables[sender], other)
        return _through(given, emissions[sender], kernels[sender])


@pytree
class SummedPair(Pair):
    """Two senders on a shared channel."""

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return problem.senders == 2 and len(problem.ports) == 1

    @classmethod
    def entries(cls, grid: Grid, targets: int) -> int:
        first, second = (cells.size for cells in grid.cells)
        own, other = (levels.size for levels in grid.levels)
        return (targets + 2) * (first * (second + other) + own * (own + other))

    def receive(
        self, emissions: Emissions, kernels: Kernels, sender: int
    ) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
        given = product(self.tables[sender], emissions[1 - sender])

        def statistics(emission: Array) -> Array:
            return kernels[0](diagonal_sums(contract("jca,cl->jal", given, emission)))[..., None]

        return with_transpose(statistics, emissions[sender])


def _convolution(kernels: Kernels) -> Convolution:
    (kernel,) = kernels
    assert isinstance(kernel, Convolution)
    return kernel


def _through(
    given: Float[Array, "tables cells rest"], emission: Float[Array, "cells levels"], kernel: Kernel
) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
    """Send tables over one sender's cells, (1 + m, cells, columns), through its channel."""
    if len(given) * given.shape[2] < given.shape[1]:  # with few columns the channel is best last
        return with_transpose(
            lambda e: kernel(contract("jca,cl->jal", given, e)).swapaxes(1, 2), emission
        )

    def pull_back(factors: Sequence[Array]) -> Array:
        outputs = sum(contract("ca,ba->cb", *pair) for pair in zip(given, factors, strict=True))
        return jax.linear_transpose(kernel, emission)(outputs)[0]

    noisy = transposed(kernel(emission))
    products = [contract("bc,ca->ba", noisy, table) for table in given]
    return namespace(given, emission).stack(products), pull_back


def _tabulated(problem: Problem, grid: Grid) -> tuple[Array, Array, Array]:
    """Return the tables, the square and the centre. Only senders' axes become splines."""
    xp, source = namespace(problem, grid), problem.law
    first, second = grid.cells
    shape = (first.size, second.size)
    v = xp.concatenate(
        [
            xp.broadcast_to(first.points()[:, None], (*shape, first.dim)),
            xp.broadcast_to(second.points()[None], (*shape, second.dim)),
        ],
        -1,
    )
    # Cells past the box repeat its edge, so that a density with an edge stays smooth up to it.
    inside = v if source.smooth else xp.clip(v, grid.support[0], grid.support[1])
    law = xp.exp(source.log_density(inside)) * xp.prod(first.step) * xp.prod(second.step)
    targets = xp.stack(xp.unstack(problem.targets(v), axis=-1))
    over = tuple(range(problem.senders))
    centre = ratio(
        (targets * law).sum(tuple(a + 1 for a in over), keepdims=True),
        law.sum(over, keepdims=True) + xp.finfo(law.dtype).tiny,
    )
    targets = targets - centre
    values = xp.concatenate([targets, contract("m,mab->ab", problem.weights, targets**2)[None]])

    full = first.shape + second.shape
    law, values = fit_splines(
        law.reshape(full), values.reshape(-1, *full), range(problem.side_part.start)
    )
    law = law.reshape(shape)
    moments = law * values.reshape(-1, *shape)
    return xp.concatenate([law[None], moments[:-1]]), moments[-1], centre[:, 0]
