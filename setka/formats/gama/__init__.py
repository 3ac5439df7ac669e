"""Read and write GNU Gama's input format, .gkf."""
