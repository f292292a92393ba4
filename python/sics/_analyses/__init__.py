"""Analyses that repeat a fit on resamples."""
