"""STAR*NET jobs: the project file, and the data files that it lists."""
