"""Make every figure and its numbers. After an interruption, the same command goes on."""

import importlib

from experiments.common.lab import Experiment, from_command_line

# A sweep along the CSNR can improve the designs at its points, so it comes before their pictures.
NAMES = (
    "fig02_phase_transition",
    "fig06_side_info_methods",
    "fig03_side_info_maps",
    "fig04_starts",
    "fig05_mixture",
    "free_energy",
    "cooling_animation",
    "gain_map",
    "fig10_distributed_methods",
    "fig07_channel_filling",
    "fig08_unequal_powers",
    "fig09_low_correlation",
    "table1_difference",
    "fig11_difference_maps",
    "witsenhausen",
    "beyond_scalars",
    "fair_comparison",
    "neural_encoder",
    "power_split",
    "network_gallery",
    "stream_coverage",
    "broadcast_region",
)


def main(arguments: list[str] | None = None) -> None:
    lab = from_command_line(__doc__, arguments)
    for place, name in enumerate(NAMES, 1):
        experiment: Experiment = importlib.import_module(f"experiments.{name}").run
        if not lab.path(experiment, "json").exists():
            print(f"Experiment {place} of {len(NAMES)}", flush=True)
            lab.perform(experiment)


if __name__ == "__main__":
    main()
