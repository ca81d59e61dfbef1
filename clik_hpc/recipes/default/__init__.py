"""The recipe for long chains, which puts the spectrum and the steady state together."""
