"""Whole runs of other methods, each with a search for its best settings."""
