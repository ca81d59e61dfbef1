"""Each case is a fresh process, with a kernel of two signatures."""

import os
import sys

import pytest
from support.command import shell

PROGRAM = """
import resource, sys
from clik_hpc.mps.kernels.compiled import kernel

@kernel
def double(x):
    return 2 * x

if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print([double(x) for x in eval(sys.argv[1])], sum(double.stats.cache_hits.values()))
"""


@pytest.fixture
def call(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def called(cache, *arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        ended = shell(sys.executable, tmp_path / "program.py", *arguments, env=environment)
        assert ended.status == 0, ended.stderr
        return ended

    return called


def test_writers_that_do_not_see_each_other_cannot_mix_signatures(tmp_path, call):
    """Two nodes each compile one signature, and the files arrive in one directory. Then one is cut short."""
    call("first", "[1]")
    call("second", "[0.25]")
    (integer,), (real,) = (tmp_path.glob(f"{cache}/**/*.kernel") for cache in ("first", "second"))
    real = real.replace(integer.with_name(real.name))
    assert call("first", "[1, 0.25]").stdout == "[2, 0.5] 2\n"
    real.write_bytes(real.read_bytes()[:-100])
    assert call("first", "[1, 0.25]").stdout == "[2, 0.5] 1\n"


def test_a_full_cache_is_named_once_and_the_run_goes_on(tmp_path, call):
    ended = call("cache", "[1, 0.25]", "full")
    assert ended.stdout == "[2, 0.5] 0\n"
    assert ended.stderr.count(f"cannot be kept in {tmp_path}/cache") == 1
    assert "NUMBA_CACHE_DIR" in ended.stderr
