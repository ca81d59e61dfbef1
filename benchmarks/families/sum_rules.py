"""Long interacting chains with no exact solution, held to identities Tr(O 𝓛ρ) = 0.

H = Σ Jx X X + Jy Y Y + Jz Z Z + hx X + hz Z. Site i has the loss κ_i, the gain p_i and the jump √d Z. Alone,
these give dZ/dt = s − Γ Z with Γ = κ + p and s = p − κ, and damp X and Y at Γ/2 + 2d. The identities are
those for O = Z_i on each site, for their total, and for O = H.
"""

import numpy as np
from solvable import Solved
from solvable.chain import SumRule, terms

from clik_hpc import Model
from families.family import family

_OBSERVABLES = {name: f"{name.upper()}[i]" for name in "xyz"}
_OBSERVABLES |= {a + b: f"{a.upper()}[i] * {b.upper()}[i+1]" for a, b in ("xx", "yy", "zz", "xy", "yx")}


def sum_rules(rng, length):
    kind = str(rng.choice(["Ising", "Ising", "XYZ", "driven", "boundaries"]))
    loss, gain, dephasing = np.full(length, rng.uniform(0.8, 1.5)), np.zeros(length), 0.0
    jx, jy, jz, hx, hz = rng.uniform(0.4, 1, 5).tolist()
    if kind == "Ising":
        jy = jz = hx = 0.0
    elif kind == "XYZ":
        hx, gain[:] = 0.0, rng.uniform(0, 0.3)
    elif kind == "driven":
        jx, jy, jz, hz = 0.0, 0.0, jz / 2, hz / 2
    else:
        jy, hx, hz, dephasing = jx, 0.0, 0.0, rng.uniform(0.3, 1)
        loss[1:-1], gain[[0, -1]] = 0, (rng.uniform(1.5, 3), rng.uniform(0, 0.3))
    couplings = {"xx": jx, "yy": jy, "zz": jz, "x": hx, "z": hz}
    hamiltonian = [f"{value!r} * {_OBSERVABLES[name]}" for name, value in couplings.items() if value]
    jumps = terms("sqrt({c}) * Sm[{i}]", loss) + terms("sqrt({c}) * Sp[{i}]", gain)
    jumps += [f"sqrt({dephasing!r}) * Z[i]"] * bool(dephasing)
    total, source = loss + gain, gain - loss

    def balance(weights):
        """For O = Σ weights_i Z_i."""
        left, right = weights[:-1], weights[1:]
        bonds = {"xy": 2 * (jx * right - jy * left), "yx": 2 * (jx * left - jy * right)}
        return _rule({"y": 2 * hx * weights, "z": -total * weights, **bonds}, -source @ weights)

    transverse, beside = total / 2 + 2 * dephasing, np.append(source[1:], 0) + np.append(0, source[:-1])
    energy = {"x": -hx * transverse, "z": jz * beside - hz * total, "zz": -jz * (total[1:] + total[:-1])}
    energy |= {name: -couplings[name] * (transverse[1:] + transverse[:-1]) for name in ("xx", "yy")}
    rules = {f"Z[{k}]": balance(weights) for k, weights in enumerate(np.eye(length))}
    rules |= {"total Z": balance(np.ones(length)), "energy": _rule(energy, -hz * source.sum())}
    used = {
        name: text for name, text in _OBSERVABLES.items() if any(name in r.weights for r in rules.values())
    }
    model = Model("spin-1/2", length, hamiltonian=hamiltonian, jumps=jumps)
    return kind, Solved(model, np.array([]), used, {}, sum_rules=rules)


def _rule(weights, total):
    return SumRule({name: own for name, own in weights.items() if own.any()}, float(total))


FAMILIES = [family(sum_rules, (12, 16, 20, 24))]
