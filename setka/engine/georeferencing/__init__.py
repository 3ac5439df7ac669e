"""Prepare a network for adjustment on the ellipsoid: put its points on a working projection, and convert its
control.
"""
