"""The decoder that ships with a design."""

from typing import Any

import numpy as np

from jda.codes.encoders import as_points, squeezed
from jda.core.mesh import Mesh
from jda.errors import InputError
from jda.pytree import Array, namespace, pytree, static


@pytree
class Decoder:
    """The conditional mean (eq. 11), as the ratio of two cubic splines over what is received.

    Numerator and denominator are each as smooth as the noise, so the ratio keeps the sharp turn
    between two folds, which a table of estimates would blur. Inputs past the mesh count as on its
    edge, and inputs of almost no probability get the best linear estimate.

    Call it as `decoder(y, z)`, `decoder(y1, y2)` or `decoder(y)`. NumPy input gives float64 NumPy
    output; JAX input gives JAX output, under `jit` and `vmap` too.

    Attributes:
        mesh: Over the coordinates of all arguments, in order.
        density: The denominator's coefficients, (mesh.size,). They are all positive.
        estimates: The numerator's coefficients over the denominator's, less `offset`: (size, m).
        dims: The dimension of each argument.
        adds_input: The table holds the estimate less y (Witsenhausen's problem).
    """

    mesh: Mesh
    density: Array
    estimates: Array
    offset: Array
    dims: tuple[int, ...] = static()
    adds_input: bool = static(default=False)

    def __call__(self, *received: Any) -> Any:
        if len(received) != len(self.dims):
            raise InputError(f"this decoder takes {len(self.dims)} input(s), not {len(received)}")
        xp = namespace(self, received)
        parts = [
            as_points(xp, f"decoder input {i + 1}", v, dim)
            for i, (v, dim) in enumerate(zip(received, self.dims, strict=True))
        ]
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        v = xp.concatenate([xp.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], -1)
        index, weight = self.mesh.splines(xp.nan_to_num(v.clip(-1e30, 1e30)))
        weight = weight * xp.asarray(self.density)[index]
        moment = (weight[..., None] * xp.asarray(self.estimates)[index]).sum(-2)
        estimate = moment / weight.sum(-1, keepdims=True) + self.offset
        estimate = estimate + v if self.adds_input else estimate
        return squeezed(xp.where(xp.isnan(v).any(-1, keepdims=True), np.nan, estimate))
