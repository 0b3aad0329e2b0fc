"""Matrices in time and in space, boundary conditions, observation and data. No MPI and no PETSc.

Arrays of coefficients have shape (rows, n₁, …, n_d), with one row per time or frequency. A function in
the discontinuous control space is held as its values at the Gauss points times √W, where W are the
quadrature weights; in that basis the mass matrix is the identity.
"""
