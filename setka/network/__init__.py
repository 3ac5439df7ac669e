"""The input of an adjustment: points, observations and their validation. Private.

`network.Network` is what a user builds. Inside it, and everywhere else in Setka, a network is a `tables.Tables`, which
holds the points and the observations as columns. Lengths are in metres and angles in radians; x is north and y is east.
"""
