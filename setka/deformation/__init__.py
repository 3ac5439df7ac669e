"""Deformation analysis: compare epochs, find the points that stood still, and measure how the others moved. Private.

A mark is a physical point, which may appear in several epochs (see `marks`). `alignment` adjusts each epoch as a free
network. `differences` tests the congruence of a set of marks, and `search` and `choice` find the stable set. `joint`
and `movements` then give the other marks' displacements relative to it.
"""
