"""Small probabilities: limit states, their rare-event samples, and what a failure looks like."""
