"""`System`: all that the equations and the solvers ask of a problem on a grid.

The grids of the named settings and those of described networks each supply it in their own way.
"""

from __future__ import annotations

from typing import Protocol, Self, overload, runtime_checkable

from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from jda.errors import InputError
from jda.grids.networks.grid import NetworkGrid
from jda.grids.networks.planning import plan_network_grid
from jda.grids.networks.system import NetworkSystem, discretize_network
from jda.grids.scales import PowerLimit, Scales
from jda.grids.sender import Emissions, Sender
from jda.grids.settings.grid import Grid
from jda.grids.settings.planning import Resolution, plan_setting_grid
from jda.grids.settings.system import SettingSystem, discretize_setting
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.problems.stream import Stream
from jda.pytree import Array, is_traced


@runtime_checkable
class System(Protocol):
    """A problem on a grid, as `discretize` makes it. It is a frozen dataclass and a pytree.

    An encoder enters as its *emission*: how the readings in each cell are spread over the levels
    of the channel input. While the decoder is held, D is linear in each sender's emission.
    """

    @property
    def senders(self) -> tuple[Sender, ...]:
        """Each sender's meshes, and the law of its reading."""

    @property
    def lam(self) -> Float[Array, " senders"]:
        """The price of each sender's power; zero where the problem has none."""

    @property
    def limit(self) -> PowerLimit:
        """The limit on the senders' powers."""

    @property
    def hops(self) -> int:
        """The most senders on one way from the source to a receiver."""

    def scales(self) -> Scales:
        """Return the scales from which the start and the temperatures of an anneal follow."""

    def with_lam(self, lam: ArrayLike) -> Self:
        """Return the system with this price of power: one value, or one for each sender."""

    def with_limit(self, limit: PowerLimit) -> Self:
        """Return the system under another power limit."""

    def given(self, emissions: Emissions) -> Self:
        """Return the system in which each relay's reading has its law under these emissions."""

    def decoder(self, emissions: Emissions) -> Array | tuple[Array, ...]:
        """Return the optimal decoder's table, or in a network each receiver's."""

    def distortion(self, emissions: Emissions) -> Float[Array, ""]:
        """Return D under the optimal decoder."""

    def cost_gradient(
        self, emissions: Emissions, sender: int
    ) -> tuple[Float[Array, ""], Float[Array, "cells levels"]]:
        """Return D, and by one emission the gradient of D and of what later relays pay."""

    def cost_gradients(
        self, emissions: Emissions
    ) -> tuple[Float[Array, ""], list[Float[Array, "_cells _levels"]]]:
        """Return D, and its gradient by every emission."""


@overload
def plan_grid(
    problem: Problem, resolution: Resolution | None = None, spans: list[float] | None = None
) -> Grid: ...
@overload
def plan_grid(
    problem: Network, resolution: Resolution | None = None, spans: list[float] | None = None
) -> NetworkGrid: ...
def plan_grid(
    problem: Problem | Network,
    resolution: Resolution | None = None,
    spans: list[float] | None = None,
) -> Grid | NetworkGrid:
    """Return a grid for a problem or a network. It also serves nearby values of its numbers.

    Plan it outside `jit`, `grad` and `vmap`, for the largest |rho| and power that you will use.
    `spans` gives each sender's largest |u|, where the encoders are known.
    """
    if not isinstance(problem, Problem | Network):
        raise InputError("plan_grid takes a problem, such as design.problem, but no stream")
    if is_traced(problem):
        raise InputError("plan the grid outside jit, grad and vmap, for the largest rho and power")
    if isinstance(problem, Network):
        return plan_network_grid(problem, resolution, spans)
    return plan_setting_grid(problem, resolution, spans)


@overload
def discretize(problem: Problem, grid: Grid, dtype: DTypeLike | None = None) -> SettingSystem: ...
@overload
def discretize(
    problem: Network, grid: NetworkGrid, dtype: DTypeLike | None = None
) -> NetworkSystem: ...
@overload
def discretize(
    problem: Problem | Network, grid: Grid | NetworkGrid, dtype: DTypeLike | None = None
) -> System: ...
def discretize(
    problem: Problem | Network, grid: Grid | NetworkGrid, dtype: DTypeLike | None = None
) -> System:
    """Tabulate a problem or a network on its grid. It works under `jit`, `grad` and `vmap`."""
    if isinstance(problem, Problem) and isinstance(grid, Grid):
        return discretize_setting(problem, grid, dtype)
    check_grid("discretize", problem, grid)
    assert isinstance(problem, Network) and isinstance(grid, NetworkGrid)
    return discretize_network(problem, grid, dtype)


def check_grid(call: str, problem: object, grid: object) -> None:
    """Refuse anything but a problem that has a grid, and a grid that was planned for its like."""
    if isinstance(problem, Stream):
        raise InputError(
            f"{call} takes no stream, whose decoder has a memory: use jda.design and jda.transmit"
        )
    if isinstance(problem, Network):
        if not (isinstance(grid, NetworkGrid) and grid.serves(problem)):
            raise InputError(
                "the grid must come from jda.core.plan_grid, for a network of these names"
            )
    elif not (isinstance(problem, Problem) and isinstance(grid, Grid)):
        raise InputError(f"{call} takes a problem, and then its grid from jda.core.plan_grid")
    elif not grid.serves(problem):
        raise InputError("the grid was planned for other senders, dimensions or another link")
