"""Studies around a fit: designs before it, and intervals after."""
