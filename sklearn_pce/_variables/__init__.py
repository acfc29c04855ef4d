"""The choice of the variable in which each input's polynomials live."""
