import gc
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import quimb.tensor as qtn
import qutip
from support.runs import users_cluster

import clik_hpc as clik
from clik_hpc._api.options import Options
from clik_hpc.contract.settings import Solver
from clik_hpc.job.load import Job
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.pipeline.run import run
from clik_hpc.questions import further

op = clik.op
HOP, FIELDS, LOSS, GAIN = 0.8 + 0.3j, (0.2, -0.5), 0.9, 0.35
PLUS = qutip.ket2dm((qutip.basis(2, 0) + 1j * qutip.basis(2, 1)).unit())


@pytest.fixture(scope="module")
def model():
    """A weak U(1), so that modes and states lie in several sectors."""
    hamiltonian = [(HOP * op.Sp[0] * op.Sm[1]).plus_hc(), *(h * op.Z[i] for i, h in enumerate(FIELDS))]
    hamiltonian.append(0.3 * op.Z[0] * op.Z[1])
    return clik.Model("spin-1/2", 2, hamiltonian=hamiltonian, jumps=[LOSS * op.Sm[0], GAIN * op.Sp[1]])


@pytest.fixture(scope="module")
def liouvillian():
    def at(site, operator):
        return qutip.expand_operator(operator, [2, 2], site)

    hop = HOP * at(0, qutip.sigmap()) * at(1, qutip.sigmam())
    z = [at(site, qutip.sigmaz()) for site in range(2)]
    hamiltonian = hop + hop.dag() + FIELDS[0] * z[0] + FIELDS[1] * z[1] + 0.3 * z[0] * z[1]
    return qutip.liouvillian(hamiltonian, [LOSS * at(0, qutip.sigmam()), GAIN * at(1, qutip.sigmap())])


@pytest.fixture(scope="module")
def solved(model, tmp_path_factory):
    directory = tmp_path_factory.mktemp("solved")
    return clik.solve(
        model, modes=3, tolerance=1e-6, observables={"z": "Z[i]"}, directory=directory
    ), directory


@pytest.fixture(scope="module", params=["solve", "solve_exact"])
def solution(request, model, solved):
    if request.param == "solve":
        return solved[0]
    return clik.solve_exact(model, modes=3, observables={"z": "Z[i]"})


def as_matrix(state):
    vector = np.asarray(state.to_dense())
    return qutip.Qobj(vector.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4), dims=[[2, 2]] * 2)


def product(*matrices):
    return qtn.MPS_product_state([matrix.full().ravel() for matrix in matrices])


def test_the_spectrum_and_the_steady_state_are_qutips(solution, liouvillian):
    steady = qutip.steadystate(liouvillian)
    assert isinstance(solution, clik.Solution)
    assert solution.converged
    assert solution.gap.value == pytest.approx(-np.sort(liouvillian.eigenenergies().real)[-2], rel=1e-6)
    assert (solution.to_qutip() - steady).norm() < 1e-5
    assert solution.observables["z"].re[0] == pytest.approx(
        qutip.expect(qutip.sigmaz(), steady.ptrace(0)), abs=1e-6
    )


def test_modes_come_out_biorthonormal_as_quimb_states(solved, liouvillian):
    solution = solved[0]
    assert as_matrix(solution.mode(0)).tr() == pytest.approx(1)
    for k, mode in enumerate(solution.modes):
        right, left = solution.mode(k), solution.mode(k, side="left")
        assert left.H @ right == pytest.approx(1, abs=1e-5)
        assert (liouvillian(as_matrix(right)) - mode.eigenvalue * as_matrix(right)).norm() < 1e-4
        residual = solution.mpo(adjoint=True).apply(left) - mode.eigenvalue.conjugate() * left
        assert np.linalg.norm(residual.to_dense()) < 1e-4


def test_the_mpo_is_the_liouvillian(solution, liouvillian):
    state = qtn.MPS_rand_state(2, 4, phys_dim=4, dtype=complex, seed=0)
    assert (as_matrix(solution.mpo().apply(state)) - liouvillian(as_matrix(state))).norm() < 1e-12


