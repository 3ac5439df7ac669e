"""Arguments in, calls, exit code out. Private."""
