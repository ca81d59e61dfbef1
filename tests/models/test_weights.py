"""Conserved totals with a weight for each site, against QuTiP among the states of that total."""

import numpy as np
import pytest
import qutip
from in_memory import run_in_memory

from clik_hpc import InputError, Model, solve, solve_exact
from clik_hpc._api.options import read_point
from clik_hpc.pipeline.order import Order
from clik_hpc.recipes.choice import default_recipe

OCCUPATION = "model.max_occupation"


def lowering(levels):
    return [qutip.expand_operator(qutip.destroy(d), levels, k) for k, d in enumerate(levels)]


def truth(hamiltonian, jumps, number, total, observable):
    """The gap, and the observable's steady value."""
    kept = np.flatnonzero(np.isclose(number.diag(), total))

    def within(operator):
        return qutip.Qobj(operator.to("csr").data_as("csr_matrix")[kept][:, kept])

    generator = qutip.liouvillian(within(hamiltonian), [within(jump) for jump in jumps])
    gap = -np.sort(generator.eigenenergies().real)[-2]
    return gap, qutip.expect(within(observable), qutip.steadystate(generator))


def holds(solution, gap, value):
    found = solution.observables["o"]
    return (
        abs(solution.gap.value - gap) <= solution.gap.error + 1e-10
        and abs(found.re - value) <= found.error + 1e-10
    )


def conversion(order, total, **keys):
    return Model(
        "boson",
        2,
        parameters={"m": order},
        particles={"n[0] + m * n[1]": total},
        hamiltonian=[
            "0.3 * (b[0]**m * bdag[1] + h.c.)",
            "0.2 * b[0] * bdag[0] * n[1]",
            "0.1 * b[1] * bdag[1]",
        ],
        jumps=["0.2 * bdag[0]**m * b[1]", "0.5 * n[1]"],
        **keys,
    )


def conversion_in_qutip(order, total):
    a, b = lowering([total + order + 2, total + 2])
    half = 0.3 * a**order * b.dag()
    hamiltonian = half + half.dag() + 0.2 * a * a.dag() * b.dag() * b + 0.1 * b * b.dag()
    jumps = [0.2 * a.dag() ** order * b, 0.5 * b.dag() * b]
    return hamiltonian, jumps, a.dag() * a + order * b.dag() * b, total, b.dag() * b


