"""Sparse linear algebra for the normal equations. This package knows no geodesy. Private.

`pattern` forms a sparse symmetric matrix, `solvers` orders and factorises it, and `factor` solves with the result.
`selected_inverse` computes the few entries of the inverse that precision and reliability need. Throughout, M is the
matrix, L its Cholesky factor, and a supernode is a run of columns of L that is stored as one dense block.
"""
