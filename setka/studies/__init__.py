"""One module a paper: its formulas and printed tables beside the engine's result. Private."""
