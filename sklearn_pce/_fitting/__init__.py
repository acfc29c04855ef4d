"""From checked runs to the record of a fit, for a regressor, a field or two fidelities."""
