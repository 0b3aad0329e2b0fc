"""The paper's strong form on one smooth patch.

A function in the discontinuous control space is held as its values at the Gauss points times √W, where W
are the quadrature weights; in that basis the mass matrix is the identity.
"""
