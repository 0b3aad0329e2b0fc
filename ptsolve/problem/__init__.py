"""What the user asks for: the schema, formulas, and the files that a problem refers to."""
