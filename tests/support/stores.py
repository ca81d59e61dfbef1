"""Small pieces of a store, and ways to damage one."""

import shutil

import numpy as np

from clik_hpc.contract.work import Branch, SampleInfo, Start
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.store import lock

INFO = SampleInfo(time=0, bond_dimension=1, discarded_weight=0, log_norm=0, saturated=False, seconds=0)


def branch(name, samples=3, **changes):
    fields = {"side": "right", "sector": 0, "start": Start(kind="identity"), "interval": 1.0}
    fields |= {"time_step": 0.1, "bond_dimension": 8, "cutoff": 1e-12}
    return Branch(name=name, samples=samples, **(fields | changes))


def some_state(seed):
    generator = Model("spin-1/2", 3, hamiltonian="X[i] + Z[i]", jumps="Sm[i]").generator()
    rng = np.random.default_rng(seed)
    vectors = [rng.normal(size=4) + 1j * rng.normal(size=4) for _ in range(3)]
    return product_state(generator.mpo, vectors, generator.sectors[0].charge)


def chunk_of(array):
    return next(array.glob("c.*"))


def _flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "deleted chunk": lambda array: chunk_of(array).unlink(),
    "truncated chunk": lambda array: chunk_of(array).write_bytes(chunk_of(array).read_bytes()[:20]),
    "empty chunk": lambda array: chunk_of(array).write_bytes(b""),
    "zeroed chunk": lambda array: chunk_of(array).write_bytes(bytes(chunk_of(array).stat().st_size)),
    "flipped bit": lambda array: _flip(chunk_of(array), -9),
    "empty metadata": lambda array: (array / "zarr.json").write_bytes(b""),
    "altered attribute": lambda array: _flip(
        array / "zarr.json", (array / "zarr.json").read_bytes().index(b'"bytes": ') + 9
    ),
    "deleted array": shutil.rmtree,
}


def snapshot(directory):
    """Every file's content, but for the lock's."""
    found = (path for path in directory.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in found if path.name != lock.HOLDER}
