"""`results.csv`, and the plot that goes with it."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from jda.runtime.atomic import replace
from jda.sweeps.plan import Job, spelled
from jda.sweeps.store import PLOT, TABLE, Store

Row = dict[str, Any]

COLUMNS = (
    "rho",
    "csnr_db",
    "method",
    "snr_db",
    "linear_snr_db",
    "opta_snr_db",
    "requested_method",
    "seed",
    "csnr",
    "lam",
    "csnr1_db",
    "csnr2_db",
    "distortion",
    "cost",
    "seconds",
    "path",
    "jda_version",
)
# The file has each of these only if some row has a value.
OPTIONAL = ("bits", "limit_snr_db", "held_out_snr_db", "held_out_linear_snr_db", "later_gain_db")


def rows(store: Store, jobs: Iterable[Job]) -> list[Row]:
    """Return a row for each of these jobs that is finished."""
    return [_row(store, job) for job in jobs if job in store.reports]


def write_table(store: Store) -> None:
    """Bring the table up to date with the folder. If it changes, the stale plot goes first."""
    path, table = store.root / TABLE, _all_rows(store)
    text = io.StringIO()
    used = [name for name in OPTIONAL if any(row[name] is not None for row in table)]
    writer = csv.DictWriter(text, [*COLUMNS, *used], extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for row in table:
        powers = {key: spelled(row[key]) for key in ("csnr", "lam") if row[key] is not None}
        writer.writerow(row | powers | {"path": row["path"].relative_to(store.root).as_posix()})
    content = text.getvalue().encode()
    if not path.exists() or path.read_bytes() != content:
        (store.root / PLOT).unlink(missing_ok=True)
        replace(path, content)


def write_plot(store: Store) -> None:
    """Draw the plot, if it is missing."""
    if store.reports and not (store.root / PLOT).exists():
        from jda.sweeps.figure import sweep_figure

        image = io.BytesIO()
        report = store.reports[min(store.reports, key=lambda job: job.order)]
        figure = sweep_figure(_all_rows(store), report["setting"], report.get("link", {}))
        figure.savefig(image, format="png", dpi=150)
        replace(store.root / PLOT, image.getvalue())


def _all_rows(store: Store) -> list[Row]:
    return rows(store, sorted(store.reports, key=lambda job: job.order))


def _row(store: Store, job: Job) -> Row:
    report = store.reports[job]
    asked, senders = report["sweep"]["csnr_db"], report["csnr_db"]
    values = report | {"csnr_db": report["mean_csnr_db"] if asked is None else asked}
    values |= dict(zip(("csnr1_db", "csnr2_db"), senders, strict=False))
    values |= job.point.arguments | {"path": store.path(job)}
    values["jda_version"] = report["sweep"].get("jda_version")
    values |= {"bits": report.get("link", {}).get("bits"), "limit_snr_db": store.limit(job)}
    values |= {f"held_out_{key}": value for key, value in report.get("held_out", {}).items()}
    values["later_gain_db"] = (report.get("later") or {}).get("gain_db")
    return {column: values.get(column) for column in COLUMNS + OPTIONAL}
