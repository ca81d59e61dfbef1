"""The recipe for small sectors: their sparse matrices are diagonalised."""
