"""The paper's searches for a basis."""
