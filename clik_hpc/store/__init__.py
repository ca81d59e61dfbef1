"""The Zarr store: the only record of a run. docs/store.md describes the layout."""
