"""The equation in space. `protocol.py` is all that solvers, results and runs know of a space.

Each kind of space is a folder, and `model.py` is the one place that chooses among them. Nothing here
starts MPI or PETSc, so results can be read without either.
"""
