"""A sweep's rows: as `results.csv`, and as HTML for Jupyter."""

import csv
import html
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from msgspec import structs

from jda.runtime.atomic import replace
from jda.sweeps.plan import Job, Power, spelled
from jda.sweeps.store import PLOT, TABLE, Folder
from jda.sweeps.task import Failure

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
OPTIONAL = (
    "bits",
    "limit_snr_db",
    "held_out_snr_db",
    "held_out_linear_snr_db",
    "later_gain_db",
    "snr_low_db",
    "snr_high_db",
)
SHOWN = (
    *("rho", "lam", "csnr_db", "bits", "requested_method", "seed"),
    *("method", "snr_db", "linear_snr_db", "opta_snr_db", "limit_snr_db"),
    *("held_out_snr_db", "held_out_linear_snr_db"),
)
PER_RECEIVER = ("snr_db.", "linear_snr_db.")
MOST_ROWS, MOST_FAILURES = 20, 5


def rows(folder: Folder, jobs: Iterable[Job]) -> list[Row]:
    """Return a row for each of these jobs that is finished, all with the same columns."""
    found = [_row(folder, job) for job in jobs if job in folder.reports]
    columns = dict.fromkeys([*folder.paths, *(name for row in found for name in row)])
    return [columns | row for row in found]


def paths(row: Row) -> list[str]:
    """Return the columns that hold varied numbers of a description."""
    return [name for name in row if "." in name and not name.startswith(PER_RECEIVER)]


def write_table(folder: Folder) -> None:
    """Bring the table up to date with the folder. If it changes, the stale plot goes first."""
    path, table = folder.root / TABLE, all_rows(folder)
    text = io.StringIO()
    columns = table[0] if table else COLUMNS
    used = [name for name in columns if name in COLUMNS or _is_used(name, table)]
    writer = csv.DictWriter(text, used, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for row in table:
        swept = [key for key in ("csnr", "lam", *paths(row)) if row[key] is not None]
        powers = {key: spelled(row[key]) for key in swept}
        writer.writerow(row | powers | {"path": row["path"].relative_to(folder.root).as_posix()})
    content = text.getvalue().encode()
    if not path.exists() or path.read_bytes() != content:
        (folder.root / PLOT).unlink(missing_ok=True)
        replace(path, content)


def all_rows(folder: Folder) -> list[Row]:
    """Return a row for each design in the folder."""
    return rows(folder, sorted(folder.reports, key=lambda job: job.order))


def _row(folder: Folder, job: Job) -> Row:
    report = folder.reports[job]
    asked, held, later = report.sweep.csnr_db, report.held_out, report.later
    values = structs.asdict(report) | {
        "lam": None,
        "csnr_db": report.mean_csnr_db if asked is None else asked,
        "path": folder.path(job),
        "jda_version": report.sweep.jda_version,
        "bits": (report.link or {}).get("bits"),
        "limit_snr_db": folder.limit(job),
        "held_out_snr_db": held.snr_db if held else None,
        "held_out_linear_snr_db": held.linear_snr_db if held else None,
        "later_gain_db": later.gain_db if later else None,
    }
    if report.snr_interval_db or report.receivers:
        values["snr_low_db"], values["snr_high_db"] = report.snr_interval_db or [report.snr_db] * 2
    values |= job.point.arguments
    row = dict(job.point.varied) | {column: values.get(column) for column in COLUMNS + OPTIONAL}
    senders = report.sweep.analog or range(1, len(report.csnr_db) + 1)
    row |= {f"csnr{k}_db": csnr for k, csnr in zip(senders, report.csnr_db, strict=False)}
    row |= {f"snr_db.{name}": own["snr_db"] for name, own in (report.receivers or {}).items()}
    row |= {f"linear_snr_db.{name}": db for name, db in (report.sweep.linear_snr_db or {}).items()}
    return row


def _is_used(column: str, table: list[Row]) -> bool:
    return any(row[column] is not None for row in table)


def as_html(root: Path, rows: list[Row], failures: list[Failure], reused: int) -> str:
    """Return the counts, the first rows without their empty columns, and the first failures."""
    shown = rows[:MOST_ROWS]
    first = shown[0] if shown else {}
    receivers = [name for name in first if name.startswith("snr_db.")]
    columns = [name for name in (*paths(first), *SHOWN, *receivers) if _is_used(name, shown)]
    counts = f"Designs: {len(rows) - reused} new, {reused} reused, {len(failures)} failed."
    parts = [_tag("p", f"{counts} Results: {root / TABLE}")]
    if shown:
        lines = ["".join(_tag("th", name) for name in columns)]
        lines += ["".join(_tag("td", _cell(name, row[name])) for name in columns) for row in shown]
        parts += ["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"]
    if len(rows) > len(shown):
        parts.append(_tag("p", f"{len(rows) - len(shown)} more in .rows"))
    parts += [_tag("p", f"Failed: {failure}") for failure in failures[:MOST_FAILURES]]
    return "\n".join(parts)


def _cell(column: str, value: float | Power | str | None) -> str:
    if value is None:
        return ""
    if column.partition(".")[0].endswith("_db"):
        return f"{value:z.2f}"
    return value if isinstance(value, str) else spelled(value)


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(text)}</{name}>"
