"""The decisions of a run: which work to ask for, when to stop, and what to report."""
