"""One module a file format. Private."""
