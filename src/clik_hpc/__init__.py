"""Steady states, gaps and slow modes of open quantum chains."""
