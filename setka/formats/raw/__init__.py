"""Readers for the files of total stations and levels.

A reader only parses records and passes them to a `Recorder`. Its `record` method takes one line and returns what kind
of record that was, for the account of the file. It raises `Damaged` for a record that can be passed over with a
warning, and `Broken` for one that later records depend on.
"""
