"""Sites and their operators, and sums of products of those."""
