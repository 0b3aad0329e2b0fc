"""Tensor-product splines on one patch: what the strong and the weak form have in common.

Here, arrays of coefficients have shape (rows, n₁, …, n_d).
"""
