"""Entanglement, moments and derived values, against dense matrices and closed forms."""

import pickle
from math import comb

import numpy as np
import pytest
from support.dense_measures import dense_state
from support.random_models import random_model

from clik_hpc import Bath, InputError, Model, op, open_run, solve, solve_exact

ISING = Model("spin-1/2", 4, hamiltonian=["Z[i]", "-X[i] * X[i+1]"], jumps="Sm[i]")
SWEPT = {"time_step": 0.1, "cores": 1}  # a time step takes a small model down the path of long ones
MOMENTS = {f"m{k}": f"(sum(X[k] for k in range(4)) / 4)**{k}" for k in (2, 4)}
BINDER = {"binder": "1 - m4 / (3 * m2**2)"}


def assert_within(found, truth, most=1e-3):
    assert found.converged and np.max(found.error) <= most
    assert np.all(np.abs(found - np.array(truth)) <= np.add(found.error, 1e-12))


@pytest.mark.parametrize(
    ("kind", "symmetry"),
    [("spin-1/2", "none"), ("fermion", "parity"), ("fermion-spin", "weak"), ("boson", "strong")],
)
def test_each_measure_by_each_method(kind, symmetry):
    model = random_model(3, kind, symmetry, 4, particles=2 if symmetry == "strong" else None).model
    exact = solve_exact(model, modes=0)
    known = dense_state(exact, model).everything()
    asked = {name: text for name, (text, _) in known.items()}
    declared, direct = solve_exact(model, modes=0, observables=asked), solve(model, modes=0, cores=1)
    for name, (text, truth) in known.items():
        for found in (declared.observables[name], exact.expect(text), direct.expect(text)):
            assert_within(found, truth, 1e-8)


def test_a_run_watches_them_and_its_store_gives_the_same(tmp_path):
    exact = solve_exact(ISING, modes=0, observables=MOMENTS, derived=BINDER)
    known = dense_state(exact, ISING).everything()
    asked = {name: text for name, (text, _) in known.items()} | MOMENTS
    run = solve(ISING, modes=0, observables=asked, derived=BINDER, directory=tmp_path / "run", **SWEPT)
    stored = open_run(tmp_path / "run")
    assert run.converged
    for name, (text, truth) in known.items():
        assert_within(run.observables[name], truth)
        assert np.allclose(stored.expect(text).error, run.observables[name].error, rtol=1e-5, atol=1e-13)
    assert_within(stored.derived["binder"], exact.derived["binder"])
    later = stored.derive(BINDER["binder"], **MOMENTS)
    assert (later.re, later.error) == pytest.approx((run.derived["binder"].re, run.derived["binder"].error))
    assert stored.mode(0).entropy(2) * np.log(2) == pytest.approx(known["operator"][1][1], abs=1e-4)


def test_the_papers_recipe_builds_its_state():
    pair = Model("spin-1/2", 2, hamiltonian=["Z[i]", "X[0] * X[1]"], jumps="Sm[i]")
    asked = {"observables": {"p": "purity()", "n": "negativity([0], [1])"}, "derived": {"s": "-log(p)"}}
    exact, found = solve_exact(pair, modes=0, **asked), solve(pair, modes=0, recipe="paper", cores=1, **asked)
    for name in "pns":
        assert_within(found.expect(name), exact.expect(name))


def test_a_hierarchy_is_no_part_of_the_state():
    baths = Bath("Z[1]", amplitudes=[0.2], rates=[1.0], depth=2)
    terms = {"hamiltonian": ["X[i]", "Z[i] * Z[i+1]"], "jumps": "Sm[i]", "intended": "model.baths[0].depth"}
    model = Model("spin-1/2", 4, baths=baths, **terms)
    exact, direct = solve_exact(model, modes=0), solve(model, modes=0, cores=1)
    for text, truth in dense_state(exact, model).everything().values():
        assert_within(exact.expect(text), truth, 1e-8)
        assert_within(direct.expect(text), truth, 1e-8)
    assert direct.expect(MOMENTS["m4"]).re == pytest.approx(exact.expect(MOMENTS["m4"]).re)


