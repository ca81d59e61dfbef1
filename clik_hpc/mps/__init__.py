"""Block-sparse matrix product states and operators."""
