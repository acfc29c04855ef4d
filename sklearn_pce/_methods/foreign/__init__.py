"""Any scikit-learn linear regressor as a solver."""
