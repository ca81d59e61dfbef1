"""The recipe for the steady state alone, of a chain between baths or under a faint drive."""
