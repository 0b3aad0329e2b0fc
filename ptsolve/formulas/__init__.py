"""Parsing and evaluating the formulas and callables that users give as data."""
