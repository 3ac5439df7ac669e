"""The model of an adjustment: which points and observations take part, and their equations, unknowns and weights."""
