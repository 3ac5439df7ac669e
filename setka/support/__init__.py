"""What every layer uses: array types, errors and their wording, compiled kernels. Private."""
