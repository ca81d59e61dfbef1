"""The Zarr layout, atomic writes and resume."""
