"""Superoperators and observables → the smallest MPO, and linear forms on states."""
