"""Readers of the files in which GNSS processors deliver baselines."""
