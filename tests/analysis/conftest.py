"""Small chains, solved by each method, and by QuTiP from its own operators."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import qutip
import scipy.linalg
from in_memory import run_in_memory

from clik_hpc.analysis.dense import ExactModes
from clik_hpc.analysis.stored import StoredModes
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.exact.solve import solve_exact
from clik_hpc.models.model import Model

SLOWEST = 4


def on_sites(operator, length):
    return [qutip.expand_operator(operator, [operator.shape[0]] * length, j) for j in range(length)]


def bosons():
    """The paper's model: a strong U(1) and a mirror."""
    model = Model(
        "boson",
        3,
        particles=2,
        hamiltonian=["-(bdag[i+1] * b[i] + h.c.)", "0.5 * bdag[i]**2 * b[i]**2"],
        jumps=["(bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"],
    )
    b = on_sites(qutip.destroy(3), 3)
    hamiltonian = sum(0.5 * x.dag() ** 2 * x**2 for x in b)
    hamiltonian -= sum(b[j + 1].dag() * b[j] + b[j].dag() * b[j + 1] for j in range(2))
    jumps = [(b[j + 1] + b[j]).dag() * (b[j + 1] - b[j]) for j in range(2)]
    inside = np.flatnonzero(np.isclose(sum(x.dag() * x for x in b).diag(), 2))
    observables = {
        "profile": ("bdag[0] * b[i]", [b[0].dag() * x for x in b]),
        "matrix": ("bdag[i] * b[j]", [x.dag() * y for x in b for y in b]),
    }
    return model, hamiltonian, jumps, inside, observables, [[0.3, 1, 0.5j], [1, 0.4, 0.2], [0.6, -0.7j, 1]]


def spins():
    """A weak U(1), whose slow modes include coherences between totals."""
    model = Model(
        "spin-1/2",
        3,
        hamiltonian=[
            "(0.8 + 0.3j) * Sp[i] * Sm[i+1] + h.c.",
            "0.6 * Z[i] * Z[i+1]",
            "(0.2 + 0.1 * i) * Z[i]",
        ],
        jumps=["0.7 * Sp[0]", "0.5 * Sm[2]", "0.2 * Z[1]"],
    )
    up, z = on_sites(qutip.sigmap(), 3), on_sites(qutip.sigmaz(), 3)
    hopping = sum((0.8 + 0.3j) * up[j] * up[j + 1].dag() for j in range(2))
    hamiltonian = hopping + hopping.dag() + sum(0.6 * z[j] * z[j + 1] for j in range(2))
    hamiltonian += sum((0.2 + 0.1 * j) * z[j] for j in range(3))
    observables = {
        "profile": ("Sp[i] + 0.5 * Z[i]", [x + 0.5 * y for x, y in zip(up, z, strict=True)]),
        "matrix": ("Sp[i] * Sm[j]", [x * y.dag() for x in up for y in up]),
    }
    jumps = [0.7 * up[0], 0.5 * up[2].dag(), 0.2 * z[1]]
    return model, hamiltonian, jumps, np.arange(8), observables, [[1, 0.5j], [0.3, 1], [1, -1]]


@cache
def truth_of(chain):
    model, hamiltonian, jumps, inside, observables, kets = chain()

    def cut(operator):
        return operator.full()[np.ix_(inside, inside)]

    def density(kets):
        ket = qutip.tensor([qutip.Qobj(np.array(k)) for k in kets]).full()[inside, 0]
        return np.outer(ket, ket.conj()).ravel("F") / np.vdot(ket, ket)

    generator = qutip.liouvillian(qutip.Qobj(cut(hamiltonian)), [qutip.Qobj(cut(a)) for a in jumps]).full()
    values, left, right = scipy.linalg.eig(generator, left=True)
    return SimpleNamespace(
        model=model,
        expressions={name: text for name, (text, _) in observables.items()},
        forms={name: np.array([cut(o).ravel() for o in ops]) for name, (_, ops) in observables.items()},
        trace=np.eye(len(inside)).ravel(),
        generator=generator,
        density=density,
        kets=kets,
        left=left,
        right=right,
        columns=lambda result: [np.abs(values - mode.eigenvalue).argmin() for mode in result.modes],
    )


@cache
def solve(chain, method):
    truth = truth_of(chain)
    model = truth.model
    measured = {name: model.measured(text) for name, text in truth.expressions.items()}
    if method == "exact":
        result = solve_exact(model, modes=SLOWEST, observables=truth.expressions)
        return ExactModes(model, result, measured, Solver(modes=SLOWEST))
    problem = Problem(model.generator(), measured)
    solver = Solver(modes=SLOWEST, tolerance=1e-5, recipe=method)
    recipe, rounds, ledger = run_in_memory(problem, solver)
    return StoredModes(model, problem, recipe.result(rounds, ledger), recipe, rounds, ledger, solver)


@pytest.fixture(params=["bosons", "spins"])
def chain(request):
    return {"bosons": bosons, "spins": spins}[request.param]


@pytest.fixture
def truth(chain):
    return truth_of(chain)


@pytest.fixture(params=["exact", "auto"])
def modes(request, chain):
    return solve(chain, request.param)


@pytest.fixture
def stored(chain):
    return solve(chain, "auto")


@pytest.fixture
def published(chain):
    return solve(chain, "paper")
