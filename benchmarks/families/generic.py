"""Random interacting chains, against sparse diagonalisation.

The answers take from a second to a few minutes, so they are kept in clik-hpc/calibration under the user's
cache folder. Delete that to compute them again.
"""

import hashlib
import os
import pickle
from dataclasses import replace
from pathlib import Path

from solvable.particles import diagonalised
from support.random_models import random_model

from families.family import family

_KINDS = [  # the sites, the symmetry, the length and the particles
    ("spin-1/2", "strong", 8, 4),
    ("spin-1/2", "strong", 9, 3),
    ("spin-1/2", "strong", 10, 3),
    ("fermion", "strong", 9, 3),
    ("fermion", "strong", 10, 2),
    ("boson", "strong", 8, 3),
    ("spin-1", "strong", 8, 3),
    ("spin-1/2", "weak", 8, None),
    ("fermion", "parity", 7, None),
    ("spin-1/2", "none", 7, None),
]
_TINY = 3


def generic(rng, length):
    """Each kind has its own length, unless the tiny one is asked for."""
    kind, symmetry, own, particles = _KINDS[rng.integers(len(_KINDS))]
    seed, mirror = int(rng.integers(2**31)), bool(rng.random() < 0.25)
    if length == _TINY:
        spec = random_model(seed, kind, symmetry, length, mirror)
        return "tiny", diagonalised(spec.model, spec.expressions)
    spec = random_model(seed, kind, symmetry, own, mirror, particles)
    observables = spec.expressions | {"density": "n[i]"}
    return f"{kind} {symmetry}{' mirror' * mirror}", _kept(spec.model, observables)


def _kept(model, observables):
    key = hashlib.sha256(repr((model.fingerprint(), observables)).encode()).hexdigest()
    path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "clik-hpc/calibration", key)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(replace(diagonalised(model, observables, modes=3), model=None)))
        draft.replace(path)
    return replace(pickle.loads(path.read_bytes()), model=model)


FAMILIES = [family(generic, [8], tiny=_TINY)]
