"""The "blend" solver: several surrogates, weighted by their out-of-fold errors."""
