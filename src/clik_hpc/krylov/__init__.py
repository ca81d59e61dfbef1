"""From evolved states to modes and their errors."""
