"""Find the inputs that explain measurements."""
