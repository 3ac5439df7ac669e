"""Solve the model: the normal equations, the datum, the iteration and the covariances.

These symbols are used throughout. A is the design matrix, P the weight matrix, N = AᵀPA the normal matrix, and Z = N⁻¹.
Q is the cofactor matrix of the unknowns, l the misclosures (observed minus computed), and v the residuals.
"""
