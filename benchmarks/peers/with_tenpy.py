"""TeNPy: `SingleSiteTDVPEngine` with Arnoldi exponentials, and `MPOEnvironment`."""

import numpy as np
import tenpy
import tenpy.linalg.np_conserved as npc
from common import TIME_STEP, TOLERANCE
from tenpy.tools import optimization

from peers.blocks import blocks, bond_charges, right_canonical


class TeNPy:
    def __init__(self, mpo):
        optimization.set_level("skip_arg_checks")
        self._info = npc.ChargeInfo([1] * len(mpo.moduli))
        self._sites = [tenpy.Site(self._leg(charges), sort_charge=False) for charges in mpo.site_charges]
        channels = [mpo.channel_charges[0][:1], *mpo.channel_charges[1:-1], mpo.channel_charges[-1][-1:]]
        legs = [self._leg(charges) for charges in channels]
        tensors = [
            npc.Array.from_ndarray(
                array,
                [legs[j], legs[j + 1].conj(), site.leg, site.leg.conj()],
                labels=["wL", "wR", "p", "p*"],
            )
            for j, (array, site) in enumerate(zip(mpo.to_arrays(), self._sites, strict=True))
        ]
        first, last = [0] * len(mpo) + [None], [None] + [len(q) - 1 for q in channels[1:]]
        self._mpo = tenpy.MPO(self._sites, tensors, "finite", first, last, mps_unit_cell_width=len(mpo))
        self._mpo.sort_legcharges()  # channels of one charge become one block

    def _leg(self, charges, sizes=None):
        slices = np.cumsum([0, *(np.ones(len(charges), int) if sizes is None else sizes)])
        return npc.LegCharge.from_qind(self._info, slices, charges)

    def load(self, state):
        state, tensors = right_canonical(state), []
        legs = [self._leg(q, bond[1]) for q, bond in zip(bond_charges(state), state.bonds, strict=True)]
        for j, (tensor, site) in enumerate(zip(state.tensors, self._sites, strict=True)):
            array = npc.zeros([legs[j], site.leg, legs[j + 1].conj()], complex, labels=["vL", "p", "vR"])
            for a, s, b, block in blocks(tensor):
                array.get_block(np.array([a, s, b]), insert=True)[...] = block
            array.isort_qdata()
            tensors.append(array)
        unused = [np.ones(leg.ind_len) for leg in legs]
        return tenpy.MPS(self._sites, tensors, unused, form="B", unit_cell_width=len(tensors))

    def element(self, bra, ket):
        return tenpy.MPOEnvironment(bra, self._mpo, ket).full_contraction(0)

    def stepper(self, state):
        state = state.copy()
        model = tenpy.MPOModel(tenpy.models.lattice.TrivialLattice(self._sites), self._mpo)
        options = {
            "max_N_sites_per_ring": len(self._sites),
            "lanczos_params": {"hermitian": False, "P_tol": TOLERANCE},
        }
        engine = tenpy.SingleSiteTDVPEngine(state, model, options)
        engine.env.get_RP(0)
        return (
            lambda: engine.evolve(1, 1j * TIME_STEP),
            lambda other: abs(other.overlap(state) / np.sqrt(state.overlap(state))),
        )
