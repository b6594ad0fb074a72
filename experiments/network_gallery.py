"""Seven networks: the graph, a sender's map, and the SNR against power beside plainer codes."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jda
from experiments.common import drawing
from experiments.common.lab import Lab, Numbers, Result, main
from experiments.common.modulo_codes import CODES, Description, description_of, modulo_snr_db

# Each network, and the panel of the map that is shown.
MAPS = {
    "broadcast": "maps",
    "two_readings": "maps",
    "multiple_descriptions": "maps",
    "dirty_paper": "maps",
    "relay": "maps 2",
    "two_way_relay": "maps 3",
    "noisy_feedback": "maps 2",
}
SHIFTS = (-10, -5, 0)  # dB on every sender's power


def shifted(name: str, shift: int) -> Description:
    """Return a description with its powers raised by `shift` dB."""
    description = description_of(name)
    for sender in description["senders"].values():
        sender["power"] *= 10 ** (shift / 10)
    return description


def designed(lab: Lab, name: str, shift: int) -> jda.Design:
    network, method = jda.network(shifted(name, shift)), lab.pick("auto", "linear")
    return lab.kept(f"{name}{shift:+d}", lambda: jda.design(network, method=method))


def draw_curves(axes: Axes, curves: Numbers) -> None:
    csnr = curves["csnr_db"]
    axes.plot(csnr, curves["opta_snr_db"], color="0.35", linestyle=":", label="cut-set bound")
    axes.plot(csnr, curves["snr_db"], **drawing.style("auto"))
    if "modulo_snr_db" in curves:
        (line,) = axes.plot(csnr, curves["modulo_snr_db"], **drawing.style("sawtooth"))
        line.set_label("modulo code")
    axes.plot(csnr, curves["linear_snr_db"], **drawing.style("linear"))
    axes.set(xlabel="the first sender's power (dB)", ylabel="SNR (dB)")
    axes.grid(alpha=0.25)
    axes.legend()


def run(lab: Lab) -> Result:
    names, shifts = lab.pick(list(MAPS), ["two_way_relay"]), lab.pick(SHIFTS, SHIFTS[2:])
    numbers: Numbers = {}
    figure = Figure(figsize=(11, 2.5 * len(names)), layout="constrained")
    rows = figure.subplots(len(names), 3, squeeze=False, width_ratios=[1.7, 1, 1])
    for name, (graph, maps, curves) in zip(names, rows, strict=True):
        designs = {shift: designed(lab, name, shift) for shift in shifts}
        reports = [design.report for design in designs.values()]
        keys = ("snr_db", "linear_snr_db", "opta_snr_db", "method")
        numbers[name] = {key: [report[key] for report in reports] for key in keys}
        numbers[name]["csnr_db"] = [report["csnr_db"][0] for report in reports]
        if name in CODES:
            numbers[name]["modulo_snr_db"] = [modulo_snr_db(name, shifted(name, s)) for s in shifts]
        designs[0].plot(graph, "network")
        designs[0].plot(maps, MAPS[name])
        graph.set_title(name.replace("_", " "), loc="left", weight="bold")
        draw_curves(curves, numbers[name])
    return figure, numbers


if __name__ == "__main__":
    main(run)
