"""Compiled products on flat buffers, their plans, and their cache."""
