"""The decoders that ship with a design."""

import dataclasses
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jda.codes.encoders import as_points, squeezed
from jda.errors import InputError
from jda.grids.mesh import Mesh
from jda.problems.channels import Channel
from jda.pytree import Array, namespace, pytree, static

CHUNK_ENTRIES = 1 << 19  # of a likelihood decoder's temporaries


def check_gain(fades: bool, gain: ArrayLike | None) -> None:
    """Refuse a gain unless the link fades, and the lack of one if it does."""
    if gain is not None and not fades:
        raise InputError("this design is for a link that does not fade, and takes no gain")
    if gain is None and fades:
        raise InputError("this design is for a fading link: call decoder(..., gain=h)")


@pytree
class Decoder:
    """The conditional mean (eq. 11), as the ratio of two cubic splines over what is received.

    Numerator and denominator are each as smooth as the noise, so the ratio keeps the sharp turn
    between two folds, which a table of estimates would blur. Inputs past the mesh count as on its
    edge, and inputs of almost no probability get the best linear estimate.

    Call it as `decoder(y, z)`, `decoder(y1, y2, ...)` or `decoder(y)`. NumPy input gives float64
    NumPy output; JAX input gives JAX output, under `jit` and `vmap` too.

    Attributes:
        mesh: Over the coordinates of all arguments, in order.
        density: The denominator's coefficients, (mesh.size,). They are all positive.
        estimates: The numerator's coefficients over the denominator's, less `offset`: (size, m).
        dims: The dimension of each argument.
        adds_input: The table holds the estimate less y, for a target that is the channel input.
        optional: The arguments for which NaN means absent. Elsewhere NaN gives NaN.
    """

    mesh: Mesh
    density: Array
    estimates: Array
    offset: Array
    dims: tuple[int, ...] = static()
    adds_input: bool = static(default=False)
    optional: tuple[int, ...] = static(default=())

    def __call__(self, *received: ArrayLike, gain: ArrayLike | None = None) -> Any:
        if len(received) != len(self.dims):
            raise InputError(f"this decoder takes {len(self.dims)} input(s), not {len(received)}")
        xp = namespace(self, received, gain)
        parts = [
            as_points(xp, f"decoder input {i + 1}", v, dim)
            for i, (v, dim) in enumerate(zip(received, self.dims, strict=True))
        ]
        parts += self._gains(xp, gain)
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        v = xp.concatenate([xp.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], -1)
        estimate = self._estimate(v.reshape(-1, v.shape[-1])).reshape(*shape, len(self.offset))
        return squeezed(estimate + v if self.adds_input else estimate)

    def axes(self, argument: int) -> range:
        """Return the axes of the mesh that one argument spans."""
        return range(sum(self.dims[:argument]), sum(self.dims[: argument + 1]))

    def without(self, argument: int) -> Self:
        """Return the decoder that does without one argument."""
        xp, gone = namespace(self), tuple(self.axes(argument))
        kept = [a for a in range(self.mesh.dim) if a not in gone]
        table = self.table().sum(gone).reshape(-1, 1 + len(self.offset))
        start, step = (
            xp.asarray(v)[np.array(kept, int)] for v in (self.mesh.start, self.mesh.step)
        )
        return dataclasses.replace(
            self,
            mesh=Mesh(start, step, tuple(self.mesh.shape[a] for a in kept)),
            density=table[:, 0],
            estimates=table[:, 1:] / table[:, :1],
            dims=self.dims[:argument] + self.dims[argument + 1 :],
            optional=tuple(i - (i > argument) for i in self.optional if i != argument),
        )

    def table(self) -> Any:
        """Return the denominator's coefficients, then the numerators': (*mesh.shape, 1 + m)."""
        xp = namespace(self)
        density = xp.asarray(self.density, float)[:, None]
        return xp.concatenate([density, density * self.estimates], 1).reshape(*self.mesh.shape, -1)

    def _gains(self, xp: ModuleType, gain: ArrayLike | None) -> list[Array]:
        """Return the columns that go with the arguments, for what else the receiver knows."""
        check_gain(False, gain)
        return []

    def _columns(self, argument: int) -> list[int]:
        return list(self.axes(argument))

    def _estimate(self, v: Array) -> Array:
        xp, missing = namespace(self, v), namespace(self, v).isnan(v)
        estimate = self._ratio(xp.nan_to_num(v.clip(-1e30, 1e30))) + self.offset
        estimate = xp.where(missing.any(1, keepdims=True), np.nan, estimate)
        for argument in self.optional:
            columns = np.array(self._columns(argument))
            absent, rest = missing[:, columns].any(1), xp.delete(v, columns, 1)
            if xp is not np:
                estimate = xp.where(
                    absent[:, None], self.without(argument)._estimate(rest), estimate
                )
            elif absent.any():
                estimate[absent] = self.without(argument)._estimate(rest[absent])
        return estimate

    def _ratio(self, v: Array) -> Array:
        xp = namespace(self, v)
        index, weight = self.mesh.splines(v)
        weight = weight * xp.asarray(self.density)[index]
        moment = (weight[..., None] * xp.asarray(self.estimates)[index]).sum(-2)
        return moment / weight.sum(-1, keepdims=True)


