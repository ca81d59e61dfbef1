"""Sparse diagonalisation of small models."""
