"""A term counts at its own scale, however much larger the others are."""

import numpy as np
import pytest

from clik_hpc import InputError, Model, solve, solve_exact

HOPPING = "1e10 * (X[i] * X[i+1] + Y[i] * Y[i+1])"
WEAK = "weak U(1): the ket's total of n minus the bra's"


def chain(*terms, jumps="1e4 * Sm[i]", **keys):
    return Model("spin-1/2", 3, hamiltonian=[HOPPING, *terms], jumps=jumps, **keys)


@pytest.mark.parametrize("size", [1e-3, 1e-10, 1e-40])
def test_a_weak_term_breaks_what_it_does_not_conserve(size):
    assert chain(f"{size} * (X[i] * X[i+2] + Y[i] * Y[i+2])").symmetries == [WEAK, "mirror"]
    assert chain(f"{size} * X[i]").symmetries == ["mirror"]
    assert chain(f"{size} * Z[0]").symmetries == [WEAK]
    assert chain(f"{size} * X[i] * X[i+1]").symmetries == ["weak parity of the total of n", "mirror"]
    assert chain(jumps=f"1e4 * Sm[i] + {size * 1e-8} * Sp[i]").symmetries[0].startswith("weak parity")
    assert chain(jumps=["1e4 * Sm[i]", f"{size**0.5} * (Sm[0] + Z[0])"]).symmetries == []
    assert chain(jumps=["1e4 * Z[i]", f"{size**0.5} * Sm[i]"]).symmetries == [WEAK, "mirror"]
    with pytest.raises(InputError, match=r"hamiltonian\[1\]: this term does not conserve"):
        chain(f"{size} * X[i]", jumps="Z[i]", particles=1)
    with pytest.raises(InputError, match=r"hamiltonian\[1\]: the Hamiltonian is not Hermitian"):
        chain(f"{size} * Sp[i]")


@pytest.mark.parametrize("size", [1e-3, 1e-10, 1e-40])
def test_the_mpo_keeps_a_weak_term(size):
    from clik_hpc.mps.tensors.bridge import mpo_to_quimb

    matrix = mpo_to_quimb(chain(f"{size} * X[0] * Z[2]").generator().mpo).to_dense()
    # From all spins up to the first ket's spin down, which nothing else in the generator reaches.
    assert matrix[2 * 16, 0] == pytest.approx(-1j * size, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "term",
    [
        "cos(pi / 2) * X[i]",
        "sin(pi * i) * X[i]",
        "(0.1 + 0.2 - 0.3) * X[i]",
        "0.1 * X[i] + 0.2 * X[i] - 0.3 * X[i]",
    ],
)
def test_what_rounding_leaves_of_a_zero_is_no_term(term):
    assert chain(term).symmetries == [WEAK, "mirror"]


@pytest.mark.parametrize("seed", range(5))
def test_terms_that_make_up_for_each_other_stay_together_at_any_size(seed):
    sizes = 10 ** np.random.default_rng(seed).uniform(-40, 0, 11)
    terms = ["J[i] * X[i] * X[i+1]", "4 * J[i] * Sy[i] * Sy[i+1]"]
    model = Model("spin-1/2", 12, hamiltonian=terms, jumps="Z[i]", particles=6, parameters={"J": sizes})
    assert model.symmetries == ["strong U(1): 6 particles"]


def test_weak_loss_beside_a_large_frequency_does_not_conserve_n():
    assert chain("1e16 * Z[i]", jumps="1e-3 * Sm[0]").symmetries == [WEAK]


@pytest.mark.filterwarnings("ignore:Not converged")
@pytest.mark.parametrize("solver", [solve, solve_exact])
def test_a_term_that_rounding_loses_does_not_pass_for_a_second_steady_state(solver):
    model = Model("spin-1/2", 2, hamiltonian="X[0] * X[1] + Y[0] * Y[1]", jumps=["Z[i]", "1e-10 * Sm[1]"])
    solution = solver(model)
    assert not solution.converged and solution.unique_steady_state is not False
