"""block2: tangent-space `TimeEvolution` and `expectation`, with an MPO from its own bipartite builder."""

import string
import tempfile
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np
from common import TIME_STEP, TOLERANCE
from pyblock2.algebra.core import MPS, SubTensor, Tensor
from pyblock2.algebra.io import MPSTools
from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

from peers.blocks import blocks, bond_charges

_MEMORY = Path("/dev/shm")
_KRYLOV_SIZE = 4


class Block2:
    """One at a time: its memory and symmetries are global."""

    def __init__(self, mpo):
        self._scratch = tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None)
        kind = SymmetryTypes.SAny | SymmetryTypes.CPX
        self._driver = driver = DMRGDriver(
            stack_mem=3 << 30, scratch=self._scratch.name, symm_type=kind, n_threads=1
        )
        driver.set_symmetry_groups(*["U1"] * len(mpo.moduli))
        self._label, self._tags = driver.bw.SX, count()
        self._levels = [[self._label(*q) for q in charges.tolist()] for charges in mpo.site_charges]
        vacuum = self._label(*[0] * len(mpo.moduli))
        driver.initialize_system(n_sites=len(mpo), vacuum=vacuum, target=vacuum, hamil_init=False)
        matrices, terms = _terms(mpo)
        bases = [[(q, 1) for q in levels] for levels in self._levels]
        driver.ghamil = driver.get_custom_hamiltonian(bases, matrices, orb_dependent_ops="")
        builder = driver.expr_builder()
        for term in terms:
            builder.add_term(*term)
        expression = builder.finalize(adjust_order=True, fermionic_ops="")
        self._mpo = driver.get_mpo(expression, algo_type=MPOAlgorithmTypes.FastBipartite, add_ident=False)

    def load(self, state):
        labels, tensors = [[self._label(*q) for q in bond] for bond in bond_charges(state)], []
        for j, (tensor, levels) in enumerate(zip(state.tensors, self._levels, strict=True)):
            inner = slice(j == 0, 3 - (j == len(state) - 1))  # the outer bonds are left out
            parts = [
                SubTensor(
                    (labels[j][a], levels[s], labels[j + 1][b])[inner], block.reshape(block.shape[inner])
                )
                for a, s, b, block in blocks(tensor)
            ]
            tensors.append(Tensor(parts))
        bases = [Counter(levels) for levels in self._levels]
        converted = MPSTools.to_block2(MPS(tensors), bases, tag=f"STATE{next(self._tags)}")
        return self._driver.adjust_mps(converted, dot=1)[0]

    def element(self, bra, ket):
        return self._driver.expectation(bra, self._mpo, ket)

    def stepper(self, state):
        """As `DMRGDriver.td_dmrg`, but without its copies and first environments in the step."""
        driver, state = self._driver, state.deep_copy(f"STATE{next(self._tags)}")
        core, typed = driver.bw.b, driver.bw.bs
        environment = typed.MovingEnvironment(self._mpo, state, state, "STEP")
        environment.delayed_contraction = core.OpNamesSet.normal_ops()
        environment.cached_contraction = True
        environment.init_environments(False)
        engine = typed.TimeEvolution(
            environment, core.VectorUBond([state.info.bond_dim]), core.TETypes.TangentSpace
        )
        engine.hermitian, engine.normalize_mps, engine.iprint, engine.cutoff = False, False, 0, 0
        engine.n_sub_sweeps, engine.krylov_conv_thrd, engine.krylov_subspace_size = 1, TOLERANCE, _KRYLOV_SIZE

        def fidelity(other):
            one, copy = driver.get_identity_mpo(), state.deep_copy("COPY")
            return abs(driver.expectation(other, one, copy) / np.sqrt(driver.expectation(copy, one, copy)))

        return lambda: engine.solve(2, -TIME_STEP / 2, state.center == 0), fidelity


def _terms(mpo):
    """Each site's named matrices, and the MPO's paths as (names, sites, coefficient)."""
    named = [{"": np.eye(len(charges))} for charges in mpo.site_charges]
    names, terms, open_terms = {}, [], {}
    for j, (w, charges) in enumerate(zip(mpo.tensors, mpo.site_charges, strict=True)):
        before, open_terms = {**open_terms, 0: [("", [], 1)]}, {}
        for left, right in sorted(set(zip(w.left.tolist(), w.right.tolist(), strict=True))):
            here = (w.left == left) & (w.right == right)
            matrix = np.zeros((len(charges),) * 2, complex)
            np.add.at(matrix, (w.row[here], w.column[here]), w.value[here])
            factor = matrix.flat[np.abs(matrix).argmax()]
            name = ""
            if not np.allclose(matrix / factor, named[j][""]):
                key = (charges.tobytes(), (np.round(matrix / factor, 10) + 0).tobytes())
                name = names.setdefault(key, string.ascii_letters[len(names)])
                named[j][name] = matrix / factor
            longer = [(text + name, at + [j] * len(name), c * factor) for text, at, c in before.get(left, [])]
            ends = right == len(mpo.channel_charges[j + 1]) - 1
            (terms if ends else open_terms.setdefault(right, [])).extend(longer)
    return named, terms
