"""The splines in time, their matrices, and the eigenproblem that parts the frequencies."""
