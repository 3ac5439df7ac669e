"""A network on the ellipsoid, from the terms of its files to those of the engine and back."""
