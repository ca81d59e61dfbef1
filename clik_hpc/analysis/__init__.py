"""Overlaps, correlations and fits."""
