"""The runs of one fit, prepared for any search and any method."""
