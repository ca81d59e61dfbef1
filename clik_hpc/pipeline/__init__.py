"""The driver loop, and the threads, MPI ranks and Dask workers that do its tasks."""
