"""The unknowns other than coordinates, such as orientations, scales and instrument errors. Private.

`table` lists their kinds, `terms` has their parts of the observation equations, and `estimate` and `members` turn a
user's request into parameters and the observations that each applies to.
"""
