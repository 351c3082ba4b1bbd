"""The table reader's former place."""

from zclust.readers.tables.spreadsheet import TABLE_SUFFIXES, read_table

__all__ = ["TABLE_SUFFIXES", "read_table"]
