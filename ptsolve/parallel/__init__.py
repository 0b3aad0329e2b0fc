"""Who owns which rows, products with time matrices across ranks, and failing together."""
