"""Evaluation of multivariate orthonormal polynomials."""
