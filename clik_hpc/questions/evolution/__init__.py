"""Observables in time from a given state, and the steady state that it reaches. See docs/evolution.md."""
