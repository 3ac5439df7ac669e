"""Sparse factor and selected inverse; knows no geodesy. Private."""
