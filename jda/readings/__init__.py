"""Columns of numbers from logs, as people and devices save them."""

from jda.readings.columns import ColumnStream, Readings, iter_columns, read_columns, read_log
from jda.readings.source import FileHints

__all__ = ["ColumnStream", "FileHints", "Readings", "iter_columns", "read_columns", "read_log"]
