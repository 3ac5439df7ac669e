"""Generated networks and timed, self-checking runs of the engine. Private."""
