"""More than two scalar sources that are independent given a common factor s.

The joint law is then a sum over s of products, and each sender is one more term of the product.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jda.errors import InputError
from jda.grids.mesh import diagonal_sums, fit_splines
from jda.grids.sender import Emissions
from jda.grids.settings.grid import Grid
from jda.grids.settings.joints import Joint, Kernels, PullBack, with_transpose
from jda.grids.transforms import ratio
from jda.problems.distributions import Distribution, GaussianMixture
from jda.problems.problem import Problem
from jda.pytree import Array, contract, is_traced, namespace, pytree


def common_factor(law: Distribution) -> tuple[Array, Array]:
    """Return a and d such that, in each component of `law`, x = mean + a s + d w for white s, w."""
    if isinstance(law, GaussianMixture):
        xp, c, i = namespace(law), law.covariances, np.arange(law.dim)
        j, k = np.roll(i, 1), np.roll(i, 2)
        square = ratio(xp.abs(c[:, i, j] * c[:, i, k]), xp.abs(c[:, j, k]) + 1e-30)
        root = xp.sqrt(xp.where(square > 0, square, 1)) * (square > 0)  # a finite slope at 0
        loading, rest = xp.sign(c[:, 0]) * root, c[:, i, i] - square
        rebuilt = loading[:, :, None] * loading[:, None] + rest[:, None] * np.eye(law.dim)
        if is_traced(law) or ((rest > 0).all() and np.allclose(rebuilt, c, atol=0)):
            return loading, xp.sqrt(rest)
    raise InputError(
        "more than two senders are annealed together only for Gaussian sources that are "
        "independent given one common factor, as they are for any rho from 0 up"
    )


@pytree
class Factors(Joint):
    """Senders with a channel each.

    Attributes:
        chances: The probability of each value of the factor.
        given: For each sender, its law given the factor, and that times x and times x^2, with x
            centred: (3, values, cells).
        matrix: The targets are `matrix @ x`.
        form: The weighted sum of their squares is `x @ form @ x`.
    """

    chances: Float[Array, " values"]
    given: tuple[Float[Array, "3 values _cells"], ...]
    matrix: Float[Array, "targets senders"]
    form: Float[Array, "senders senders"]
    centre: Float[Array, "targets 1"]

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return len(problem.ports) > 2

    @classmethod
    def of(cls, problem: Problem, grid: Grid, kernels: Kernels) -> Factors:
        law = problem.law
        xp, (loading, deviation) = namespace(problem, grid), common_factor(law)
        assert isinstance(law, GaussianMixture)
        s, mean = grid.cells[-1].axis(0), law.moments()[0]
        chances = (law.weights[:, None] * xp.exp(-0.5 * s**2)).ravel()
        given = []
        for i, cells in enumerate(grid.cells[:-1]):
            x, width = cells.axis(0), deviation[:, i, None, None]
            centres = (law.means[:, i, None] + loading[:, i, None] * s)[..., None]
            density = xp.exp(-0.5 * ((x - centres) / width) ** 2) / width / np.sqrt(2 * np.pi)
            density = density.reshape(len(chances), -1) * cells.step[0]
            powers = xp.stack([x - mean[i], (x - mean[i]) ** 2])[:, None] + 0 * density
            density, powers = fit_splines(density, powers, [1], rounds=12)
            given.append(xp.concatenate([density[None], density * powers]))
        matrix = problem.targets(xp.eye(law.dim)).T
        form = matrix.T * problem.weights @ matrix
        return cls(chances / chances.sum(), tuple(given), matrix, form, (matrix @ mean)[:, None])

    @classmethod
    def entries(cls, grid: Grid, targets: int) -> int:
        first, *others = (grid.output_count(i) for i in range(len(grid.ports)))
        return (targets + 2) * (first + grid.cells[-1].size) * int(np.prod(others, dtype=float))

    def marginal(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        chances, _, _ = self._others(covers, sender)
        return contract("s,sc->c", chances, self.given[sender][0])

    def prior_costs(self, covers: Sequence[Array], sender: int) -> Float[Array, " cells"]:
        chances, means, variances = self._others(covers, sender)
        rest = contract("as,ab,bs->s", means, self.form, means)
        rest = rest + contract("a,as->s", self.form.diagonal(), variances)
        cross = 2 * contract("a,as->s", self.form[sender], means)
        terms = namespace(self, covers).stack([rest, cross, self.form[sender, sender] + 0 * rest])
        return contract("ks,ksc->c", terms * chances, self.given[sender])

    def _others(self, covers: Sequence[Array], sender: int) -> tuple[Array, Array, Array]:
        """Return the factor's law on the others' nodes, and their means and variances given it."""
        xp, other = namespace(self, covers), (np.arange(len(covers)) != sender)[:, None]
        sums = [contract("ksc,c->ks", *pair) for pair in zip(self.given, covers, strict=True)]
        mass, first, second = xp.stack(sums, 1)
        means, squares = (ratio(other * moment, mass + 1e-30) for moment in (first, second))
        return self.chances * xp.where(other, mass, 1).prod(0), means, squares - means**2

    def against_rest(self) -> Float[Array, "tables cells rest"]:
        law, moment, _ = self.given[0] * self.chances[:, None]
        moments = self.matrix[:, 0, None, None] * moment
        return namespace(self).concatenate([law[None], moments]).swapaxes(1, 2)

    def receive(
        self, emissions: Emissions, kernels: Kernels, sender: int
    ) -> tuple[Float[Array, "tables outputs rest"], PullBack]:
        xp = namespace(self, emissions)

        def term(i: int, emission: Array) -> tuple[Array, Array]:
            """Return sender i's law given the factor, and each target's share of it."""
            law, moment = contract(
                "ksc,cl->ksl", self.given[i][:2], self._sent(emission, kernels, i)
            )
            return law, self.matrix[:, i, None, None] * moment

        def product(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
            return self._join(a[0], b[0]), self._join(a[1], b[0]) + self._join(a[0], b[1])

        others = (term(i, each) for i, each in enumerate(emissions) if i != sender)
        law, moments = functools.reduce(product, others)
        rest = xp.concatenate([law[None], moments]) * self.chances[:, None]

        def statistics(emission: Array) -> Array:
            own, moment = contract(
                "ksc,cl->kls", self.given[sender][:2], self._sent(emission, kernels, sender)
            )
            shares = xp.pad(self.matrix[:, sender], (1, 0))[:, None, None]
            tables = xp.stack([contract("ls,sr->lr", own, table) for table in rest])
            return self._seen(tables + shares * contract("ls,sr->lr", moment, rest[0]), kernels)

        return with_transpose(statistics, emissions[sender])

    def _sent(self, emission: Float[Array, "cells levels"], kernels: Kernels, sender: int) -> Array:
        return kernels[sender](emission)

    def _join(self, a: Array, b: Array) -> Array:
        outer = a[..., :, None] * b[..., None, :]
        return outer.reshape(*outer.shape[:-2], -1)

    def _seen(self, tables: Array, kernels: Kernels) -> Array:
        return tables


@pytree
class SummedFactors(Factors):
    """Senders on a shared channel: given the factor, their inputs' laws are convolved."""

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return problem.senders > 2 and len(problem.ports) == 1

    @classmethod
    def entries(cls, grid: Grid, targets: int) -> int:
        values, own, total = grid.cells[-1].size, grid.levels[0].size, grid.ports[0].size
        return (targets + 2) * (values + own) * total * len(grid.levels)

    def _sent(self, emission: Float[Array, "cells levels"], kernels: Kernels, sender: int) -> Array:
        return emission

    def _join(self, a: Array, b: Array) -> Array:
        if namespace(a, b) is np:  # a fine grid's outer product would not fit
            return np.vectorize(np.convolve, signature="(a),(b)->(c)")(a, b)
        return diagonal_sums(b[..., :, None] * a[..., None, :])

    def _seen(self, tables: Array, kernels: Kernels) -> Array:
        return kernels[0](diagonal_sums(tables))[..., None]
