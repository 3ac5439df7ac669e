"""The design of networks: the papers' layouts, sweeps, simulation, tolerances and the choice of observations.

Private.
"""
