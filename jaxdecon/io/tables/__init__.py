"""Delimited text and workbooks: their layout, cells, dates and time columns."""
