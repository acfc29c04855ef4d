"""Sets of multi-indices: which terms an expansion has."""
