"""Start values, observation equations, datum, iteration and covariances. Private."""
