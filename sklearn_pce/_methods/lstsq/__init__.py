"""Plain least squares, which keeps every term."""
