"""The run's Dask scheduler, workers and dashboard, which compute matrix elements."""
