"""The observation equations: what an instrument would read, given the points. This package knows no solver. Private.

`protocol.Geometry` lists what the engine asks for. There are four geometries: `flat.Flat` for a local frame,
`curved.Sphere` for a local frame with Earth curvature, `grid.Grid` for a map grid, and `ellipsoid.Ellipsoid` for
networks with GNSS baselines or geodetic coordinates.
"""
