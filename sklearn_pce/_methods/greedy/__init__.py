"""Orthogonal matching pursuit and stepwise regression."""
