"""A store knows its model by a fingerprint: any edit of a term changes it, and no respelling does."""

import numpy as np
import pytest
import qutip

from clik_hpc import Bath, Model

ATOMS = {"omega": 2.7e15, "detuning": 0.0, "drive": 1e3, "hop": 50.0, "gamma": 1e4, "dephasing": 1e-3}


def atoms(**changes):
    """In SI units."""
    return Model(
        "spin-1/2",
        2,
        hamiltonian=[
            "omega / 2 * Z[i]",
            "detuning / 2 * Z[1]",
            "drive * X[0]",
            "hop * (Sp[0] * Sm[1] + h.c.)",
        ],
        jumps=["sqrt(gamma) * Sm[i]", "sqrt(500) * Sp[0]", "sqrt(dephasing) * Z[1]"],
        parameters=ATOMS | changes,
    )


@pytest.mark.parametrize("name", ATOMS)
def test_a_small_term_counts_beside_a_huge_one(name):
    assert atoms(**{name: ATOMS[name] * (1 + 1e-9) or 2.0}).fingerprint() != atoms().fingerprint()


@pytest.mark.parametrize(
    ("kind", "key", "term"),
    [
        ("spin-1/2", "jumps", "sqrt(x) * Sp[37]"),
        ("spin-1/2", "jumps", "1e-9 * sqrt(x) * Sp[3] * Sm[4]"),
        ("spin-1/2", "hamiltonian", "x * n[50] * n[51]"),
        ("spin-1/2", "hamiltonian", "1e-18 * x * (Sp[50] * Sm[52] + h.c.)"),
        ("fermion", "hamiltonian", "x * (cdag[0] * c[59] + h.c.)"),
        ("fermion", "jumps", "sqrt(x) * cdag[58]"),
    ],
)
def test_one_term_of_a_long_chain_counts(kind, key, term):
    def chain(x):
        up, down = ("Sp", "Sm") if kind == "spin-1/2" else ("cdag", "c")
        terms = {"hamiltonian": [f"{up}[i] * {down}[i+1] + h.c.", "n[i] * n[i+1]"], "jumps": [f"{down}[i]"]}
        return Model(kind, 60, **terms | {key: [*terms[key], term]}, parameters={"x": x}).fingerprint()

    assert chain(0.7) != chain(0.7 * (1 + 1e-9))


def test_where_a_far_term_acts_counts():
    terms = [f"X[{a}] * Y[{b}] * X[19]" for a, b in [(0, 9), (1, 9), (1, 10), (0, 10)]]
    terms += [f"X[{a}] * X[19]" for a in (0, 1)]
    assert len({Model("spin-1/2", 20, hamiltonian=t, jumps="Sm[i]").fingerprint() for t in terms}) == 6


def test_a_bath_counts():
    def coupled(amplitude, rate):
        bath = Bath("X[0]", amplitudes=[amplitude], rates=[rate], depth=3)
        return Model("spin-1/2", 1, hamiltonian="1e12 * Z[0]", baths=bath)

    variants = [(0.1, 1), (0.1 + 1e-10, 1), (0.1, 1 + 1e-9), (0.1, 1 + 1e-9j)]
    assert len({coupled(*exponent).fingerprint() for exponent in variants}) == 4


@pytest.mark.parametrize("seed", range(12))
def test_a_respelling_is_the_same_model(seed):
    rng = np.random.default_rng(seed)
    h, j, k, g, d = rng.uniform(0.1, 2, 5) * [1, 1, 1, 1, 1e-3] * 10.0 ** rng.integers(-9, 9)
    values = {"h": h, "j": j, "k": k, "g": g, "d": d}
    hamiltonian = ["h * (1 + i) * Z[i]", "j * (X[i] * X[i+1] + Y[i] * Y[i+1])", "k * Z[0] * Z[2]"]
    jumps = ["sqrt(g) * (Sm[i] + 0.3j * Sm[i+1])", "sqrt(d) * Z[i]"]

    def model(**terms):
        return Model("spin-1/2", 3, **{"hamiltonian": hamiltonian, "jumps": jumps} | terms, parameters=values)

    rates = [{"operators": "Sm[i] + 0.3j * Sm[i+1]", "rates": "g"}, {"operators": "n[i]", "rates": "4 * d"}]
    in_n = [
        "2 * h * (1 + i) * n[i]",
        "2 * j * (Sp[i] * Sm[i+1] + h.c.)",
        "k * (2 * n[0] - 1) * (2 * n[2] - 1)",
    ]
    whole = model().to_qutip()
    spellings = [
        model(),
        model(hamiltonian=hamiltonian[::-1], jumps=jumps[::-1]),
        model(jumps=[], dissipators=rates),
        model(hamiltonian=in_n),
        Model.from_qutip(whole.hamiltonian, [np.exp(0.4j) * jump for jump in whole.jumps]),
    ]
    assert len({each.fingerprint() for each in spellings}) == 1


def test_a_respelling_in_si_units_is_the_same_model():
    written = Model(
        "spin-1/2", 1, hamiltonian="2.7e15 / 2 * Z[0]", jumps=["100 * Sm[0]", "sqrt(500) * Sp[0]"]
    )
    rates = {"operators": ["Sp[0]", "Sm[0]"], "rates": [500, 1e4]}
    spellings = [
        Model("spin-1/2", 1, hamiltonian="2.7e15 * n[0]", dissipators=rates),
        Model.from_qutip(1.35e15 * qutip.sigmaz(), [500**0.5 * qutip.sigmap(), 100 * qutip.sigmam()]),
    ]
    assert {each.fingerprint() for each in spellings} == {written.fingerprint()}


def test_the_fingerprint_is_the_one_that_stores_hold():
    """Changing it needs a migration."""
    model = Model("spin-1/2", 3, hamiltonian=["X[i] * X[i+1]", "0.8 * Z[i]"], jumps="Sm[i]")
    assert model.fingerprint() == "ac6c9a3a888c4cc483499a6c5268b827"
