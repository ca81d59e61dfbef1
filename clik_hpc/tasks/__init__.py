"""The work itself: pure functions of a description and of stored states."""
