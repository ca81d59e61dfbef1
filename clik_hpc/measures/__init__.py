"""What is measured on one state beyond sums of products, whichever method found that state.

| module | its job |
|---|---|
| `entanglement` | purity, entropies and negativity, as functions of a `Density`, with their errors |
| `chain`, `listed` | the `Density` of an MPS, and of a vector in a basis |
| `in_time` | all observables of a state that evolves |
| `derived` | functions of observables, with errors that follow their parts together |
"""
