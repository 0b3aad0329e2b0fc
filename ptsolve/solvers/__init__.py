"""The three formulations, diagonalization in time, and the block solvers.

The objective is divided by α throughout, so α appears only as the weight 1/α of the observation. This
scales the paper's systems and preconditioners alike and leaves the MINRES iterates unchanged.
"""
