"""Where a problem is sampled."""

from __future__ import annotations

from jaxtyping import Float

from jda.grids.mesh import Mesh
from jda.problems.channels import Channel, Outputs
from jda.problems.problem import Problem
from jda.pytree import Array, pytree, static


@pytree
class Grid:
    """Where a problem is sampled. `plan_grid` makes one.

    Attributes:
        cells: For each part of the source, the mesh that carries the joint law. It need only
            follow the law, so it is far coarser than the nodes. A common factor's mesh comes last.
        nodes: For each sender, the readings at which the encoder is sampled.
        levels: For each sender, the mesh that carries the channel input.
        ports: For each port of the receiver, the levels of the sum of its senders' inputs.
        received: For each port, what one channel use can give. It is empty for additive noise,
            whose outputs continue the levels.
        support: The corners of the source's box.
        noise_support: The ends of an additive noise's range.
        noise_gain: A factor on that noise, above 1 where a coarse grid stands in for a fine one.
        block: That noise spans `block + 1` levels.
        planned: The channel whose outputs `received` lists.
    """

    cells: tuple[Mesh, ...]
    nodes: tuple[Mesh, ...]
    levels: tuple[Mesh, ...]
    ports: tuple[Mesh, ...]
    received: tuple[Outputs, ...]
    support: Float[Array, "2 dim"]
    noise_support: Float[Array, 2]
    noise_gain: Float[Array, ""]
    block: int = static()
    planned: Channel | None = None

    def serves(self, problem: Problem) -> bool:
        """Say whether it was planned for the senders, dimensions and link of `problem`."""
        symbols = None if self.levels[0].ordered else self.levels[0].size
        return (
            tuple(cells.dim for cells in self.cells[: len(problem.dims)]) == problem.dims
            and tuple(port.dim for port in self.ports) == problem.port_dims
            and len(self.nodes) == problem.senders
            and bool(self.received) != problem.channel.additive
            and symbols == problem.channel.symbols
        )

    def outputs(self, sender: int) -> Mesh:
        """Return the mesh of one port's outputs, under additive noise."""
        levels, block = self.ports[sender], self.block
        shape = tuple(count + block for count in levels.shape)
        return Mesh(levels.start - block // 2 * levels.step, levels.step, shape)

    def output_count(self, port: int) -> int:
        """Return how many outputs of one port the tables hold, on any channel."""
        if self.received:
            return len(self.received[port].y) ** self.ports[port].dim
        return self.outputs(port).size
