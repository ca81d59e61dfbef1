"""From a job file to typed, validated settings."""
