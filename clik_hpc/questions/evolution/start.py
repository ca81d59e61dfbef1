"""A state to start from, and what is to be measured as it evolves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.evolving import Evolving, Tensors, mixes_parities, read_start, room_for
from clik_hpc.models.generator import Measured
from clik_hpc.models.language.messages import at
from clik_hpc.models.language.validation import read_settings
from clik_hpc.models.model import Model
from clik_hpc.models.states import Pattern
from clik_hpc.models.truncation import Cuts


class _Written(BaseModel, allow_inf_nan=False):
    state: Pattern | None = None
    initial_state: Pattern | None = None


@dataclass(frozen=True, eq=False)
class Start:
    tensors: Tensors
    observables: Mapping[str, OperatorArray | Measured]
    room: Cuts
    """The lowest values of the open cuts. The state was read at these."""
    model: Model

    @staticmethod
    def read(place: str, written: Any, model: Model, observables: Mapping[str, OperatorArray]) -> "Start":
        table, key = place.split(".")
        if _is_plain(written):
            written = getattr(read_settings(table, _Written, {key: written}, model.parameters), key)
        with at(place):
            if not observables:
                raise InputError("there are no observables, so nothing would be measured")
            room = room_for(model, written)
            model = model.with_cuts(room)
            start = Start(read_start(model, written), observables, room, model)
            if model.chain.fermions and mixes_parities(start.tensors, model):
                start._refuse_odd_observables()
        return start

    def _refuse_odd_observables(self) -> None:
        for name, measured in self.measured(self.model).items():
            if measured.measures or any(
                self._is_odd(term) for entry in measured.entries for _, term in entry
            ):
                raise InputError(
                    f"the state mixes even and odd fermion parity, and {name} may see those coherences, "
                    "which are not evolved"
                )

    def _is_odd(self, factors: Mapping[int, Any]) -> bool:
        """Of a product. An MPO counts as odd if any of its factors can be."""
        odd = 0
        for position, factor in factors.items():
            parity = self.model.layout.sites[position].ket.parity
            levels = factor != 0 if factor.ndim == 1 else factor.any(axis=(0, 2))
            changes = (parity[:, None] != parity).ravel()[levels]
            if changes.any() and (factor.ndim > 1 or not changes.all()):
                return True
            odd ^= int(changes.any())
        return bool(odd)

    def measured(self, model: Model) -> dict[str, Measured]:
        return {
            name: own if isinstance(own, Measured) else model.measured(own)
            for name, own in self.observables.items()
        }

    def evolving(self, model: Model) -> Evolving:
        return Evolving.of(model, self.tensors, self.measured(model))

    def request(self) -> object:
        return list(self.tensors), self.measured(self.model)


def _is_plain(written: Any) -> bool:
    """Whether a job file could hold it."""
    if isinstance(written, list | tuple):
        return all(map(_is_plain, written))
    return type(written) in (int, float, str, bool, dict)
