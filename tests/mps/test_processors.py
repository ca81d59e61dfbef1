"""The products on processors with narrower vectors than this one may have, against dense matrices."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from clik_hpc.mps.kernels.simd import AVX2

CHECK = """
import numpy as np
from support.random_mpo import dense_matrix, random_mpo
from support.random_states import random_state
from clik_hpc.mps.tensors.operator import LeftHalf, directions

mpo, charge = random_mpo(3, (0, 0))
bra, ket = (random_state(mpo, charge, block, np.random.default_rng(block)) for block in (2, 3))
exact, direction = np.vdot(bra.to_dense(), dense_matrix(mpo) @ ket.to_dense()), directions(mpo)[0]
for dtype in (np.complex64, np.complex128):
    environment = direction.edge(ket.tensors[0].left, dtype)
    for upper, site, lower in zip(bra.tensors, direction.sites, ket.tensors):
        environment = LeftHalf(environment, site, lower).next_environment(upper)
    assert abs(environment.data[environment.table[1, 0, -2]] / exact - 1) < 1e3 * np.finfo(dtype).eps
"""


@pytest.mark.skipif(platform.machine() != "x86_64" or not AVX2, reason="needs a processor with AVX2")
@pytest.mark.parametrize("features", ["+avx,+avx2,+fma", "+sse2"])
def test_an_element_matches_the_dense_product(features):
    processor = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    tests = {"PYTHONPATH": str(Path(__file__).parents[1])}
    subprocess.run([sys.executable, "-c", CHECK], env=os.environ | processor | tests, check=True)
