"""Linear algebra that several methods use: arrays in, coefficients out."""
