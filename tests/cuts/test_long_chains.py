"""What the mean field and short pieces say of a chain that is too long to be solved at a higher cut."""

import numpy as np
import pytest

from clik_hpc import Model
from clik_hpc.cuts import pieces
from clik_hpc.cuts.choice import Wanted, choose, fused_entries
from clik_hpc.cuts.effect import Effect
from clik_hpc.cuts.pieces import Study
from clik_hpc.exact.solve import solve_exact
from clik_hpc.job.point import Point

CUT = "model.max_occupation"


@pytest.mark.parametrize("seed", range(8))
def test_the_bright_branch_of_a_kerr_cavity_is_found_however_high_and_narrow(seed):
    rng = np.random.default_rng(seed)
    detuning, n = 10 ** rng.uniform(0.7, 3), 10 ** rng.uniform(1, 5)
    kerr, drive = detuning / n, np.sqrt(n) * rng.uniform(0.55, 0.3 * detuning)
    terms = f"{-detuning} * n[0] + {kerr / 2} * bdag[0]**2 * b[0]**2 + {drive} * (b[0] + h.c.)"
    roots = np.roots([kerr**2, -2 * detuning * kerr, detuning**2 + 0.25, -(drive**2)])
    found = Study(Model("boson", 1, max_occupation=4, hamiltonian=terms, jumps="b[0]")).occupation[0]
    assert found == pytest.approx(roots.real.max(), rel=0.2 / detuning + np.ptp(np.sort(roots.real)[1:]) / n)


def test_a_bright_state_that_only_the_hopping_brings_into_resonance_is_found():
    terms = ["-8 * (bdag[i+1] * b[i] + h.c.)", "n[i] + 0.25 * bdag[i]**2 * b[i]**2", "4 * (b[i] + h.c.)"]
    chain = Study(Model("boson", 20, max_occupation=4, hamiltonian=terms, jumps="b[i]"))
    alone = Study(Model("boson", 1, max_occupation=4, hamiltonian=terms[1:], jumps="b[i]"))
    assert chain.occupation[10] > 25 and alone.occupation[0] < 4
    assert Effect(chain, chain.system.levels({CUT: [4] * 20})).state(1e-3) > 1


def test_pieces_choose_the_cut_of_warm_bosons_and_alike_ones_share_their_trials():
    model = Model("boson", 60, hamiltonian="bdag[i+1] * b[i] + h.c.", jumps=["b[i]", "sqrt(0.1) * bdag[i]"])
    cuts = choose(model, Wanted(0, 1e-3, {"n": model.observable("n[i]")}), {})[CUT]
    (cut,) = set(cuts)
    weights = 0.1 ** np.arange(cut + 1)
    missed = 1 / 9 - weights @ np.arange(cut + 1) / weights.sum()
    assert 1e-7 < missed < 2.5e-4 and len(pieces.study_of(model)._like) <= 3


@pytest.mark.parametrize("ends_only", [False, True])
def test_the_error_from_pieces_covers_a_linear_chain_but_not_by_far(ends_only, monkeypatch):
    monkeypatch.setattr(pieces, "WHOLE_WORK", 1e6)
    monkeypatch.setattr(pieces, "_LIGHT_WORK", 1e6)
    monkeypatch.setattr(pieces, "PIECE_WORK", 1e4)
    losses = np.array([1, not ends_only, 1])
    terms = {
        "hamiltonian": ["0.6 * (bdag[i+1] * b[i] + h.c.)", "0.2 * (b[0] + h.c.)"],
        "jumps": "g[i] * b[i]",
    }
    model = Model("boson", 3, max_occupation=2, parameters={"g": 1.0 * losses}, **terms)
    alpha = np.linalg.solve(-0.6j * (np.eye(3, k=1) + np.eye(3, k=-1)) - np.diag(losses) / 2, [0.2j, 0, 0])
    missed = np.abs(solve_exact(model, modes=0, observables={"b": "b[i]"}).observables["b"][:] - alpha)
    study = Study(model)
    effect = Effect(study, study.system.levels(model.cuts))
    errors = effect.observable(fused_entries(model, model.observable("b[i]")), 1e-3)
    assert [piece.positions for piece in effect.pieces] == [(0,), (1,), (2,)]
    assert np.all(missed <= errors) and errors.max() < 100 * missed.max()


def test_pieces_with_their_share_of_the_particles_cover_a_cut_below_the_total(monkeypatch):
    monkeypatch.setattr(pieces, "WHOLE_WORK", 1e6)
    monkeypatch.setattr(pieces, "PIECE_WORK", 1e5)
    terms = {
        "hamiltonian": "bdag[i+1] * b[i] + h.c.",
        "jumps": ["bdag[i+1] * b[i]", "0.7 * bdag[i] * b[i+1]"],
    }
    model, whole = (Model("boson", 5, particles=3, max_occupation=cut, **terms) for cut in (2, None))
    found = Point(model, observables={"n": model.observable("n[i]")}).solved_exactly()[1]
    truth = solve_exact(whole, observables={"n": "n[i]"})
    assert not found.converged and not Effect(Study(model), dict.fromkeys(range(5), 2)).is_whole
    assert 0.01 < abs(found.gap - truth.gap) <= found.gap.error
    assert np.all(
        np.abs(found.observables["n"][:] - truth.observables["n"][:]) <= found.observables["n"].error
    )
