"""The public functions `adjust` and `design`, and the `Result` that they return. Private."""
