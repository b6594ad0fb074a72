"""Which designer serves a problem: the one validation of a request."""

from typing import Any, TypeVar

from jda.designers.base import Designer, Request
from jda.designers.search.networks.designer import NetworkDesigner
from jda.designers.search.settings.designer import AnnealedDesigner
from jda.designers.streams.designer import StreamDesigner
from jda.designers.successive.designer import SuccessiveDesigner
from jda.errors import InputError
from jda.problems.base import BaseProblem
from jda.pytree import is_traced

P = TypeVar("P", bound=BaseProblem)

# The first that serves a problem gets it.
DESIGNERS: tuple[Designer[Any], ...] = (
    StreamDesigner(),
    SuccessiveDesigner(),
    AnnealedDesigner(),
    NetworkDesigner(lambda *asked: designer_for(*asked)),
)


def designer_for(problem: P, request: Request) -> Designer[P]:
    """Return the designer for a request that it can meet, or raise an InputError."""
    if not isinstance(problem, BaseProblem):
        raise InputError("the problem must come from jda.side_info, jda.distributed or the like")
    if is_traced(problem):
        raise InputError(
            "a design searches on the host, so it cannot run under jit, grad or vmap: use "
            "jda.anneal there, and give each of its results to jda.finish"
        )
    designer = next(each for each in DESIGNERS if each.serves(problem, request))
    designer.check(problem, request)
    return designer
