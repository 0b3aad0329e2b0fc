"""One run from a problem to a file: start-up, checks, the solve itself, checkpoints and output."""
