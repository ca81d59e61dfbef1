"""What is proved about the number of steady states, against the kernel of QuTiP's Liouvillian."""

from collections import Counter
from math import prod

import numpy as np
import pytest
from support.dense_truth import count_steady_states

from clik_hpc import InputError, Model, Site, op
from clik_hpc.models.uniqueness import steady_states

pytestmark = pytest.mark.filterwarnings("ignore::clik_hpc.ModelWarning")

LADDERS = {
    "fermion": [("c", "cdag")],
    "boson": [("b", "bdag")],
    "electron": [("cup", "cdagup"), ("cdn", "cdagdn")],
}
CHAINS = [  # the sites, and the length without and with a fixed total
    (["spin-1/2"], 4, 5),
    (["spin-1/2"], 3, 4),
    (["fermion"], 4, 5),
    (["fermion"], 3, 4),
    (["spin-1"], 2, 3),
    (["boson"], 2, 3),
    (["electron"], 2, 2),
    (["spin-1/2", "boson"], 3, 3),
    (["fermion", "spin-1/2"], 4, 4),
]


def prove_uniqueness(model):
    return steady_states(model).unique


def sparse_model(seed):
    """A few terms with simple coefficients, so that symmetries and dark states are common."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    cell, *lengths = CHAINS[seed % len(CHAINS)]
    fixed, ring = rng.random() < 0.3, rng.random() < 0.25
    length = lengths[fixed]
    sites = [cell[k % len(cell)] for k in range(length)]
    bonds = [(k, (k + 1) % length) for k in range(length - (not ring))]

    def terms(forms):
        form, phase, scale = pick(forms), pick(["1", "1", "(-1)", "1j"]), pick([1, 1, 0.5, 2])
        every = [*bonds, *[(length - 1, length - 2)] * ("j]" not in form and not ring)]
        mode, other = rng.integers(2, size=2)
        for i, j in pick([every, every, every[:1], every[-1:], [every[0], every[-1]], [pick(every)]]):
            (a, A), (b, B) = (
                (own := LADDERS.get(sites[k], [("Sm", "Sp")]))[m % len(own)]
                for k, m in ((i, mode), (j, other))
            )
            text = form.format(a=a, A=A, b=b, B=B, p=phase).replace("[i]", f"[{i}]").replace("[j]", f"[{j}]")
            yield f"{scale} * ({text})"

    coherent = ["{p} * {A}[i] * {b}[j]"] * 4 + ["n[i]", "n[i] * n[j]"]
    jumps = ["n[i]", "n[i]", "{A}[i] * {b}[j]", "{B}[j] * {a}[i]", "n[i] + {p} * n[j]"]
    jumps += ["({A}[i] + {B}[j]) * ({a}[i] - {b}[j])", "({A}[i] + {p} * {B}[j]) * ({a}[i] - {b}[j])"]
    if not fixed:
        coherent += ["{p} * {a}[i]", "{p} * {a}[i] * {b}[j]", "{a}[i] * n[j]", "({a}[i] + {A}[i]) * {b}[j]"]
        jumps += ["{a}[i]"] * 5 + ["{A}[i]"] * 3 + ["{a}[i] + {p} * {b}[j]", "{a}[i] + {p} * {A}[i]"]
        jumps += ["{a}[i] * {b}[j]", "{a}[i] * n[j]", "{a}[i] * (1 - n[j])", "{a}[i] - 1"]
    hamiltonian = [f"{term} + h.c." for _ in range(rng.integers(4)) for term in terms(coherent)]
    groups = [[*terms(jumps)] for _ in range(rng.integers(1, 4))]
    options = {"jumps": [jump for group in groups[1:] for jump in group]}
    match pick(["apart"] * 4 + ["summed", "matrix"]):
        case "apart":
            options["jumps"] += groups[0]
        case "summed":
            options["jumps"].append(" + ".join(groups[0]))
        case "matrix":
            root = rng.integers(-1, 2, (len(groups[0]), rng.integers(1, 5))) * pick([1, 1j]) + 1
            options["dissipators"] = {"operators": groups[0], "rates": (root @ root.conj().T).tolist()}
    if fixed:
        options["particles"] = pick([1, 2, 2, *[{"nup": 1, "ndn": 1}] * 4 * (cell == ["electron"])])
    elif "boson" in cell:
        options["max_occupation"] = 2
    return Model(sites, length, hamiltonian=hamiltonian, **options)


def turned_model(seed):
    """A sparse model of spins with each site rotated at random, so that its zeros are only rounding."""
    model, rng = sparse_model(len(CHAINS) * seed + 1), np.random.default_rng(seed)
    turns = np.linalg.qr(rng.normal(size=(model.length, 2, 2)) + 1j * rng.normal(size=(model.length, 2, 2)))[
        0
    ]

    def factor(site, symbol, adjoint):
        matrix = model.sites[site].matrix(((symbol, adjoint),))
        return op(turns[site] @ matrix @ turns[site].conj().T)[site]

    def turned(operator):
        return sum(prod((factor(*f) for f in own), start=value) for own, value in operator.terms.items())

    jumps = [turned(partner) for _, partner in model.pairs]
    return Model("spin-1/2", model.length, hamiltonian=[turned(model.hamiltonian)], jumps=jumps)


def outcomes(seeds, make=sparse_model):
    """How often each pair of a verdict and the truth occurs. A wrong verdict fails."""
    found = Counter()
    for seed in seeds:
        try:
            model = make(seed)
            model.check_steady_state()
        except InputError:  # such as a term of odd fermion parity
            continue
        verdict, unique = steady_states(model), count_steady_states(model) == 1
        assert verdict.unique in (None, unique), (seed, verdict)
        found[verdict.unique, unique] += 1
    return found


def test_no_verdict_on_a_random_model_is_wrong_and_most_get_one():
    found = outcomes(range(180))
    assert found[True, True] > max(40, 2 * found[None, True]), found
    assert found[False, False] > max(40, 4 * found[None, False]), found


def test_rounding_in_rotated_frames_makes_no_verdict_wrong():
    found = outcomes(range(20), turned_model)
    assert found[True, True] > 3 and found[None, False] + found[False, False] > 5, found


def spins(hamiltonian, jumps, **options):
    return {"sites": "spin-1/2", "hamiltonian": hamiltonian, "jumps": jumps, **options}


HOP = "Sp[i] * Sm[i+1] + h.c."
RING = "Sp[i] * Sm[(i+1) % L] + h.c."
XXZ = [HOP, "0.7 * Z[i] * Z[i+1]"]
HEISENBERG = "(1 + i) * (Sx[i] * Sx[i+1] + Sy[i] * Sy[i+1] + Sz[i] * Sz[i+1])"
LOCKING = "(bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"
HUBBARD = ["cdagup[i] * cup[i+1] + cdagdn[i] * cdn[i+1] + h.c.", "(1 + i) * nup[i] * ndn[i]"]
ELECTRONS = {"sites": "electron", "hamiltonian": HUBBARD, "particles": {"nup": 1, "ndn": 1}}
LAMBDA = Site({"a": [[0, 0, 1], [0, 0, 0], [0, 0, 0]], "b": [[0, 0, 0], [0, 0, 1], [0, 0, 0]]})
ONE = {  # each with a length at which QuTiP can check it
    "loss everywhere": (4, spins(["X[i]", "Z[i] * Z[i+1]"], "Sm[i]")),
    "loss along x": (4, spins("Z[i] * Z[i+1]", "Z[i] - 1j * Y[i]")),
    "XXZ between a source and a sink": (4, spins(XXZ, ["Sp[0]", "Sm[L-1]"])),
    "XXZ with one sink": (4, spins(XXZ, "Sm[0]")),
    "Ising with a bath at one end": (4, spins(["X[i] * X[i+1]", "0.6 * Z[i]"], ["Sm[0]", "0.5 * Sp[0]"])),
    "a driven end": (4, spins([HOP, "0.1 * X[0]"], "Sm[0]")),
    "Kitaev": (
        4,
        {
            "sites": "fermion",
            "hamiltonian": ["(cdag[i] + 0.4 * c[i]) * c[i+1] + h.c."],
            "jumps": ["c[0]", "cdag[0]"],
        },
    ),
    "open TASEP": (4, spins([], ["Sp[0]", "Sp[i+1] * Sm[i]", "Sm[L-1]"])),
    "dephasing": (5, spins(XXZ, "Z[i]", particles="L // 2")),
    "dephasing at one end": (5, spins(HOP, "n[0]", particles="L // 2")),
    "closed ASEP": (5, spins([], ["Sp[i+1] * Sm[i]", "0.5 * Sp[i] * Sm[i+1]"], particles="L // 2")),
    "closed TASEP": (5, spins([], ["Sp[i+1] * Sm[i]", "n[i]"], particles="L // 2")),
    "Hubbard": (3, ELECTRONS | {"jumps": ["nup[i]", "ndn[i]"]}),
    "locked bosons, odd": (3, {"sites": "boson", "particles": 3, "jumps": LOCKING}),
    "locked bosons, even": (
        4,
        {"sites": "boson", "particles": 3, "jumps": LOCKING, "hamiltonian": "n[i]**2"},
    ),
    "a matrix of rates": (
        4,
        spins(
            "X[i]",
            [],
            dissipators={
                "operators": "Sm[i]",
                "rates": "[[0.5**abs(a - b) for a in range(L)] for b in range(L)]",
            },
        ),
    ),
}
SEVERAL = {
    "total of ndn": (2, ELECTRONS | {"jumps": "nup[i]", "particles": {"nup": 1}}),
    "reflecting the chain": (3, spins(XXZ, ["Sp[L//2]", "Sm[L//2]"])),
    "reflecting the ring": (4, spins([RING, "X[i]"], "Sm[1]")),
    "translating": (4, spins(["1j * Sp[i] * Sm[(i+1) % L] + h.c.", "X[i]"], "sum(Sm[k] for k in range(L))")),
    "exchanging sites": (4, spins(["X[i]", "Z[2] * Z[i]", "Z[3]"], ["Sm[0] + Sm[1]", "Sm[i+2]"])),
    "flipping": (4, spins(["(1 + i) * X[i]"], "Z[i] * Z[i+1]")),
    "reflecting the chain and flipping": (
        4,
        spins(XXZ, ["Sp[0] * Sm[L-1]", "Sm[0] * Sp[L-1]"], particles="L // 2"),
    ),
    "total spin": (4, spins([HEISENBERG, "X[i]"], "sum(Sm[k] for k in range(L))")),
    "conserve the total spin": (3, ELECTRONS | {"jumps": "n[i]"}),
    "X[0] commutes": (3, spins(["X[i]", "X[0] * Z[1]"], "Sm[i+1]")),
    "two sets of levels": (2, {"sites": LAMBDA, "jumps": ["a[i]", "b[i]"]}),
    "into or out of": (4, spins([], ["(1 + i) * Sm[i] * n[i+1]", "n[i] * Sm[i+1]"])),
    "sets of configurations": (
        4,
        spins([], ["Sm[i] * (1 - n[i+1])", "(1 - n[i]) * Sm[i+1]", "Sp[i] * n[i+1]"]),
    ),
    "dark state": (4, spins([RING, "(1 + i) * n[i] * n[i+1]"], "Sm[0]")),
}


def build(length, options):
    return Model(length=length, parameters={"L": length}, **options)


@pytest.mark.parametrize("name", ONE)
def test_one_steady_state_is_proved_at_any_length(name):
    length, options = ONE[name]
    assert count_steady_states(build(length, options)) == 1
    assert prove_uniqueness(build(length, options)) and prove_uniqueness(build(length + 36, options))


@pytest.mark.parametrize("reason", SEVERAL)
def test_several_steady_states_are_proved_at_any_length(reason):
    length, options = SEVERAL[reason]
    assert count_steady_states(build(length, options)) > 1
    verdict = steady_states(build(length + 20, options))
    assert verdict.unique is False and reason in verdict.reason
    assert prove_uniqueness(build(length, options)) is False


def test_a_weak_term_counts_beside_strong_ones():
    assert prove_uniqueness(build(9, spins([HOP, "1e4 * Z[i]"], "1e-3 * Sm[0]")))
    assert prove_uniqueness(build(9, spins("10**(-i) * (Sp[i] * Sm[i+1] + h.c.)", "Sm[0]")))
    assert prove_uniqueness(build(9, spins([*XXZ, "1e-10 * Z[0]"], ["Sp[4]", "Sm[4]"]))) is None
    assert prove_uniqueness(build(2, spins("1e9 * X[0] * X[1]", ["Z[i]", "1e-3 * Sm[0]"]))) is not False


def test_a_term_that_may_be_rounding_proves_nothing():
    hamiltonian = "(0.1 * i - 0.3 + 1e-17) * (Sp[i] * Sm[i+1] + h.c.)"
    assert prove_uniqueness(build(9, spins(hamiltonian, "Sm[0]"))) is None


def test_an_edge_state_that_decays_through_its_tail_is_not_dark():
    hamiltonian = [
        "0.01**(1 - i % 2) * (Sp[i] * Sm[i+1] + h.c.)",
        "0.1 * Sp[L-2] * Sm[L-5] + h.c.",
    ]
    assert prove_uniqueness(build(31, spins([*hamiltonian, "0.3 * n[0]"], "Sm[L-2]"))) is not False


def test_a_second_steady_operator_of_odd_fermion_parity_does_not_count():
    model = Model("fermion", 1, jumps="c[0] + cdag[0]")
    assert count_steady_states(model) == 1 and prove_uniqueness(model) is not False


def test_nothing_is_proved_with_a_negative_rate():
    model = Model("spin-1/2", 2, jumps="Sm[i]", dissipators={"operators": "Z[i]", "rates": -0.25})
    assert prove_uniqueness(model) is None
