"""The slow modes: find them by evolution, refine them by sweeps, and exclude a slower one."""
