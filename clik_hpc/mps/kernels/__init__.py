"""Compiled products on flat buffers, their plans, and their cache."""

import scipy

from clik_hpc._errors import InputError

# The kernels pass 32-bit integers to SciPy's BLAS. One that reads 64 bits would overwrite memory.
if scipy.show_config(mode="dicts")["Build Dependencies"]["blas"].get("cython blas ilp64"):
    raise InputError(
        "this SciPy was built for a BLAS with 64-bit integers (ILP64), and clik-hpc needs 32-bit ones: "
        "install SciPy from PyPI or conda-forge"
    )
