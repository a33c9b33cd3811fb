"""Estimators that follow θ as the samples arrive."""
