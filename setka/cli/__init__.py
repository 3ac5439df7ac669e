"""The command line: it parses flags, calls the library, prints a summary and returns an exit code."""
