"""Start values for points that have none, or poor ones."""