def test_a_quimb_state_in_several_sectors_is_the_same_as_its_kets(solution):
    kets, state = [[1, 1j], [1, 0]], product(PLUS, qutip.fock_dm(2, 0))
    for side in ("left", "right"):
        expected, found = ([v.value for v in getattr(solution.overlaps(s), side)] for s in (kets, state))
        assert max(expected[1:]) > 0.01
        assert found == pytest.approx(expected, abs=1e-8)
    curves = [solution.relaxation(op.X[0], s, times=[0, 3, 9]).re for s in (kets, state)]
    np.testing.assert_allclose(*curves, atol=1e-8)


def test_each_analysis_is_one_call(solution, model, liouvillian, tmp_path):
    exact, steady = clik.solve_exact(model, modes=3), qutip.steadystate(liouvillian)
    curve = solution.relaxation("z", [1, 0], times=[40.0])
    assert curve.re[0] == pytest.approx(solution.observables["z"].re, abs=1e-2)
    assert solution.mode_expectations("Z[i]") == solution.mode_expectations("z")
    lowering = [qutip.expand_operator(qutip.sigmam(), [2, 2], site) for site in range(2)]
    matrix = [[qutip.expect(a.dag() * b, steady) for b in lowering] for a in lowering]
    assert solution.correlations("Sp[i] * Sm[j]").occupation.value == pytest.approx(
        np.linalg.eigvalsh(matrix)[-1], abs=1e-5
    )
    assert solution.mpemba_ratios().ratios[-1].value == pytest.approx(exact.modes[3].re / exact.modes[1].re)
    assert solution.sampled_overlaps(samples=3) == solution.sampled_overlaps(samples=3)
    assert clik.plot(curve).axes
    assert "<table" in solution._repr_html_()
    assert len(repr(solution)) < 600


def test_a_solution_writes_its_report(solved, tmp_path):
    assert solved[0].exact_distance()
    assert "A &amp; B" in solved[0].report(tmp_path, title="A & B").read_text()


def test_a_solution_survives_pickling(solution):
    expected = solution.overlaps([1, 0])
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.model_dump() == solution.model_dump()
    assert copy.overlaps([1, 0]) == expected


def test_a_run_from_python_opens_and_needs_its_model_only_for_analyses(solved, model):
    solution, directory = solved
    opened = clik.open_run(directory)
    assert opened.model_dump() == solution.model_dump()
    assert opened.mode(1).norm() == pytest.approx(solution.mode(1).norm())
    with pytest.raises(clik.InputError, match="pass model="):
        opened.overlaps([1, 0])
    assert clik.open_run(str(directory), model=model).overlaps([1, 0]) == solution.overlaps([1, 0])
    with pytest.raises(clik.InputError, match="different model"):
        clik.open_run(directory, model=clik.Model("spin-1/2", 2, jumps="Sm[i]"))


def test_a_point_of_a_job_file_brings_its_own_model(tmp_path):
    job = Job('[model]\nsites = "spin-1/2"\nlength = 1\njumps = ["Sm[0]", "g * Sp[0]"]\n[scan]\ng = [1, 2]')
    run(job.point(1), tmp_path, job=job.text)
    assert clik.open_run(tmp_path).to_qutip().diag() == pytest.approx([0.8, 0.2], abs=1e-3)


def test_an_initial_state_is_evolved_and_stored(model, solved, tmp_path):
    state = product(PLUS, qutip.fock_dm(2, 0))
    solution = clik.solve(model, initial_states=[state], directory=tmp_path, time_step=0.2)
    assert solution.gap.value == pytest.approx(solved[0].gap.value, rel=1e-3)
    stored = StoredRun(tmp_path)
    assert len(stored.problem.given) == 2
    given = [b for round_ in stored.rounds for b in round_.branches if b.start.kind == "given"]
    assert abs(solution.state(given[0].name, 0).H @ state) > 0.4
    assert clik.solve(model, initial_states=[state], directory=tmp_path, time_step=0.2).gap == solution.gap
    with pytest.raises(clik.InputError, match="other initial states"):
        clik.solve(model, directory=tmp_path)


