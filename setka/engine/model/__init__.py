"""What is to be adjusted: the rows and points that take part, their equations, unknowns and weights."""
