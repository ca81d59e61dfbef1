"""The effect of a boson's cut and of a bath's depth on each value, and the choice of those left open.

| module | its job |
|---|---|
| `system` | the generator as a sum of products, which hold at any cut |
| `mean_field` | how high the dynamics can take each boson |
| `coherent` | for that, the value of cos, sin or exp of an operator in a coherent state |
| `pieces` | the model, or short pieces of a long one, small enough to be solved at higher cuts |
| `trial` | one piece at one set of cuts, solved exactly |
| `effect` | how far the values move between trials |
| `choice` | the lowest cuts that meet the tolerance, and which cut is to blame for a miss |
| `counting` | a result with the cuts in its errors |

Nothing here depends on how the model itself was solved. docs/cuts.md gives the method in words.
"""
