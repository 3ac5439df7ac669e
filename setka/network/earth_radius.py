"""The radius of the sphere that stands for the Earth where no ellipsoid is named."""

MEAN_RADIUS = 6_371_000.0  # m
