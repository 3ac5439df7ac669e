"""Misclosures of traverses, triangles, levelling loops and GNSS loops, from the reduced but unadjusted observations."""
