"""Epochs compared: which points stood still, and how the others moved."""
