"""What is valid and probably not meant is refused, and what is right is not."""

import numpy as np
import pytest
import qutip

from clik_hpc import Bath, InputError, Model, gap_scaling, op, solve_exact

PARAMETERS = {"L": 4, "J": 1.2, "h": 0.8, "phi": 0.4, "g": -0.1}
BOND = "J * X[i] * X[i+1]"


def chain(hamiltonian=(), jumps="Sm[i]", sites="spin-1/2", length=4, parameters=None, **more):
    values = PARAMETERS | (parameters or {})
    return Model(sites, length, hamiltonian=hamiltonian, jumps=jumps, parameters=values, **more)


def refusals(*terms, **keys):
    try:
        assert chain(*terms, **keys).warnings == []
    except InputError as error:
        assert str(error).endswith(" to model.intended.")
        return str(error).splitlines()
    return []


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (f"{BOND} + h * Z[i]", "h * Z[i] is left out on site 3"),
        (f"h * Z[i] - {BOND}", "h * Z[i] is left out on site 3"),
        ("-J * (X[i] * X[i+1] + h * Z[i]) / 2", 'give "-J * h * Z[i] / 2" an entry'),
        ("-J * Z[i] * (Z[i+1] + h)", "-J * Z[i] * (h) is left out on site 3"),
        ("(J * X[i+1] - h * X[i+2]) * X[i]", "(J * X[i+1]) * X[i] is left out on sites 2, 3"),
        ("2.718**(i * phi) * Sp[i] * Sm[i+1] + h.c.", "If √−1 is meant"),
        ("sum(Z[k] * Z[k+1] + X[k] for k in range(L - 1))", "give it a sum of its own"),
        ("X[i-1] * X[i] + Z[i]", "left out on site 0"),
        ("X[i] * X[i+1] + Z[i+1]", "left out on site 0"),
        (f"{BOND} + h * X[i] * X[i+2]", f"{BOND} is left out on sites 2, 3"),
        ("(Sp[i] * Sm[i+1] + h.c.) + h * n[i] * (n[i] - 2)", "left out on site 3"),
        ("J * sum(X[k] * X[k+1] + Z[k] for k in range(L - 1))", "J * Z[k] is left out on site 3"),
        ("Z[i] + h * X[0]", "h * X[0] does not depend on i, so it is counted 4 times"),
        ("X[0] * X[i] + Z[L-1]", "counted 4 times"),
        (f"{BOND} + X[L-1] * X[0]", "counted 3 times"),
        ("Z[i] + sum(X[i] for i in range(L))", "counted 4 times"),
        ("Z[i] * Z[j] + X[i]", "X[i] does not depend on j"),
        ("sum(Z[k] + X[0] for k in range(L))", "X[0] does not depend on k"),
        ("j * X[i] * X[i+1]", "Write 1j for √−1, and J for the parameter"),
        ("exp(i * phi) * Sp[3] * Sm[0] + h.c.", "i is a free index that names no site"),
        ("exp(j * phi) * Sp[i] * Sm[i+1] + h.c.", "j is a free index that names no site"),
        ("exp(-i*phi) * Sp[i] * Sm[i+1] + h.c.", 'write "exp(-1j*phi) * Sp[i] * Sm[i+1] + h.c."'),
        ("exp(2 * pi * i / 3) * Sp[i] * Sm[i+1] + h.c.", "If √−1 is meant"),
        ("(cos(phi) + i * sin(phi)) * Sp[i] * Sm[i+1] + h.c.", "If √−1 is meant"),
        ("J * i * Sp[i] * Sm[i+1] + h.c.", "If √−1 is meant"),
        ("sum(exp(i * phi) * Sp[i] * Sm[i+1] + h.c. for i in range(L - 1))", "If √−1 is meant"),
        ("sum(Z[i] for k in range(L))", "variable k names no site"),
        ("sum(Z[k] * Z[k] for k in range(L) for m in range(k))", "variable m names no site"),
        ("X[i] * X[i+1 % L]", "write (i + 1) % L"),
        ("X[i] * X[i-1%4]", "write (i - 1) % 4"),
        ("X[i] * X[1 + i % L]", "write (1 + i) % L"),
        ("X[i] * X[i % L + 1]", "write (i + 1) % L"),
        ("Z[i] * Z[(i+1) % 2*2]", "write (i+1) % (2 * 2)"),
        ("-1**i * Z[i]", "write (-1)**i"),
        ("h^1/2 * Z[i]", "takes the first power and then divides"),
        ("J * h**-1/2 * Z[i]", "takes the first power and then divides"),
        ("Z[L-1//2 - 1]", "1 // 2 is 0"),
        ("h * n[i] + Sp[i] + h.c.", "h * n[i] is doubled"),
        ("Sp[0] + h.c. + Sp[1] + h.c.", "the second h.c."),
    ],
)
def test_a_suspect_term_is_named(term, words):
    first = refusals(["Z[i]", term])[0]
    assert first.startswith("model.hamiltonian[1]: ")
    assert words in first
    assert refusals(["Z[i]", term], intended="hamiltonian[1]") == []


