"""From what the reader gives to the rows that a design is fitted to, or scored on."""

import dataclasses

import numpy as np

from jda.errors import InputError
from jda.measuring.log import Log
from jda.measuring.report import Fault, MissingCode, OwnPast
from jda.problems.base import BaseProblem
from jda.problems.markov import as_times
from jda.readings import Readings
from jda.readings.summary import check_readings, faults, named_faults, own_past, wild_readings


def as_log(problem: BaseProblem, readings: Readings, for_design: bool = True) -> Log:
    """Return readings that can take the place of the problem's source, with their faults marked."""
    if len(readings.names) != problem.columns:
        raise InputError(
            f"{problem.setting} needs readings of shape (rows, {problem.columns}), "
            f"not {readings.series.shape}"
        )
    names, series, gaps, interval = readings.names, readings.series, None, None
    if for_design and problem.sequential:  # its sensors need not report together
        for name, column in zip(names, series.T, strict=True):
            check_readings(column, [name])
    elif for_design:
        check_readings(series, names)
    if problem.sequential:
        rows, kept = np.where(np.isinf(series), np.nan, series), np.arange(len(series))
        wild, stray = wild_readings(rows), np.zeros(len(rows), bool)
        if readings.times is not None:
            gaps, interval = _gaps(readings.times, len(rows))
    else:
        rows, kept = readings.values, np.flatnonzero(np.isfinite(series).all(1))
        wild, stray = faults(rows)
    codes = tuple(MissingCode(each.column, each.value, each.count) for each in readings.codes)
    found = tuple(Fault(*each) for each in named_faults(series, names, kept, wild, stray))
    said = readings.skipped, codes, tuple(readings.remarks()), found
    log = Log(
        names, rows, wild, stray, kept + 1, gaps, interval, *said, sequential=problem.sequential
    )
    if for_design and not problem.sequential and (past := own_past(log.values, names[0])):
        return dataclasses.replace(log, own_past=OwnPast(*past))
    return log


def _gaps(times: np.ndarray, rows: int) -> tuple[np.ndarray, float]:
    """Return each row's intervals since the row before, and the usual interval in seconds."""
    seconds = np.diff(as_times(times))
    if len(times) != rows:
        raise InputError(f"there are {rows:,} readings, but {len(times):,} times")
    if not seconds.any():
        raise InputError("all the readings have the same time")
    interval = float(np.median(seconds[seconds > 0]))
    return np.r_[1.0, seconds / interval], interval
