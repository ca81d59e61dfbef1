"""Expressions and the keys of a model, as they are written, and their meaning."""