@pytest.mark.parametrize(
    ("kind", "symmetry", "down", "up"),
    [("spin-1/2", "none", "Sm", "Sp"), ("fermion", "parity", "c", "cdag"), ("boson", "strong", "b", "bdag")],
)
def test_a_product_of_sums_is_its_expansion(kind, symmetry, down, up):
    model = random_model(1, kind, symmetry, 4, particles=2 if symmetry == "strong" else None).model
    lower = sum((1 + 0.5j * k) * getattr(op, down)[k] for k in range(4))
    hops = sum(getattr(op, up)[k] * getattr(op, down)[k + 1] for k in range(3)).plus_hc() + 0.3
    products = [lower * hops * lower.dag(), (hops**3 - 2 * op.n[1] * hops**3).dag() * (1 + op.n[0]), hops**4]
    assert not any(type(each) is type(hops) for each in products)
    expanded = [type(hops)(each.terms) for each in pickle.loads(pickle.dumps(products))]
    exact, direct = solve_exact(model, modes=0), solve(model, modes=0, cores=1)
    truth = exact.expect(expanded)
    assert_within(exact.expect(products), truth, 1e-7)
    assert_within(direct.expect(products), truth, 1e-7)
    assert [exact.expect(each).hermitian for each in products] == [True, False, True]


def test_a_power_has_one_channel_for_each_factor():
    model = Model("spin-1/2", 300, jumps="Sm[i]")
    ((_, tensors),) = model.measured("(sum(Z[k] for k in range(300)) / 300)**8").entries[0]
    assert max(tensor.shape[2] for tensor in tensors.values()) == 9


def test_a_moment_relaxes_in_every_sector_that_it_sees():
    solution, spins = solve_exact(ISING), sum(op.X[k] + op.Z[k] for k in range(4))
    curves = [
        solution.relaxation(each, [[1, 2]], times=[0.7]).re
        for each in (spins**3, type(spins)((spins**3).terms))
    ]
    assert curves[0] == pytest.approx(np.array(curves[1]))


def test_the_run_goes_on_until_a_derived_value_meets_the_tolerance():
    asked = {"observables": {"n": "n[i]"}, "derived": {"magnified": "1e4 * (n[0] - n[1])"}, "modes": 0}
    assert_within(
        solve(ISING, **asked, **SWEPT).derived["magnified"], solve_exact(ISING, **asked).expect("magnified")
    )


def test_what_two_parts_share_counts_once():
    asked = {"both": "n[0] + n[1]", "first": "n[0]", "second": "n[1]", "again": "2 * n[0]"}
    derived = {"difference": "both - first", "ratio": "again / first"}
    run = solve(ISING, modes=0, observables=asked, derived=derived, **SWEPT)
    naive = run.observables["both"].error + run.observables["first"].error
    assert 0.5 * run.observables["second"].error < run.derived["difference"].error < 0.5 * naive
    assert run.derived["ratio"].re == pytest.approx(2) and run.derived["ratio"].error < 1e-3 * naive


def test_entries_pair_up_and_take_the_indices_of_their_observable():
    model = Model("spin-1/2", 3, hamiltonian=["X[i]", "Z[i] * Z[i+1]"], jumps="Sm[i]", parameters={"a": 2})
    asked = {"n": "n[i]", "pairs": "n[i] * n[j]", "bond": "n[i-1] * n[i]", "s": "Sm[0]"}
    derived = {"g2": "pairs / (n[i] * n[j])", "near": "bond - n[i-1] * n[i]", "phase": "s / abs(s)"}
    derived["total"] = "a * sum(g2[k][k] for k in range(3))"
    found = solve_exact(model, modes=0, observables=asked, derived=derived)
    n, pairs, bond, s = (np.array(found.observables[name]) for name in asked)
    truths = [pairs / np.outer(n, n), bond - n[:-1] * n[1:], s / abs(s), 2 * np.sum(1 / n)]
    for name, truth in zip(derived, truths, strict=True):
        assert_within(found.derived[name], truth, 1e-9)
    assert found.derived["near"].indices == [[1], [2]] and not found.derived["phase"].hermitian


