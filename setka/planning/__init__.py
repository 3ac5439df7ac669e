"""Layouts, sweeps, simulation and the choice of observations. Private."""
