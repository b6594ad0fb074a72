"""Fig. 2: two affine models split as the temperature falls."""

import numpy as np

from experiments.common import drawing, snapshots
from experiments.common.lab import Lab, Result, main


def run(lab: Lab) -> Result:
    shot = snapshots.two_models()
    trace = shot.trace
    split = int(np.flatnonzero(trace["models"][:, 0] == 1)[-1]) + 1
    steps = [split - 1, split, split + 24, len(trace["T"]) - 1]
    figure, every = drawing.panels(2, 2)
    for axes, step in zip(every, steps, strict=True):
        snapshots.draw_step(axes, shot, step, hard=step == steps[-1])
    shown = {key: trace[key][steps].ravel() for key in ("T", "H", "J", "models")}
    return figure, {"critical_temperature": trace["T"][split]} | shown


if __name__ == "__main__":
    main(run)
