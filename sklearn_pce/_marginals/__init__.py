"""From the distribution of one input to its orthonormal polynomials."""
