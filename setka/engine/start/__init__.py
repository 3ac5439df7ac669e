"""Approximate coordinates, for points that have none or poor ones.

`choice` decides which sets of start values to try, and `derive` finds one set. It uses the surest method that makes
progress: `growth` places points from their placed neighbours, `frames` builds local figures and fits them to known
points, and `search` tries many random starts. All of them work in a flat frame, and tolerate a few blunders.
"""
