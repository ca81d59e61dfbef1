"""Other tensor-network libraries behind one interface, each driven at its fastest settings.

A peer is made from our MPO. `load(state)` converts one of our states, `element(bra, ket)` gives ⟨bra|A|ket⟩,
and `stepper(state)`, where the peer has TDVP, returns two functions: one makes a step of one-site TDVP, and
the other gives the normalised |⟨other|present state⟩|. Conversion and first environments are never timed.
"""
