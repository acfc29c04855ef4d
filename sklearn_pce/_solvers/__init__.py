"""Solvers for linear systems. They see arrays only, never polynomials."""
