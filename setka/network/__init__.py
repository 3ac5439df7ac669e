"""What was measured: points, observations and their validation. Private."""
