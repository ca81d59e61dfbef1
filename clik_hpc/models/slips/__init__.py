"""Input that is unphysical, or valid and probably not what was meant."""
