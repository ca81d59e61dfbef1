"""Block-sparse tensors, states and operators, with abelian charges."""