@pytest.mark.parametrize(
    ("jumps", "words"),
    [
        ("X[i] + i * Y[i]", 'write "X[i] + 1j * Y[i]"'),
        ("Sm[i] + exp(i * phi) * Sm[i+1]", "If √−1 is meant"),
        ("exp(i * phi) * Sm[i]", "If √−1 is meant"),
        ("sum(exp(i * phi * k) * Sm[k] for k in range(L))", "i is a free index that names no site"),
        ("Sm[i] + Sp[0]", "is part of each of the 4 jumps"),
        ("Sm[i] * Sp[i+1] + Sm[i]", "Sm[i] is left out on site 3"),
        ("sqrt(1 + i) * Sm[0]", "names no site"),
        (["Sm[i]", "g**0.5 * Z[i]"], "the rate that would be solved is +0.1"),
        (("Sm[i]", 0.25), "the number 0.25 stands alone"),
    ],
)
def test_a_suspect_jump_is_named(jumps, words):
    (warning,) = refusals(BOND, jumps)
    assert warning.startswith("model.jumps[") and words in warning


@pytest.mark.parametrize(
    "hamiltonian",
    [
        "X[i] * X[i+1] + Y[i] * Y[i+1] + h * Z[i] * Z[i+1]",
        "X[i] * X[(i+1) % L] + h * Z[i]",
        f"{BOND} + h / 2 * (Z[i] + Z[i+1])",
        [f"{BOND} + h * Z[i]", "h * Z[L-1]"],
        f"{BOND} + 0 * Z[i] + 3",
        "(n[i] - 0.5) * (n[i+1] - 0.5)",
        "(1 - n[i-1]) * X[i] * (1 - n[i+1])",
        "X[0] * X[i] + Y[0] * Y[i]",
        "Z[i] * Z[j]",
        ["n[i] * (1 - n[i+1])", "n[i] * (n[i] - h)", "n[i] * (Sp[i+1] + Sm[i+1])"],
        ["h * i * Z[i]", "(i - L / 2) * Z[i]", "(h + i * J) * Z[i]", "i**2 * n[i]", "(-1)**i * Z[i]"],
        ["cos(2 * pi * phi * i) * Z[i]", "exp(-i / h) * X[i]", "exp(-h * i) * X[i]"],
        ["(1 + 0.1 * i) * Sp[i] * Sm[i+1] + h.c.", "i * (Sp[i] * Sm[i+1] + h.c.)"],
        "exp(1j * phi * i) * Sp[i] * Sm[i+1] + h.c.",
        "sum(X[k] * X[k+r] / r**3 for r in range(1, L) for k in range(L - r))",
        "sum(cos(k) for k in range(3)) * Z[0] + sum(Sz[0]**k for k in range(3))",
        ["Z[i] * Z[i - i % 2]", "X[2 * (i // 2)] * Z[(i + 2) % L]", "Z[L // 2 - 1]"],
        "J * Sp[i] + h * Sp[i] * n[i] + h.c.",
        ["X[i + 2] * X[(i + 1) % 2 + 2]", "sum(Z[k + 1] * Z[(k + 1) % 3 + 1] for k in range(3))"],
        ["X[2 * i] * X[(i + 1) % 2 * 2]", "Z[2 * i + L % 2]"],
        "sum(q * cos(q * (k - m)) * Sp[k] * Sm[m] for q in range(L) for k in range(L) for m in range(L))",
    ],
    ids=str,
)
def test_a_right_hamiltonian_is_not_refused(hamiltonian):
    assert refusals(hamiltonian) == []


@pytest.mark.parametrize(
    "jumps",
    [
        "Sm[i] + 1j * Sm[i+1]",
        "Sm[i] + h * Sp[i+1]",
        "(Sp[i+1] + Sp[i]) * (Sm[i+1] - Sm[i]) + h * Sm[i] * Sm[i+1]",
        ["sqrt(h * (1 + 0.3 * i)) * Sm[i]", "sqrt(h * i) * Sm[i]", "exp(-i / h) * Sm[i]", "h * i * Z[i]"],
        "sum(exp(1j * phi * k) * Sm[k] for k in range(L))",
        "sum(V[i][k] * Sm[k] for k in range(L))",
        ["Sm[i]", "0.1 * Sm[i] * Sp[j]"],
        ["exp(-h * i) * Sm[i]", "h * i * Sm[i]"],
        "sum(exp(2j * pi * i * k / L) * Sm[k] for k in range(L))",
        "sum(sin(pi * (i + 1) * (k + 1) / (L + 1)) * Sm[k] for k in range(L))",
        "sum(exp(-abs(i - k)) * Sm[k] for k in range(L))",
    ],
    ids=str,
)
def test_right_jumps_are_not_refused(jumps):
    assert refusals(BOND, jumps, parameters={"V": np.eye(4) + 0.1}) == []


