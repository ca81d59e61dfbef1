"""The parts of paper.py. Each prints its tables and yields its figures, by name."""
