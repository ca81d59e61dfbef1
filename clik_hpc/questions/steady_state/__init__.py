"""The steady state and its observables."""
