"""Scaling that is counted and not timed, so that it holds with more ranks than cores."""
