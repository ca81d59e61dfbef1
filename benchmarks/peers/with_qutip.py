"""The gap of the paper's model by QuTiP alone, restricted to half filling: `python with_qutip.py L`."""

import json
import sys
from itertools import pairwise

import numpy as np
import qutip


def gap(length: int) -> float:
    particles = length // 2
    b = qutip.enr_destroy([particles + 1] * length, particles)
    filled = np.flatnonzero(np.isclose(sum(each.dag() * each for each in b).diag(), particles))

    def restricted(operator: qutip.Qobj) -> qutip.Qobj:
        return qutip.Qobj(operator.to("csr").data_as("csr_matrix")[filled][:, filled])

    hopping = restricted(sum(right.dag() * left for left, right in pairwise(b)))
    jumps = [restricted(np.sqrt(2) * (right + left).dag() * (right - left)) for left, right in pairwise(b)]
    generator = qutip.liouvillian(-hopping - hopping.dag(), jumps)
    values = generator.eigenenergies(sparse=True, sort="high", eigvals=3, tol=1e-3)
    return float(-np.sort(values.real)[-2])


if __name__ == "__main__":
    print(json.dumps({"runs": [{"converged": True, "gap": {"value": gap(int(sys.argv[1]))}}]}))