def test_in_a_mixed_chain_only_a_term_that_loses_sites_is_named():
    def mixed(term, length=4):
        return refusals(term, "b[i]", ["spin-1/2", "boson"], length, max_occupation=1)

    cell = "Z[i] + h * n[i+1] + J * X[i] * (b[i+1] + h.c.)"
    assert mixed(cell) == []
    assert "Z[i] is left out on site 4" in mixed(cell, 5)[0]
    assert "h * n[i] is left out on sites 1, 3" in mixed("Z[i] + h * n[i]")[0]
    assert mixed("Z[0]", 2) == [] and "model.sites" in refusals(sites=["spin-1/2"] * 5)[0]


@pytest.mark.parametrize(
    ("values", "term", "words"),
    [
        ([0, 1, 0, 2, 0, 3, 0, 4], "w[i] * Z[i]", "4 of its 8 entries are never used (counted from 0: 4–7)"),
        ([1, 2, 3, 4], "w[i] * X[i] * X[i+1]", "1 of its 4 entries is never used"),
        (np.arange(1, 6), "w[i+1] * Z[i]", "(counted from 0: 0)"),
        ("[0.1 * k for k in range(6)]", "w[i] * Z[i]", "2 of its 6"),
        (np.ones((5, 5)), "w[i][j] * Z[i] * Z[j]", "9 of its 25"),
        ([1, 2, 3, 0], "w[i] * X[i] * X[i+1]", None),
        ("[1 + k for k in range(L)]", "w[i] * X[i] * X[i+1]", None),
        (np.ones((4, 4)), "sum(w[k][m] * Z[k] * Z[m] for k in range(L) for m in range(k))", None),
        ([1, 2], "w[i % len(w)] * Z[i]", None),
        (np.eye(4), "op(w)[i, i+1]", None),
    ],
)
def test_entries_of_a_list_that_are_never_used(values, term, words):
    found = refusals(term, parameters={"w": values})
    assert [text.startswith("parameters.w: ") and words in text for text in found] == [True] * bool(words)


def test_an_intended_entry_is_solved_as_it_was_typed():
    typed = chain(f"{BOND} + h * Z[i]", intended="model.hamiltonian[0]")
    assert typed.fingerprint() == chain([BOND, "h * (Z[0] + Z[1] + Z[2])"]).fingerprint()


def test_a_suspect_observable_is_refused_before_the_run_and_after_it():
    observables = {"current": "i * (Sp[i] * Sm[i+1] - h.c.)", "dipole": "i * n[i]"}
    with pytest.raises(InputError, match=r'^observables.current: [^\n]*add "observables.current" to[^\n]*$'):
        solve_exact(chain(BOND, length=2), observables=observables)
    solution = solve_exact(chain(BOND, length=2, intended="observables.current"), observables=observables)
    with pytest.raises(InputError, match="√−1"):
        solution.expect("X[i] + i * Y[i]")
    with pytest.raises(InputError, match="is left out on site 1"):
        solution.expect("sum(Z[k] * Z[k+1] + X[k] for k in range(1))")
    meant = solve_exact(chain(length=2, intended="expect")).expect("X[i] + i * Z[i]")
    assert meant.re == pytest.approx([0, -1])


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("sigmax[i]", "write X[i]"),
        ("sigma_z[i+1]", "write Z[i+1]"),
        ("σy[0]", "write Y[0]"),
        ("sigmam(i)", "as in Sm[i]"),
        ("S_z[i]", "write Sz[i]"),
        ("X_i", "write X[i]"),
        ("Z0 * Z1", "write Z[0]"),
        ("X_{i+1}", "write X[i+1]"),
        ("S+[i] * S-[i+1]", "write Sp[i]"),
        ("sigma^-[i]", "write Sm[i]"),
        ("S^z[i]", "write Sz[i]"),
        (r"\sigma^x_i", "there is no LaTeX"),
        ("Sp[i] + hc", "as h.c."),
        ("X[-1]", "write 3, or L - 1"),
        ("X[k]", "the free indices are i and j"),
        ("X[i] @ X[i+1]", "with *, not @"),
        ("X[N-1]", "set N = ... under [parameters]"),
        ("I * Sp[i] + h.c.", "write √−1 as 1j"),
        ("2i * Sp[i] + h.c.", "write 2j"),
        ("e^(1j * phi) * Sp[i] + h.c.", "exp(...)"),
        ("kappa * Z[i]", "give it a value under [parameters]"),
        ("(Sp[i] - h.c.) / (2 * i)", "write 1j"),
        ("sqrt(0,5) * Z[i]", "a decimal point"),
        ("sqrt(g) * Z[i]", "[[model.dissipators]]"),
        ("i * (Sp[i] * Sm[i+1] - h.c.)", 'write "1j * (Sp[i] * Sm[i+1] - h.c.)"'),
        (op.sigmax[0], "write X"),
    ],
    ids=str,
)
def test_an_error_says_what_to_write(term, advice):
    with pytest.raises(InputError) as caught:
        chain(term)
    assert advice in str(caught.value) and "known: pi" not in str(caught.value)


