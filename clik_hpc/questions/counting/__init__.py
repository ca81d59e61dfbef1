"""Counting statistics: the cumulants of a weighted count of jumps, and their generating function θ(s)."""
