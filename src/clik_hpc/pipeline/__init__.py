"""Ranks, element tasks and the driver loop."""
