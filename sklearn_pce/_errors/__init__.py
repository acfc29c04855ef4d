"""The error of a fit as a random function of its inputs, learned from its held-out runs."""
