"""The MPI ranks of one launch, which evolve and sweep."""
