"""Helpers that every layer uses: array types, errors and their wording, and the compilation of kernels. Private."""
