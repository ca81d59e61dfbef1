"""What `clik check` reads from a model. Its figures are held against runs in benchmarks/whole_runs.py."""

import pytest

from clik_hpc import Model
from clik_hpc.recipes.default_cost import _keeps_identity


@pytest.mark.parametrize(
    ("jumps", "unital"),
    [
        (["Z[i]"], True),
        (["Sp[i]", "Sm[i]"], True),
        (["Sp[i]", "0.9 * Sm[i]"], False),
        (["Sp[0]", "Sm[29]"], False),
    ],
)
def test_the_identity_is_steady_where_the_jumps_balance(jumps, unital):
    model = Model("spin-1/2", 30, hamiltonian=["X[i] * X[i+1] + 0.5 * Y[i] * Y[i+1]"], jumps=jumps)
    assert _keeps_identity(model.generator()) is unital