def test_a_temporary_store_goes_with_its_solution(model, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solution = clik.solve(model, modes=np.int64(0), verbose=True)
    assert "round 1" in capsys.readouterr().err
    assert solution.mode(0).L == 2
    del solution
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_an_unconverged_solution_warns(model):
    with pytest.warns(RuntimeWarning, match="max_wall_time"):
        assert not clik.solve(model, max_wall_time=1e-9).converged


def test_ctrl_c_is_a_keyboard_interrupt(model, monkeypatch):
    monkeypatch.setattr(
        "clik_hpc.pipeline.monitor.Monitor.step", lambda _: signal.raise_signal(signal.SIGINT)
    )
    with pytest.raises(KeyboardInterrupt):
        clik.solve(model)


def test_a_users_client_is_used_and_left_open(model, solved, tmp_path):
    with users_cluster(1) as client:
        with pytest.raises(clik.InputError, match="give a directory"):
            clik.solve(model, client=client)
        solution = clik.solve(model, client=client, directory=tmp_path, time_step=0.2)
        assert client.cluster.workers[0].state.executed_count
        assert client.submit(abs, -1).result() == 1
    assert solution.gap.value == pytest.approx(solved[0].gap.value, rel=1e-3)


def test_gaps_are_fitted_against_the_length():
    solutions = [clik.solve_exact(clik.Model("spin-1/2", n, jumps=f"Sm[i] / {n}")) for n in (1, 2, 3)]
    assert clik.gap_scaling(solutions).exponent.value == pytest.approx(2)
    with pytest.raises(clik.InputError, match="parameter 'N'"):
        clik.gap_scaling(solutions, size="N")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, s: clik.solve(m, tolerence=1e-3), "tolerance"),
        (lambda m, s: clik.solve(m, modes=-1), "solver.modes"),
        (lambda m, s: clik.solve(m, sectors=(7,)), "solver.sectors"),
        (lambda m, s: clik.solve(m, cores=0), "cores"),
        (lambda m, s: clik.solve("job.toml"), "expected a Model"),
        (lambda m, s: clik.solve(m, observables=["Z[i]"]), "dictionary"),
        (lambda m, s: clik.solve(m, observables={"x": "Q[i]"}), "observables.x"),
        (
            lambda m, s: clik.solve(m, initial_states=[qtn.MPS_computational_state("01")]),
            r"\[0\].*dimensions",
        ),
        (lambda m, s: clik.open_run(Path(__file__).parent), "holds no run"),
        (lambda m, s: clik.solve_exact(m).mode(0), "use solve"),
        (lambda m, s: s.mode(9), "no mode 9"),
        (lambda m, s: s.mode(0, side="up"), "'right' or 'left'"),
        (lambda m, s: s.state("nameless", 0), "see `branches`"),
        (lambda m, s: s.mode_expectations("zz"), "no observable is named"),
    ],
)
def test_mistakes_are_named(model, solved, call, message):
    with pytest.raises(clik.InputError, match=message):
        call(model, solved[0])


def test_the_typed_options_are_the_solvers():
    assert set(Options.__annotations__) == {*Solver.model_fields, *further.keywords()}


def test_importing_is_light_and_every_export_exists():
    code = "import sys, clik_hpc; assert 'numpy' not in sys.modules; from clik_hpc import *"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_hierarchy_gives_its_physical_state():
    bath = clik.Bath(op.Z[0], amplitudes=[0.2], rates=[1.3], depth=1)
    model = clik.Model("spin-1/2", 1, hamiltonian=op.X[0], baths=[bath], intended="model.baths[0].depth")
    solution, exact = clik.solve(model), clik.solve_exact(model)
    assert (solution.to_qutip() - exact.to_qutip()).norm() < 1e-3
