"""Two fidelities as an ensemble: the corrected coarse model, and the fine runs alone."""