@pytest.mark.parametrize("parameters", [{"L": 3}, {}])
def test_the_advice_on_a_long_range_term_works(parameters):
    with pytest.raises(InputError, match="division by zero") as caught:
        Model("spin-1/2", 3, hamiltonian="X[i] * X[j] / abs(i - j)**3", jumps="Sm[i]", parameters=parameters)
    advised = str(caught.value).splitlines()[0].partition("write ")[2]
    model = Model("spin-1/2", 3, hamiltonian=advised, jumps="Sm[i]", parameters=parameters)
    assert model.terms[0].expanded == ["X[0] X[1]", "0.125 X[0] X[2]", "X[1] X[2]"]


def bath(**changed):
    return Bath("X[0]", **{"amplitudes": [0.1], "rates": [1], "depth": 2} | changed)


@pytest.mark.parametrize(
    "call",
    [
        lambda: chain(jumps={"Sm[i]": 0.25}),
        lambda: chain({"X[i]": 0.5}),
        lambda: chain(jumps=[("Sm[i]", 0.25)]),
        lambda: chain(jumps=[{"Sm[i]": 0.25}]),
        lambda: chain(dissipators={"Sm[i]": 0.25}),
        lambda: chain(dissipators={"operators": {"Sm[0]": 1, "Sm[1]": 2}, "rates": 1}),
        lambda: chain(dissipators={"operators": {"Sm[0]", "Sm[1]"}, "rates": [1, 2]}),
        lambda: chain(dissipators={"operators": ["Sm[0]", "Sm[1]"], "rates": {0: 1, 1: 2}}),
        lambda: chain(sites={"spin-1/2": 4}),
        lambda: chain(baths={"X[0]": bath()}),
        lambda: chain(baths=bath(amplitudes={0.1: 1.0})),
        lambda: chain(baths=bath(rates="1")),
        lambda: chain(baths=bath(amplitudes=[0.1, 0.2], rates={3, 1})),
        lambda: chain(baths=bath(depth={1: 4})),
        lambda: chain(parameters={"w": {0: 0.5}}),
        lambda: chain("n[i]", "b[i]", "boson", 2, max_occupation={1: 3, 2: 5}),
        lambda: Model("spin-1/2", 2, jumps="Sm[i]", parameters=[("h", 1)]),
        lambda: chain(length=2).product_state({0: 1, 1: 1}),
        lambda: solve_exact(chain(length=2)).overlaps({0: 1, 1: 1}),
        lambda: solve_exact(chain(length=2)).overlaps({1, 0}),
        lambda: solve_exact(chain(length=2)).relaxation("Z[0]", [1], times={0: 1}),
        lambda: solve_exact(chain(length=2)).reduced_density_matrix({0: 1}),
        lambda: solve_exact(chain(length=2), observables={"z": {"Z[0]": 2}}),
        lambda: solve_exact(chain(length=2), sectors={0: 1}),
        lambda: solve_exact(chain(length=2), target={-1.0, 0.5}),
        lambda: gap_scaling({2: solve_exact(chain(length=2))}),
        lambda: Model.from_qutip(qutip.sigmaz(), {"decay": qutip.sigmam()}),
    ],
)
def test_a_container_whose_values_or_order_would_be_lost_is_refused(call):
    with pytest.raises(InputError):
        call()


def test_containers_that_lose_nothing_are_read():
    listed = chain(jumps=["Sm[i]", "Z[0]"]).fingerprint()
    for jumps in (
        {"Sm[i]", "Z[0]"},
        iter(["Sm[i]", "Z[0]"]),
        {1: "Sm[i]", 2: "Z[0]"}.values(),
        np.array(["Sm[i]", "Z[0]"]),
    ):
        assert chain(jumps=jumps).fingerprint() == listed
