"""The default recipe: find modes by evolution at low χ, refine them by sweeps, and judge."""
