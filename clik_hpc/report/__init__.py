"""Plots and tables from a result."""
