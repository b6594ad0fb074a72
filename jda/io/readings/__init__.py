"""Columns of numbers from text files, workbooks and ``.npy`` arrays, as people save them."""

from jda.io.readings.columns import ColumnStream, Readings, iter_columns, read_columns
from jda.io.readings.hints import FileHints

__all__ = ["ColumnStream", "FileHints", "Readings", "iter_columns", "read_columns"]