def test_a_division_by_zero_has_no_value():
    with pytest.warns(RuntimeWarning, match="derived.ratio has no value"):
        found = solve_exact(ISING, observables={"x": "X[0]", "z": "Z[0]"}, derived={"ratio": "z / x"})
    assert not found.converged and not found.derived


def test_cuts_rise_for_measures_and_derived_values():
    mean = 0.1  # thermal
    warm = Model("boson", 1, jumps=[f"sqrt({1 + mean}) * b[0]", f"sqrt({mean}) * bdag[0]"])
    asked = {"n": "n[0]", "triples": "bdag[0]**3 * b[0]**3", "entropy": "entropy([0])", "purity": "purity()"}
    found = solve_exact(warm, modes=0, observables=asked, derived={"g3": "triples / n**3"})
    assert_within(found.derived["g3"], 6)
    assert_within(found.observables["purity"], 1 / (1 + 2 * mean))
    assert_within(found.observables["entropy"], (1 + mean) * np.log1p(mean) - mean * np.log(mean))


@pytest.mark.parametrize("length", [3, 12])
def test_a_low_cut_counts_in_each_error(length):
    mean = 0.1  # the total count is negative binomial
    jumps = [f"sqrt({1 + mean}) * b[i]", f"sqrt({mean}) * bdag[i]"]
    model, counts = Model("boson", length, jumps=jumps, max_occupation=2), range(60)
    weights = np.array([comb(k + length - 1, k) * mean**k / (1 + mean) ** (k + length) for k in counts])
    known = {
        "purity()": (1 + 2 * mean) ** -length,
        "entropy([0, 1])": 2 * ((1 + mean) * np.log1p(mean) - mean * np.log(mean)),
        f"(sum(n[k] for k in range({length})) / {length})**4": weights @ (np.array(counts) / length) ** 4,
    }
    with pytest.warns(RuntimeWarning, match="too low"):
        found = solve(model, modes=0, tolerance=1e-5, cores=1, observables={text: text for text in known})
    for text, truth in known.items():
        assert 1e-5 < abs(found.observables[text] - truth) < found.observables[text].error


@pytest.mark.parametrize(
    ("observable", "derived", "message"),
    [
        ("entropy([4])", None, "site 4 is out of range"),
        ("entropy(range(10**9))", None, "site 4 is out of range"),
        ("entropy([])", None, "is empty"),
        ("entropy([0.5])", None, "whole number"),
        ("entropy(Z[0])", None, "takes sites"),
        ("negativity([0])", None, r"write negativity\(\[i\]"),
        ("negativity([0, 1], [1])", None, "site 1 is named twice"),
        ("mutual_information([i], [j])", None, "Fix one of the sites"),
        ("operator_entanglement(3)", None, "no bond after site 3"),
        ("-log(purity())", None, r"use its name in \[derived\]"),
        ("purty()", None, "did you mean"),
        ("(1e20 * (Z[0] + Z[1]))**20", None, "add up to more than"),
        (["purity()", "Z[0]"], None, "not both"),
        ("Z[i]", "y + 1", "derived.d: unknown name 'y'"),
        ("Z[i]", "3", "names no observable"),
        ("Z[i]", "a[4]", "has no entry"),
        ("Z[i]", "a[0][0]", "takes 1 ind"),
        ("Z[i]", "a * bonds", "do not pair up"),
        ("Z[i]", "a[bonds[0]]", "cannot stand in an index"),
        ("Z[i]", "max(a, 0)", "cannot stand here"),
        ("Z[i]", "a**1/2", "takes the first power"),
        ("Z[i]", 2, "in quotes"),
    ],
)
def test_mistakes_are_named(observable, derived, message):
    with pytest.raises(InputError, match=message):
        solve(
            ISING, observables={"a": observable, "bonds": "Z[i] * Z[i+1]"}, derived=derived and {"d": derived}
        )


def test_limits_and_analyses_refuse():
    with pytest.raises(InputError, match="limit of 1,024"):
        Model("spin-1/2", 12, jumps="Sm[i]").observable("entropy(range(11))")
    with pytest.raises(InputError, match="needs an operator"):
        solve_exact(ISING).relaxation("purity()", [0])
