"""Linear algebra in the span of stored states."""
