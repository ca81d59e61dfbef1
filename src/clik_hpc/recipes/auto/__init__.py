"""The default recipe: restarted from its own Ritz vectors, two-sided, on a ladder in accuracy."""
