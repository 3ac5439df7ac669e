"""Formats that are only written: results, maps and reports as data."""
