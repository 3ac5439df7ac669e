"""Measurements of Setka, each a ratio or a time from one run. `make bench` runs them all."""
