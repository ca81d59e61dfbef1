"""The one-site sweep, and its two local updates: TDVP and the eigensolver."""
