"""An open chain: its sites, Hamiltonian, jumps and baths."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models import limits
from clik_hpc.models.arithmetic import whole
from clik_hpc.models.baths import Bath, Coupled
from clik_hpc.models.chain import Chain
from clik_hpc.models.checks import Checks, Entry, check_capacity, total
from clik_hpc.models.compress import compile_mpo
from clik_hpc.models.conversion import QutipModel, model_to_qutip
from clik_hpc.models.expression import read_array, read_operators, read_parameters, read_value
from clik_hpc.models.generator import Covector, Generator, Measured, Sector
from clik_hpc.models.lindbladian import assemble, decay_rate
from clik_hpc.models.messages import at, brief
from clik_hpc.models.operators import Operator, OperatorArray
from clik_hpc.models.sites import Site
from clik_hpc.models.symmetries import Invariance, Symmetries, counts, number_rotation

Terms = Operator | str | Iterable[Operator | str]


class Model:
    """dρ/dt = −i[H, ρ] + Σ (A ρ A† − ½{A†A, ρ}), with one term for each jump A.

    The arguments are the keys of a job file's `[model]` table. Terms are operators made from `op`, or
    expressions as in a job file, which may use `parameters`. A mistake raises `InputError`.
    """

    def __init__(
        self,
        sites: str | Site | Sequence[str | Site],
        length: int | str,
        *,
        hamiltonian: Terms = (),
        jumps: Terms = (),
        particles: int | str | None = None,
        max_occupation: int | str | None = None,
        baths: Bath | Sequence[Bath] = (),
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.parameters = read_parameters(parameters or {})
        self.length = self._count("length", length, 1, limits.LENGTH)
        self.particles = None if particles is None else self._count("particles", particles, 0, 10**6)
        cutoff = None if max_occupation is None else self._count("max_occupation", max_occupation, 1, 10**6)
        with at("model.sites"):
            cell: list[Any] = list(sites) if isinstance(sites, list | tuple) else [sites]
            self.chain = Chain.repeating(cell, self.length, cutoff, self.particles)
        if cutoff is not None and "boson" not in cell:
            raise InputError("model.max_occupation: it is the cutoff of bosons, and the chain has none")

        coherent, dissipative = self._entries("hamiltonian", hamiltonian), self._entries("jumps", jumps)
        baths = [baths] if isinstance(baths, Bath) else baths
        couplings = [self._entry(f"model.baths[{k}].coupling", bath.coupling) for k, bath in enumerate(baths)]
        self._check_terms(coherent, dissipative, couplings)
        self.hamiltonian = total(coherent)
        self.jumps = tuple(jump for entry in dissipative for jump in entry.operators)
        self.baths = self._couple(baths, couplings)
        with at("model"):
            self._superoperator, self.layout = assemble(self.chain, self.hamiltonian, self.jumps, self.baths)
        invariance = Invariance(self._superoperator, self.layout.sites)
        self._check_generator(invariance)
        self.symmetry = Symmetries.find(invariance, self.layout.sites, self.particles)
        self._probed = invariance.values[0]
        self._generator: Generator | None = None

    def _count(self, key: str, written: int | str, lowest: int, highest: int) -> int:
        with at(f"model.{key}"):
            value = whole(read_value(written, self.parameters), "it")
            if not lowest <= value <= highest:
                raise InputError(f"{value} is outside the limits of {lowest} to {highest:,}")
        return value

    def _entries(self, key: str, terms: Terms) -> list[Entry]:
        listed = terms if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
        return [self._entry(f"model.{key}[{k}]", term) for k, term in enumerate(listed)]

    def _entry(self, place: str, term: Operator | str) -> Entry:
        with at(place):
            if isinstance(term, str):
                return Entry(place, term, list(read_operators(term, self.parameters, self.chain).values()))
            return Entry(place, term, [Operator.of(term)])

    def _check_terms(self, coherent: list[Entry], jumps: list[Entry], couplings: list[Entry]) -> None:
        checks = Checks(self.chain, coherent + jumps + couplings)
        checks.hamiltonian(coherent)
        checks.jumps(jumps)
        for entry in couplings:
            for coupling in entry.operators:
                checks.hamiltonian([Entry(entry.place, entry.written, [coupling])], "the coupling")
        if self.particles is not None:
            check_capacity(self.chain, self.particles)
            checks.particles(self.particles, coherent, jumps + couplings)

    def _couple(self, baths: Sequence[Bath], couplings: list[Entry]) -> tuple[Coupled, ...]:
        coupled: list[Coupled] = []
        for number, (bath, entry) in enumerate(zip(baths, couplings, strict=True)):
            with at(f"model.baths[{number}]"):
                acting = [coupling for coupling in entry.operators if self.chain.strings(coupling)]
                if self.length + len(coupled) + len(acting) * len(bath.hierarchies) > limits.LENGTH:
                    raise InputError(f"with one site for each exponent, the chain exceeds {limits.LENGTH:,}")
                coupled += [Coupled(bath, coupling, site) for coupling in acting for site in bath.hierarchies]
        return tuple(coupled)

    def _check_generator(self, invariance: Invariance) -> None:
        if not self.baths and not any(map(self.chain.acts, self.jumps)):
            found = "every jump is zero or a constant" if self.jumps else "there are no jumps"
            raise InputError(f"model.jumps: {found}, so nothing decays and there is no steady state to find")
        free = self.particles is None and counts(self.layout.sites, number_rotation)
        if free and invariance.strong(number_rotation):
            raise InputError(
                "model.particles: the Hamiltonian and every jump conserve the total of n, so each total has "
                "its own steady state; choose one with particles = ..."
            )

    @property
    def sites(self) -> tuple[Site, ...]:
        return self.chain.sites

    @property
    def site_dimensions(self) -> tuple[int, ...]:
        return tuple(site.dimension for site in self.sites)

    @property
    def symmetries(self) -> list[str]:
        """The symmetries found from the terms, in words."""
        return self.symmetry.descriptions

    @property
    def caveats(self) -> list[str]:
        """What every result for this model must say."""
        cut = "The errors hold for the hierarchy as cut: raise each bath's depth to test the cut."
        return [cut] if self.baths else []

    def fingerprint(self) -> str:
        """Equal for equal physics, however it is spelt, to ten digits of the generator."""
        sites = [(s.ket.number.tolist(), s.ket.parity.tolist(), s.bra.dimension) for s in self.layout.sites]
        values = [f"{abs(value):.9e} {np.angle(value):.9f}" for value in self._probed]
        return hashlib.sha256(repr((sites, self.particles, values)).encode()).hexdigest()[:32]

    def sectors(self, labels: Sequence[int] | None = None) -> tuple[Sector, ...]:
        """The sectors with these differences between the ket's and the bra's total; by default, all."""
        known = self.symmetry.sectors
        if labels is None:
            return known
        wanted = {label % 2 if self.symmetry.number == "parity" else abs(label) for label in labels}
        if not wanted or wanted - {sector.label for sector in known}:
            listed = brief([sector.label for sector in known])
            raise InputError(f"solver.sectors: {brief(list(labels))} is not among the model's, {listed}")
        return tuple(sector for sector in known if sector.label in wanted)

    def generator(self) -> Generator:
        """The vectorised generator as an MPO, with all that the solvers need to know of it."""
        if self._generator is None:
            sites, symmetry = self.layout.sites, self.symmetry
            with at("model"):
                mpo = compile_mpo(self._superoperator, symmetry)
                rate = decay_rate(self._superoperator, self.layout, self.particles)
            self._generator = Generator(
                mpo=mpo,
                trace=tuple(site.trace for site in sites),
                dagger=tuple(site.dagger for site in sites),
                dagger_charges=symmetry.dagger_charges,
                sectors=symmetry.sectors,
                mirror=symmetry.mirror,
                conserved=tuple(
                    tuple(s.trace * np.repeat(np.cos(angles(s.ket)), s.bra.dimension) for s in sites)
                    for angles in symmetry.strong_parities.values()
                ),
                rate=rate,
            )
        return self._generator

    def observable(self, written: Any) -> OperatorArray:
        """From an expression, an operator, or a list or a list of lists of operators."""
        if isinstance(written, OperatorArray):
            return written
        if isinstance(written, str):
            array = read_array(written, self.parameters, self.chain)
        elif isinstance(written, list | tuple):
            rows = [self.observable(row) for row in written]
            if len({row.shape for row in rows}) != 1 or len(rows[0].shape) > 1:
                raise InputError(
                    "an observable is an operator, a list of them, or a list of equally long lists"
                )
            array = OperatorArray((len(rows), *rows[0].shape), tuple(e for row in rows for e in row.entries))
        else:
            array = OperatorArray((), (Operator.of(written),))
        for entry in array.entries:
            self.chain.strings(entry)
        return array

    def measured(self, observable: Any) -> Measured:
        """Tr(O ρ) as linear forms on the fused sites, for anything that `observable` takes."""
        array = self.observable(observable)
        forms: dict[tuple[Site, Any], np.ndarray] = {}

        def form(site: Site, word: Any) -> np.ndarray:
            if (site, word) not in forms:
                forms[site, word] = site.matrix(word).T.ravel()
            return forms[site, word]

        entries: list[Covector] = [
            [
                (value, {self.layout.positions[k]: form(self.sites[k], word) for k, word in string})
                for string, value in self.chain.strings(entry).items()
            ]
            for entry in array.entries
        ]
        return Measured(array.shape, entries)

    def product_state(self, states: Sequence[Any]) -> list[np.ndarray]:
        """One fused vector of trace 1 for each fused site; baths start unexcited.

        Each of the model's sites takes its value of n (its level, if n does not tell the levels apart),
        a ket or a density matrix.
        """
        if len(states) != self.length:
            raise InputError(f"a product state needs {self.length} entries, one a site, not {len(states)}")
        vectors = [site.trace.astype(complex) for site in self.layout.sites]
        for index, state in enumerate(states):
            with at(f"site {index}"):
                vectors[self.layout.positions[index]] = _density_matrix(self.sites[index], state).ravel()
        return vectors

    def to_qutip(self) -> QutipModel:
        """The Hamiltonian, jumps and baths on the full tensor product: `particles` does not restrict it."""
        return model_to_qutip(self.chain, self.hamiltonian, self.jumps, self.baths)

    def __repr__(self) -> str:
        kinds = ", ".join(dict.fromkeys(site.name for site in self.sites))
        return f"Model({self.length} sites: {kinds}; symmetries: {'; '.join(self.symmetries) or 'none'})"


def _density_matrix(site: Site, state: Any) -> np.ndarray:
    d = site.dimension
    if isinstance(state, Integral):
        labels = site.number if len(set(site.number)) == d else np.arange(d)
        if state not in labels:
            raise InputError(
                f"a {site.name} site has no level {state}, only {brief(sorted(labels.tolist()))}"
            )
        return np.diag(labels == state).astype(complex)
    try:
        array = np.array(state.full() if hasattr(state, "full") else state, dtype=complex)
    except (TypeError, ValueError):
        array = np.zeros(0)
    matrix = np.outer(array, array.conj()) if array.shape in ((d,), (d, 1)) else array
    if matrix.shape != (d, d) or not np.isfinite(matrix).all() or not np.trace(matrix).real > 0:
        raise InputError(f"expected a level, a ket of {d} entries or a density matrix, not {brief(state)}")
    return matrix / np.trace(matrix)
