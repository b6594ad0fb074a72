"""The joint law on a grid, and how it turns the senders' emissions into what the decoder sees."""

from jda.grids.settings.joints.base import Joint
from jda.grids.settings.joints.factors import Factors, SummedFactors
from jda.grids.settings.joints.tables import InputEstimation, OneSender, Pair, SummedPair
from jda.problems.problem import Problem


def joint_of(problem: Problem) -> type[Joint]:
    """Return the form that serves this problem's senders, access and target."""
    forms = (InputEstimation, OneSender, Pair, SummedPair, Factors, SummedFactors)
    return next(form for form in forms if form.serves(problem))
