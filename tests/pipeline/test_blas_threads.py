"""How many threads BLAS has, as seen from inside a task."""

import pytest
from threadpoolctl import threadpool_info

from clik_hpc.contract.settings import Solver
from clik_hpc.job.load import Point
from clik_hpc.models.model import Model
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.tasks.evolve import Evolution


def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("cores", [1, 2])
def test_a_model_without_a_charge_gives_its_cores_to_blas(store, tiled, monkeypatch, cores):
    def look(*_):
        raise ZeroDivisionError(counts())

    monkeypatch.setattr(Evolution, "start", look)
    monkeypatch.setattr("clik_hpc.pipeline.scheduling.dispatch.Dispatcher._threads", lambda *_: cores)
    model = Model("spin-1/2", 3, hamiltonian=["X[i] * X[i+1]", "0.8 * Z[i]"], jumps="Sm[i]")
    before = counts()
    with pytest.raises(ZeroDivisionError) as seen:
        run(Point(model, Solver(time_step=0.2)), store, workers=Workers(cores=1))
    assert seen.value.args == ({cores},)
    assert counts() == before
