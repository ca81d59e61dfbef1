"""Systems and libraries that differ from this one's."""

import importlib
import os
import sys

import pytest
import scipy
from support.command import QUBITS, shell, write

from clik_hpc import InputError
from clik_hpc.mps import kernels
from clik_hpc.report.spelling import is_screen

AS_ON_WINDOWS = """
import signal, sys
import clik_hpc as clik
from clik_hpc.cli import execute
from clik_hpc.cli.output import Output

sys.modules["fcntl"] = None
del signal.SIGUSR1
print([int(execute([command, "job.toml"], Output())) for command in ("check", "exact", "run")])
try:
    clik.solve(clik.Model("spin-1/2", 1, jumps="Sm[0]"))
except clik.InputError as error:
    print(error, file=sys.stderr)
"""


def test_windows_is_pointed_to_wsl(in_tmp_path):
    write("job.toml", QUBITS)
    ended = shell(sys.executable, "-c", AS_ON_WINDOWS)
    assert ended.stdout.endswith("[0, 0, 2]\n"), ended.stderr
    assert ended.stderr.count("(WSL)") == 2


def test_a_blas_with_wide_integers_is_refused(monkeypatch):
    built = {"Build Dependencies": {"blas": {"cython blas ilp64": True}}}
    monkeypatch.setattr(scipy, "show_config", lambda mode: built)
    with pytest.raises(InputError, match="64-bit integers"):
        importlib.reload(kernels)


def test_the_terminal_that_open_mpi_gives_a_rank_is_no_screen(monkeypatch):
    outer, inner = os.openpty()
    with os.fdopen(outer), os.fdopen(inner, "w") as terminal:
        assert is_screen(terminal)
        monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
        assert not is_screen(terminal)
