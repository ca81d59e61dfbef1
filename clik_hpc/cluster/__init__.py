"""Slurm scripts, Dask clusters and campaigns."""
