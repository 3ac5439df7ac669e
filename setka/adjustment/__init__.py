"""`adjust`, `design` and the `Result` that they return. Private."""
