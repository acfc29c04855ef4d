"""Choosing the terms of one output: data, solvers as methods, and the searches."""
