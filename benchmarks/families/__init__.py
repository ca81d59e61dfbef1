"""Seeded families of models with exact answers, each built so that something could hide from the search.

trial = FAMILIES["metastable"].draw(seed)   # trial.truth.model, .truth.modes, .solver
"""

from families import (
    assorted,
    cuts,
    driven,
    followed,
    generic,
    local,
    lossy,
    measures,
    metastable,
    several,
    sum_rules,
)
from families.family import Family, Trial

__all__ = ["FAMILIES", "Family", "Trial"]

_FILES = [metastable, local, lossy, several, generic, sum_rules, assorted, cuts, measures, followed, driven]
FAMILIES = {family.name: family for file in _FILES for family in file.FAMILIES}
