"""The Lindbladian: its dissipators, baths, symmetries and scales."""
