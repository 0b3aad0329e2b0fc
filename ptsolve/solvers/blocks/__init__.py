"""Solvers for the frequency blocks s_j·M + q_j·Q + B, and the choice among them."""
