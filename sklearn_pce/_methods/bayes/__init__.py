"""The "bayes" solver: a learned prior over the tree of terms."""
