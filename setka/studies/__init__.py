"""A module for each paper, which sets its formulas and printed tables beside the engine's result.

These modules keep the papers' terms and symbols. "Initial data" are the control, and m is a standard error.
"""