@pytest.mark.parametrize(
    ("order", "total", "solver"), [(2, 7, solve), (3, 9, solve_exact), (2, 4, solve_exact)]
)
def test_bosons_that_the_total_bounds_are_not_cut(order, total, solver):
    model = conversion(order, total)
    assert model.site_dimensions == (total + 1, total // order + 1) and not model.cut_keys
    assert model.symmetries == [f"strong U(1): n[0] + m * n[1] = {total}"]
    found = solver(model, observables={"o": "n[1]"})
    assert found.converged and holds(found, *truth(*conversion_in_qutip(order, total)))


def test_a_cut_below_that_bound_counts_even_if_two_more_levels_add_no_state():
    with pytest.warns(RuntimeWarning, match="is too low"):
        found = solve_exact(conversion(3, 9, max_occupation=3), observables={"o": "n[1]"})
    assert holds(found, *truth(*conversion_in_qutip(3, 9)))


def test_qutips_operators_may_have_spare_levels():
    hamiltonian, jumps, *rest = conversion_in_qutip(2, 4)
    model = Model.from_qutip(hamiltonian, jumps, particles={"n[0] + 2 * n[1]": 4})
    found = solve_exact(model, observables={"o": "n[1]"})
    assert found.converged and not found.cuts and holds(found, *truth(hamiltonian, jumps, *rest))


def pairs(**keys):
    return Model("boson", 2, jumps=["b[0] * b[1]", "0.3 * n[0]"], **keys)


def test_the_run_chooses_the_cuts_under_a_fixed_difference():
    model = pairs(particles={"n[1] - n[0]": -10}, hamiltonian="3 * (b[0] * b[1] + h.c.)")
    found = solve_exact(model, observables={"o": "n[1]"})
    a, b = lowering([26, 16])
    jumps = [a * b, 0.3 * a.dag() * a]
    known = truth(3 * (a * b + a.dag() * b.dag()), jumps, b.dag() * b - a.dag() * a, -10, b.dag() * b)
    assert found.converged and found.cuts[OCCUPATION].chosen and holds(found, *known)


@pytest.mark.filterwarnings("ignore:Not converged")
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_that_conserves_its_dipole_moment(seed):
    fields = np.random.default_rng(seed).normal(size=6).tolist()
    model = Model(
        "spin-1",
        6,
        parameters={"h": fields},
        particles={"Sz": 0, "(i - 2) * Sz[i]": seed - 1},
        hamiltonian=[
            "Sp[i] * Sm[i+1]**2 * Sp[i+2] + h.c.",
            "Sp[i] * Sm[i+1] * Sm[i+2] * Sp[i+3] + h.c.",
            "h[i] * Sz[i]**2",
        ],
        jumps=["0.5 * Sm[i] * Sp[i+1]**2 * Sm[i+2]", "Sz[i]"],
    )
    hamiltonian, jumps, _ = model.to_qutip()
    z = [qutip.expand_operator(qutip.jmat(1, "z"), [3] * 6, k) for k in range(6)]
    kept = np.flatnonzero(np.isclose(sum((k + 98) * z[k] for k in range(6)).diag(), seed - 1))
    inside = [qutip.Qobj(each.full()[np.ix_(kept, kept)]) for each in (hamiltonian, *jumps)]
    spectrum = qutip.liouvillian(inside[0], inside[1:]).eigenenergies()
    found = solve_exact(model, modes=2)
    assert found.unique_steady_state == (np.sum(np.abs(spectrum) < 1e-9) == 1)
    assert all(np.abs(spectrum - value).min() < 1e-8 for value in found.eigenvalues)
    assert found.eigenvalues[1].real == pytest.approx(spectrum.real[np.abs(spectrum) > 1e-9].max())


def molecules(length, total, weights="1 + i % 2"):
    """Two atoms, on the even sites, bind to a molecule on the site between them."""
    return Model(
        "spin-1/2",
        length,
        parameters={"L": length},
        particles={f"({weights}) * n[i]": total},
        hamiltonian=[
            "sum(Sm[k-1] * Sp[k] * Sm[k+1] + h.c. for k in range(1, L - 1, 2))",
            "0.7 * (Sp[i] * Sm[i+2] + h.c.)",
        ],
        jumps=["n[i]", "0.5 * Sp[i] * Sm[i+2]"],
    )


def test_the_method_for_long_chains_keeps_the_total():
    model = molecules(5, 3)
    point = read_point(model, {"n": "n[i]"}, {})
    problem = Order(point).problem
    recipe, rounds, ledger = run_in_memory(problem, point.solver, default_recipe(problem, point.solver))
    found, exact = recipe.result(rounds, ledger), solve_exact(model, observables={"n": "n[i]"})
    assert found.converged and abs(found.gap.value - exact.gap.value) <= found.gap.error + 1e-9
    assert found.observables["n"].re == pytest.approx(exact.observables["n"].re, abs=1e-3)
    assert np.dot(exact.observables["n"].re, [1, 2, 1, 2, 1]) == pytest.approx(3)
    assert exact.sampled_overlaps(samples=3).kind == "fock"
    with pytest.raises(InputError, match=r"no part with \(1 \+ i % 2\) \* n\[i\] = 3"):
        exact.overlaps([1, 1, 1, 0, 0])


def test_the_place_of_each_weight_is_part_of_the_model():
    def dephased(total):
        return Model("spin-1/2", 3, particles={total: 2}, jumps="n[i]", intended="particles").fingerprint()

    assert dephased("n[0] + 2 * n[1] + n[2]") == dephased("(1 + i % 2) * n[i]")
    assert dephased("n[0] + 2 * n[1] + n[2]") != dephased("n[0] + 2 * n[1] + 2 * n[2]")


@pytest.mark.parametrize(
    ("total", "value", "message"),
    [
        ("n[0] + 3 * n[1]", 6, r"hamiltonian\[0\]: this term does not conserve the total of n\[0\] \+ 3"),
        ("n[0] / 2 + n[1]", 3, "on site 0 it is not diagonal with whole numbers"),
        ("b[0] + n[1]", 3, "not diagonal"),
        ("n[0] * n[1]", 3, "a total is a sum over sites"),
        ("n[0]**2 + n[1]", 3, "whole multiple of n"),
        ("n[0] + 2 * n[2]", 3, "site 2 is out of range"),
        ("n[0] + w * n[1]", 3, "unknown name 'w'"),
        ("n[0] - n[0]", 0, "fixes nothing"),
        ("2 * n[0] + 4 * n[1]", 5, "no levels of its sites add up"),
        ("n[0] + 2 * n[1]", -1, "cannot hold"),
        ("n[0] + 2 * n[1]", 300, "model.particles: a site of 301 levels"),
        ("1e7 * n[0] + n[1]", 3, "above the limit"),
    ],
)
def test_a_bad_total_is_refused(total, value, message):
    with pytest.raises(InputError, match=message):
        Model("boson", 2, particles={total: value}, hamiltonian="b[0]**2 * bdag[1] + h.c.", jumps="n[1]")
