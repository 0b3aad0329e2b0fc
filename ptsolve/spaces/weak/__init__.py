"""The weak form on one or more spline patches.

The control lives in the state's own space, with zero Dirichlet data, so A_h = M⁻¹K and B = KM⁻¹K. That needs only
continuous functions. "Whole" matrices act on all coefficients, the others on those that no Dirichlet side fixes.
"""
