"""The fitted polynomial, and what can be read off its coefficients."""
