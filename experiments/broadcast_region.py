"""The pairs of SNRs that one sensor can give two gateways, from a sweep over one's weight."""

from pathlib import Path

from experiments.common import drawing, studies
from experiments.common.lab import Lab, Result, main

NETWORK = Path(__file__).parent / "networks" / "broadcast.toml"
WEIGHT = "receivers.distant.weight"


def run(lab: Lab) -> Result:
    rows = studies.sweep(
        lab,
        "broadcast",
        make=NETWORK,
        effort="quick",
        vary={WEIGHT: lab.pick([0.1, 1, 2, 5, 10, 30, 100], [0.1, 10])},
        method=lab.pick("auto", "linear"),
    )
    numbers = {"weight": [row[WEIGHT] for row in rows]}
    for column in ("snr_db", "linear_snr_db"):
        numbers[column] = [[row[f"{column}.distant"], row[f"{column}.nearby"]] for row in rows]

    figure, (axes,) = drawing.panels(1)
    axes.plot(*zip(*numbers["snr_db"], strict=True), **drawing.style("auto"))
    for weight, place in zip(numbers["weight"], numbers["snr_db"], strict=True):
        axes.annotate(f"{weight:g}", place, xytext=(4, 4), textcoords="offset points", fontsize=7)
    # The same line is best for both gateways, so its region is a rectangle.
    distant, nearby = numbers["linear_snr_db"][0]
    left, bottom = (
        min(pair[k] for pair in [*numbers["snr_db"], (distant, nearby)]) - 1 for k in (0, 1)
    )
    axes.plot([left, distant, distant], [nearby, nearby, bottom], "k--", lw=1.1, label="linear")
    axes.set(xlabel="SNR at the distant gateway (dB)", ylabel="SNR at the nearby gateway (dB)")
    axes.margins(0.08)
    axes.set(
        xlim=(left, None),
        ylim=(bottom, None),
        title="beside each design, the distant gateway's weight",
    )
    axes.legend()
    return figure, numbers


if __name__ == "__main__":
    main(run)
