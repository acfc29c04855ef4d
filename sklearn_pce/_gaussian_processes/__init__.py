"""Gaussian processes: members of a blend, kernels that a field shares, and co-kriging."""
