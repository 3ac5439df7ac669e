"""The least-squares adjustment itself. Private.

`run.solve` leads through it: `model` decides what takes part and sets up the observation equations, `start` finds
approximate coordinates, and `solve` defines the datum, iterates and gives covariances. Where a part of the network
cannot be determined, `diagnosis` and `weak_geometry` leave it out with a reason, and the adjustment starts again.
"""
