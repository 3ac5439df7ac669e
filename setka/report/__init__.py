"""Reports. Each is first a `Document`, which then becomes terminal text, a text file, a page or data files."""
