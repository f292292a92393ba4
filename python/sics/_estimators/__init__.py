"""The scikit-learn estimators, and Algorithm 1 for any two matrices."""
