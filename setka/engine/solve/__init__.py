"""How it is adjusted: normal equations, datum, iteration and covariances."""