@pytree
class LikelihoodDecoder(Decoder):
    """The conditional mean on any channel, by Bayes' rule over the channel's inputs.

    The first `ports` arguments' axes of the mesh run over inputs u, not outputs, and each point
    there is weighted by the likelihood of what was received. Side information is a spline.
    On a fading link, give the `gain` of each channel use: an array, or one for each port.
    """

    channel: Channel = dataclasses.field(kw_only=True)
    ports: int = static(kw_only=True)

    @property
    def uses(self) -> int:
        return sum(self.dims[: self.ports])

    def without(self, argument: int) -> Self:
        fewer = Decoder.without(self, argument)
        return dataclasses.replace(fewer, ports=self.ports - (argument < self.ports))

    def likelihoods(self, axis: int, y: Array, gain: Array) -> Array:
        """Return the weight of each input on one axis, (n, inputs), scaled to a largest of 1."""
        xp, u = namespace(self, y, gain), self.mesh.axis(axis)
        y = self.channel.plausible(y, gain, u[-1])
        weights = self.channel.likelihood(y[:, None], gain[:, None], u) + 1e-35
        return weights / xp.max(weights, 1, keepdims=True)

    def _gains(self, xp: ModuleType, gain: ArrayLike | None) -> list[Array]:
        check_gain(self.channel.fades, gain)
        if gain is None:
            return []
        if self.ports > 1 and isinstance(gain, tuple | list) and len(gain) == self.ports:
            return [as_points(xp, "gain", *each) for each in zip(gain, self.dims, strict=False)]
        return [as_points(xp, "gain", gain, self.uses)]

    def _columns(self, argument: int) -> list[int]:
        own = list(self.axes(argument))
        if self.channel.fades and argument < self.ports:
            return own + [self.mesh.dim + a for a in own]
        return own

    def _ratio(self, v: Array) -> Array:
        table = self.table()
        if namespace(self, v) is not np:
            return self._weighted(table, v)
        rows = max(CHUNK_ENTRIES // max(table[0].size, len(table)), 16)
        return np.concatenate(
            [self._weighted(table, v[k : k + rows]) for k in range(0, len(v) or 1, rows)]
        )

    def _weighted(self, table: Array, v: Array) -> Array:
        xp, uses, dim = namespace(self, v), self.uses, self.mesh.dim
        sums: Array = table.reshape(1, -1)
        for a in range(uses):
            y = v[:, a]
            back: slice | np.ndarray = slice(None)
            if xp is np and not self.channel.fades:  # a converter's outputs repeat
                y, back = np.unique(y, return_inverse=True)
            weights = self.likelihoods(
                a, y, v[:, dim + a] if self.channel.fades else xp.ones_like(y)
            )
            sums = sums.reshape(len(sums), self.mesh.shape[a], table[(0,) * (a + 1)].size)
            sums = (weights @ sums[0])[back] if a == 0 else (weights[back][:, None] @ sums)[:, 0]
        side = Mesh(self.mesh.start[uses:], self.mesh.step[uses:], self.mesh.shape[uses:])
        index, weight = side.splines(v[:, uses:dim])
        sums = sums.reshape(len(sums), side.size, table.shape[-1])
        rows = np.arange(len(v))[:, None] * (uses > 0)
        sums = (xp.asarray(sums)[rows, index] * weight[..., None]).sum(1)
        return sums[:, 1:] / sums[:, :1]
