"""quimb's MPS, for vectors whose norm is not 1. Importing this takes as long as importing quimb."""

from typing import Any

from quimb.tensor import MatrixProductState


class VectorisedState(MatrixProductState):
    """A density matrix has trace 1, and quimb's Schmidt values, entropy and Schmidt gap assume norm 1."""

    def schmidt_values(self, *arguments: Any, **options: Any) -> Any:
        weights = super().schmidt_values(*arguments, **options)
        return weights / weights.sum()
