"""From a cold random encoder to the nearest deterministic one."""

import numpy as np

from jda.annealing.result import Annealed, choices
from jda.core.models import Affine, Lattice
from jda.designers.finishing.candidate import Candidate, History
from jda.designers.finishing.refiner import Refiner
from jda.errors import DesignError


def hardened(refiner: Refiner, annealed: Annealed) -> Candidate:
    """Send the mean input around each node's likeliest one. `refiner` has the anneal's grid."""
    if not annealed.status.finite:
        raise DesignError("annealing went non-finite, so there is no result")
    inputs = [np.asarray(u, float) for _, u in choices(annealed.state, refiner.system)]
    encoders = [form.of_samples(u) for form, u in zip(refiner.forms, inputs, strict=True)]
    models = annealed.state.params[0]
    if isinstance(models, Lattice):
        method = "lattice"
    else:
        method = "affine" if isinstance(models.family, Affine) else "polynomial"
    history = History(annealed.steps(), annealed.status.as_dict(), annealed.critical_temperatures())
    return refiner.tidy(Candidate(tuple(encoders), method, history=history))
