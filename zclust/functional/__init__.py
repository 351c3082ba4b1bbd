"""Bases, least squares and the FunctionalGMM estimator. Knows nothing of images."""
