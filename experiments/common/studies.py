"""The sweeps behind the figures. Figures on one problem share a folder, and so its designs."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jda
from experiments.common.lab import Lab, Numbers

PROBLEMS: dict[str, Callable[..., jda.Problem]] = {
    "side-info": jda.side_info,
    "mixture": functools.partial(jda.side_info, means=[-3, 3]),
    "distributed": jda.distributed,
    "difference": functools.partial(jda.function_computation, "difference"),
    "compression": functools.partial(jda.point_to_point, source_dim=2),
    "expansion": functools.partial(jda.point_to_point, channel_dim=2),
    "uniform-noise": functools.partial(jda.point_to_point, noise=jda.uniform(-1, 1)),
}
# Every quick form keeps to these points, since each new grid shape costs a compilation.
SMALL: dict[str, Any] = {"rho": 0.98, "csnr": 10}
SMALL_PAIR: dict[str, Any] = {"rho": 0.98, "csnr": [(10, 10)]}
ANNEALING = ("auto", "affine", "lattice")


def sweep(
    lab: Lab,
    problem: str,
    *,
    make: Callable[..., jda.Problem] | Path | None = None,
    single: bool = False,
    effort: str = "normal",
    **axes: Any,
) -> list[Numbers]:
    """Return a row for each design, after making those that are missing.

    `make` builds or describes a problem that is not among `PROBLEMS`. `single` allows each design
    one anneal or start, as the quick forms always do. They also ignore `effort`.
    """
    result = jda.sweep(
        make or PROBLEMS[problem],
        lab.folder / "sweeps" / (problem + "-single" * (single and not lab.quick)),
        effort=lab.pick(effort, "quick"),
        annealing=jda.Annealing(runs=1) if single or lab.quick else None,
        progress=not lab.quick,
        **axes,
    )
    if result.failures:
        raise jda.DesignError("; ".join(map(str, result.failures)))
    return result.rows


def designs(lab: Lab, problem: str, **axes: Any) -> list[jda.Design]:
    """Return the designs of `sweep` themselves."""
    return [jda.load(row["path"]) for row in sweep(lab, problem, **axes)]


def comparison(rows: Iterable[Numbers]) -> list[Numbers]:
    """Return, for each point, the best SNR of each method and the lead of `auto` over the rest."""
    points: dict[tuple[Any, ...], Numbers] = {}
    for row in rows:
        fixed = {key: row[key] for key in ("rho", "csnr_db", "opta_snr_db")}
        blank = fixed | {"snr_db": {"linear": row["linear_snr_db"]}}
        point = points.setdefault((row["rho"], row["csnr"]), blank)
        method, snr = row["requested_method"], row["snr_db"]
        point["snr_db"][method] = max(snr, point["snr_db"].get(method, snr))
        if method == "auto":
            point["auto_came_from"] = row["method"]
    for point in points.values():
        snr = point["snr_db"]
        if "auto" in snr:
            point["lead_db"] = snr["auto"] - max(v for k, v in snr.items() if k not in ANNEALING)
    return list(points.values())
