"""The steady state of a chain between baths, or under a faint drive."""
