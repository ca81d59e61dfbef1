"""An open chain: its sites, Hamiltonian, jumps and baths."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Terms
from clik_hpc.models import description
from clik_hpc.models.algebra.operators import Operator, OperatorArray
from clik_hpc.models.algebra.sites import TWO_LEVELS, WHICH_LEVEL, Site
from clik_hpc.models.compile.automaton import Superoperator
from clik_hpc.models.compile.compress import compile_mpo
from clik_hpc.models.compile.observables import Observer
from clik_hpc.models.conversion import QutipModel, model_to_qutip
from clik_hpc.models.fingerprint import fingerprint
from clik_hpc.models.generator import Generator, Measured, Sector
from clik_hpc.models.language import keys, limits
from clik_hpc.models.language.expression import read_parameters
from clik_hpc.models.language.messages import at, brief
from clik_hpc.models.language.terms import (
    TermEntry,
    entry_diagnostics,
    in_order,
    read_entries,
    read_entry,
    total,
)
from clik_hpc.models.language.weights import weighed
from clik_hpc.models.physics.baths import Bath, Coupled
from clik_hpc.models.physics.dissipators import Pair
from clik_hpc.models.physics.drive import Drive
from clik_hpc.models.physics.lindbladian import assemble, commutator, decay_rate, dissipation
from clik_hpc.models.physics.numbers import PARTICLES, QuantumNumber, Totals, are_independent, recounted
from clik_hpc.models.physics.scales import has_lost_terms, weaker_parts
from clik_hpc.models.physics.symmetries import Invariance, Symmetries
from clik_hpc.models.qutip_terms import read_qutip
from clik_hpc.models.slips.checks import Checks
from clik_hpc.models.slips.diagnostics import Diagnostic, Intended, warn
from clik_hpc.models.slips.precedence import value_diagnostics
from clik_hpc.models.states import site_state
from clik_hpc.models.truncation import (
    OCCUPATION,
    Cuts,
    bosons,
    depth_place,
    highest_power,
    is_approximate,
    least_rise,
    matrix_on_boson,
    recut,
    with_room,
)
from clik_hpc.models.uniqueness import Verdict, steady_states
from clik_hpc.mps.tensors.mpo import MPO


class Model:
    """dρ/dt = −i[H, ρ] + Σ_A (A ρ A† − ½{A†A, ρ}) + Σ_ab G_ab (A_a ρ A_b† − ½{A_b† A_a, ρ}).

    The arguments are the keys of a job file's `[model]` table. A term is an expression as in a job file, an
    operator made from `op`, or a QuTiP operator or an array on the whole chain. A mistake raises
    `InputError`, and so does input that is valid but probably not meant, unless `intended` names its place.
    For `evolve`, the coefficients and rates of expressions may hold the time `t`.

    Args:
        sites: a kind of site, or a list of them that repeats along the chain.
        length: the number of sites.
        hamiltonian: terms, which are summed to H.
        jumps: terms; each value of an expression's free indices is one jump A.
        dissipators: dictionaries with the `operators` A_a and their `rates` G: a number, a list or a matrix.
        particles: the conserved total of n, or a dictionary of totals such as `{"nup": 2, "ndn": 1}` or
            `{"n[0] + 2 * n[1]": 6}`.
        max_occupation: the most bosons on a site: one number, or one for each boson. If it is left out, the
            run chooses it; if it is given, each error covers it, unless `intended` names it.
        baths: non-Markovian baths.
        parameters: the values of the names in expressions.
        intended: the places, such as "model.jumps[0]", that are meant as they stand.

    Example:
        >>> model = Model("spin-1/2", 3, hamiltonian="X[i] * X[i+1]", jumps="sqrt(0.5) * Sm[i]")
        >>> model.symmetries
        ['weak parity of the total of n', 'mirror']
        >>> model.terms[0].expanded
        ['X[0] X[1]', 'X[1] X[2]']
    """

    def __init__(
        self,
        sites: str | Site | Sequence[str | Site],
        length: int | str,
        *,
        hamiltonian: Any = (),
        jumps: Any = (),
        dissipators: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
        particles: int | str | Mapping[str, int | str] | None = None,
        max_occupation: int | str | Sequence[int | str] | None = None,
        baths: Bath | Sequence[Bath] = (),
        parameters: Mapping[str, Any] | None = None,
        intended: str | Iterable[str] | Intended = (),
    ) -> None:
        self.parameters = values = read_parameters(parameters or {})
        self.intended = keys.read_intended(intended)
        self.length = keys.read_count("length", length, values, 1, limits.LENGTH)
        self.totals = keys.read_particles(particles, values)
        self.particles = self.totals.get("n")
        cell: list[Any] = list(sites) if isinstance(sites, list | tuple) else [sites]
        self.cell_length = len(cell)
        self.origin = self
        """The model as it was written: `with_cuts` leaves this as it is."""
        plain = keys.read_chain(cell, self.length, max_occupation, self.particles, values)
        self.chain = weighed(plain, self.totals, values, is_open=max_occupation is None)

        coherent = read_entries("model.hamiltonian", hamiltonian, values, self.chain)
        self._coherent = [entry.as_hamiltonian() for entry in coherent]
        self._baths = baths = _read_baths(baths)
        is_plain = not (baths or self.chain.fermions)
        self._jumps = read_entries("model.jumps", jumps, values, self.chain, may_be_dense=is_plain)
        self._dissipators = keys.read_dissipators(dissipators, values, self.chain, may_be_dense=is_plain)
        self._couplings = [
            read_entry(f"model.baths[{k}].coupling", bath.coupling, values, self.chain)
            for k, bath in enumerate(baths)
        ]
        self.hamiltonian = total(self._coherent)
        self.jumps = tuple(jump for entry in self._jumps for jump in entry.operators)
        self.diagnostics: list[Diagnostic] = []
        self._is_open = max_occupation is None and any(site.is_cut for site in self.sites)
        if self._is_open:
            self.chain = with_room(self.chain, self._entries)
        self._fixed = self._check_terms()
        self.diagnostics += [*self._unused_sites(cell), *value_diagnostics(parameters or {})]
        self.intended.refuse_others([*self.diagnostics, *self._unused_entries()])
        self.pairs = [(jump, jump) for jump in self.jumps] + [p for d in self._dissipators for p in d.pairs]
        """Each (A, B) adds A ρ B† − ½{B†A, ρ} to the generator."""
        self.drive = Drive(self._coherent, self._jumps, self._dissipators) if self._timed_places else None
        """With it, `hamiltonian`, `pairs` and the generator only stand in for those at each time."""
        self._compile()
        self.warnings = self.intended.warnings([*self.diagnostics, *self._open_totals()])
        warn(self.warnings, stacklevel=2)

    @classmethod
    def from_qutip(cls, hamiltonian: Any, c_ops: Any = (), *, sites: Any = None, **options: Any) -> Self:
        """The model of `qutip.liouvillian(hamiltonian, c_ops)`, with one site for each tensor factor.

        Args:
            hamiltonian: a QuTiP operator on the whole system, a superoperator such as a Liouvillian, or None.
            c_ops: the collapse operators, and any further superoperators.
            sites: as for `Model`. By default a factor of two levels has a spin-1/2's operators but
                no `n`, one that b or b† acts on is a boson, and any other is a site of so many levels.
            **options: any other argument of `Model`.

        Returns:
            The model. The superoperators are summed, and give a term of the Hamiltonian and the last jumps.

        Example:
            >>> import qutip
            >>> a = qutip.tensor(qutip.destroy(5), qutip.qeye(2))
            >>> sm = qutip.tensor(qutip.qeye(5), qutip.sigmam())
            >>> Model.from_qutip(a.dag() * sm + sm.dag() * a, [0.3 * a]).site_dimensions
            (5, 2)
        """
        terms = read_qutip(hamiltonian, c_ops, sites)
        if TWO_LEVELS in terms.sites and options.get("particles") is not None:
            raise InputError(f"model.particles: {WHICH_LEVEL}")
        options = ({"max_occupation": terms.cuts} if terms.cuts else {}) | options
        if terms.negative["rates"]:
            options["dissipators"] = [*keys.listed_tables(options.get("dissipators", ())), terms.negative]
        return cls(terms.sites, len(terms.sites), hamiltonian=terms.hamiltonian, jumps=terms.jumps, **options)

    def _compile(self) -> None:
        """All that depends on the cuts."""
        self.baths = self._couple(self._baths, self._couplings)
        with at("model"):
            self.superoperator, self.layout = assemble(self.chain, self.hamiltonian, self.pairs, self.baths)
        invariance = Invariance(self.superoperator, self.layout.sites, self._weaker_parts())
        with at("model.particles"):
            self.symmetry = Symmetries.find(invariance, self.layout.sites, self._fixed)
        self._generator: Generator | None = None
        self.observer = Observer(self.chain, self.layout.positions, self.parameters, self.intended)

    @property
    def _entries(self) -> list[TermEntry]:
        rated = [entry for dissipator in self._dissipators for entry in dissipator.entries]
        return self._coherent + self._jumps + rated + self._couplings

    @cached_property
    def cut_keys(self) -> dict[str, bool]:
        """The place of each cut that is an approximation, with whether it is left for the run to choose."""
        found = {OCCUPATION: self._is_open} if any(map(is_approximate, self.sites)) else {}
        for number, bath in enumerate(self._baths):
            if any(coupled.bath is bath for coupled in self.baths):
                found[depth_place(number)] = bath.depth is None
        return {place: is_open for place, is_open in found.items() if is_open or place not in self.intended}

    @property
    def cuts(self) -> Cuts:
        """For each of `cut_keys`, the cut of each boson of the chain, or the depth of each exponent."""
        found = {OCCUPATION: [self.sites[k].dimension - 1 for k in bosons(self.chain)]}
        found |= {depth_place(number): bath.depths for number, bath in enumerate(self._baths)}
        return {place: found[place] for place in self.cut_keys}

    @property
    def is_dense(self) -> bool:
        """Whether some jumps are dense matrices on all sites, which were not taken apart."""
        return bool(self.superoperator.dense)

    @property
    def has_matrices_on_bosons(self) -> bool:
        return matrix_on_boson(self._entries, self.chain) is not None

    @property
    def bath_places(self) -> list[str]:
        """For each of `baths`, the place of its depth."""
        return [depth_place(self._baths.index(coupled.bath)) for coupled in self.baths]

    def with_cuts(self, cuts: Cuts) -> Self:
        """The same model at other cuts, which are given as in `cuts`. Those that were left open stay so."""
        own = self.cuts
        if all(list(cuts.get(place, own[place])) == own[place] for place in own):
            return self
        cuts = own | {place: cuts[place] for place in own if place in cuts}
        model = copy(self)
        for name in vars(self):
            if isinstance(getattr(Model, name, None), cached_property) and name != "cut_keys":
                delattr(model, name)
        if OCCUPATION in cuts:
            model.chain = recut(self.chain, cuts[OCCUPATION], self.particles, resized=not self._is_open)
            model._fixed = recounted(self._fixed, self.sites, model.sites)
        model._baths = [
            replace(bath, depth=cuts.get(depth_place(number), bath.depth))
            for number, bath in enumerate(self._baths)
        ]
        model._compile()
        return model

    def with_higher_cut(self, place: str) -> Self:
        """With one of `cut_keys` raised by a third, and at least so far that each term adds a level."""
        of_bosons = max(least_rise(self.chain), highest_power(self._entries, self.chain))
        least = of_bosons if place == OCCUPATION else 2
        return self.with_cuts({place: [cut + max(least, cut // 3) for cut in self.cuts[place]]})

    def _check_terms(self) -> Totals:
        """And collect diagnostics. An error in the physics comes with those, which may explain it."""
        rated = [entry for dissipator in self._dissipators for entry in dissipator.entries]
        checks = Checks(self.chain, self._entries, self._is_graded)
        summed = self.chain.strings(total([entry for entry in self._coherent if not any(entry.indices)]))
        for entry in self._coherent:
            self.diagnostics += entry_diagnostics(entry, "hamiltonian", self.parameters, self.chain, summed)
        for entry in self._jumps + rated:
            self.diagnostics += entry_diagnostics(entry, "jump", self.parameters, self.chain)
        for entry in self._couplings:
            self.diagnostics += entry_diagnostics(entry, "other", self.parameters, self.chain)
        try:
            checks.hamiltonian(self._coherent)
        except InputError as error:
            notes = (
                f"\nNote that in {diagnostic.place}, {diagnostic.text}."
                for diagnostic in self.diagnostics
                if str(error).startswith(f"{diagnostic.place}:")
            )
            raise InputError(f"{error}{''.join(notes)}") from None
        checks.jumps(self._jumps + rated)
        for dissipator in self._dissipators:
            checks.dissipator(dissipator)
            self.diagnostics += dissipator.diagnostics
        for entry in self._couplings:
            for coupling in entry.operators:
                checks.hamiltonian([TermEntry(entry.place, entry.written, [coupling])], "the coupling")
        totals = keys.read_totals(self.totals, self.chain)
        independent = keys.independent_totals(self.totals, totals, self.chain)
        acting = [entry for dissipator in self._dissipators for entry in dissipator.acting]
        for number in totals:
            fixed = f"{'particles' if number == PARTICLES else number.name} = {self.totals[number.name]}"
            checks.particles(number, fixed, self._coherent, self._jumps + acting + self._couplings)
        return independent

    @property
    def _is_graded(self) -> bool:
        """Whether symmetries are judged at each term's own scale. Release 0.1 judged the sum alone."""
        return not self.intended.everything

    def _weaker_parts(self) -> Iterator[Superoperator]:
        """The generator's terms below each of a falling series of sizes."""
        if not self._is_graded:
            return
        coherent = [operator for entry in self._coherent for operator in entry.operators]
        for hamiltonian, pairs in weaker_parts(self.chain, coherent, self.pairs):
            yield dissipation(
                self.chain, self.layout, pairs, commutator(self.chain, self.layout, hamiltonian)
            )
        for coupling in dict.fromkeys(bath.coupling for bath in self.baths):
            for part in (coupling, *(weak for weak, _ in weaker_parts(self.chain, [coupling]))):
                yield commutator(self.chain, self.layout, part)

    @property
    def has_lost_terms(self) -> bool:
        """Whether some term may be lost in rounding beside the largest."""
        coherent = [operator for entry in self._coherent for operator in entry.operators]
        return has_lost_terms(self.chain, coherent, self.pairs)

    def _couple(self, baths: Sequence[Bath], couplings: list[TermEntry]) -> tuple[Coupled, ...]:
        coupled: list[Coupled] = []
        for number, (bath, entry) in enumerate(zip(baths, couplings, strict=True)):
            with at(f"model.baths[{number}]"):
                acting = [coupling for coupling in entry.operators if self.chain.strings(coupling)]
                if self.length + len(coupled) + len(acting) * len(bath.exponents) > limits.LENGTH:
                    raise InputError(f"with one site for each exponent, the chain exceeds {limits.LENGTH:,}")
                coupled += [Coupled(bath, q, each, each.site) for q in acting for each in bath.exponents]
        return tuple(coupled)

    @property
    def _timed_places(self) -> list[str]:
        rates = [f"{each.place}.rates" for each in self._dissipators if each.timed]
        return [entry.place for entry in self._entries if entry.timed] + rates

    @property
    def _decays(self) -> bool:
        return bool(self.baths) or any(self.chain.acts(jump) for jump, _ in self.pairs)

    def require_constant(self, lacking: str) -> None:
        if self.drive:
            raise InputError(
                f"{self._timed_places[0]}: it holds the time t, so the model has no {lacking}, and can "
                "only be evolved. If t is meant as a number, give it a value under [parameters]"
            )

    def check_drive(self, end: float) -> None:
        """Refuse coefficients that have no value, or are not Hermitian, at some time up to `end`."""
        if self.drive:
            self.drive.check(Checks(self.chain, self._entries, graded=False), end)

    def check_steady_state(self, *, from_a_state: bool = False) -> None:
        """Refuse a model that can be evolved, but has no steady state to find."""
        self.require_constant("steady state or modes")
        if not self._decays:
            given = self.jumps or self._dissipators
            found = "every jump is zero or a constant" if given else "there are no jumps"
            raise InputError(f"model.jumps: {found}, so nothing decays and there is no steady state to find")
        if not from_a_state and self._leaves_n_open:
            raise InputError(f"model.particles: {self._open_text}")

    def _open_totals(self) -> Iterator[Diagnostic]:
        """A number that every term conserves, and that `particles` leaves open."""
        if self.symmetry.unfixed and not (self._leaves_n_open or self.drive):
            yield Diagnostic("model.particles", self._open_text, is_warning=True)

    @property
    def _leaves_n_open(self) -> bool:
        unfixed = self.symmetry.unfixed
        return bool(unfixed) and not (self.totals or are_independent([*unfixed, PARTICLES], self.chain.kinds))

    @property
    def _open_text(self) -> str:
        names = [number.name for number in self.symmetry.unfixed]
        every = [name if name.isidentifier() else f'"{name}"' for name in [*self.totals, *names]]
        table = "..." if every == ["n"] else "{ " + ", ".join(f"{name} = ..." for name in every) + " }"
        return (
            f"the Hamiltonian and every jump conserve the total of {' and of '.join(names)}, so each total "
            f"has its own steady state; choose one with particles = {table}"
        )

    def _unused_entries(self) -> list[Diagnostic]:
        """A list that no term reads at all may be meant for an observable."""
        values, read = self.parameters, self.parameters.used_names()
        return list(
            filter(None, (values.unused_entries(name, self.length) for name in values if name in read))
        )

    def _unused_sites(self, cell: list[Any]) -> Iterator[Diagnostic]:
        if len(cell) > self.length:
            yield Diagnostic(
                "model.sites",
                f"the list has {len(cell)} kinds and the chain only {self.length} sites, so the rest are "
                "left out. The length counts every site, whatever its kind",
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

    @cached_property
    def terms(self) -> list[Terms]:
        """Each entry of the Hamiltonian, the jumps, the dissipators and the baths, as it was expanded."""
        return [
            *(description.of_sum(entry, self.chain) for entry in self._coherent),
            *(description.of_each(entry, self.chain, "jump") for entry in self._jumps),
            *(description.of_dissipator(dissipator, self.chain) for dissipator in self._dissipators),
            *(description.of_each(entry, self.chain, "bath") for entry in self._couplings),
        ]

    @cached_property
    def top_levels(self) -> OperatorArray | None:
        return self.observer.top_levels(self.particles)

    @cached_property
    def steady_states(self) -> Verdict:
        """What the operators alone prove about the number of steady states, and why."""
        return steady_states(self) if self._decays and not self.drive else Verdict(None, None)

    @property
    def unique_steady_state(self) -> bool | None:
        """What the operators alone prove; None if they prove neither one steady state nor several."""
        return self.steady_states.unique

    def fingerprint(self) -> str:
        """Equal for equal physics, however it is spelt."""
        return fingerprint(self)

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

    def check_search(self, modes: int, labels: Sequence[int] | None) -> None:
        """Refuse a search for modes in sectors that the model lacks, or in more than can be listed."""
        is_cut_short = len(self.sectors(labels)) == limits.SECTORS and len(self.symmetry.weak) > 1
        if is_cut_short and modes and not self.intended.everything:
            raise InputError(
                f"solver.sectors: the model has more sectors than the limit of {limits.SECTORS:,}, so a slow "
                "mode could hide in the rest. Name those to search, or set modes = 0"
            )

    def generator(self) -> Generator:
        """The vectorised generator as an MPO, with all that the solvers need to know of it."""
        if self._generator is None:
            sites, symmetry = self.layout.sites, self.symmetry
            with at("model"):
                mpo = compile_mpo(self._narrowed(), symmetry)
                pairs = [(jump, jump) for jump in self._channels(-1)]
                negative = dissipation(self.chain, self.layout, pairs) if pairs else None
                rate = (
                    decay_rate(self.superoperator, self.layout, self._filling, negative)
                    if self._decays
                    else 0.0
                )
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
                may_grow=self.may_grow,
                sites=self.observer.stored(),
                unique_steady_state=self.unique_steady_state,
                steady_state_reason=self.steady_states.reason,
            )
        return self._generator

    @property
    def _filling(self) -> tuple[QuantumNumber, int] | None:
        """The total that sets how full the sites are: that of n, or else a weighted one."""
        if self.particles is not None:
            return PARTICLES, self.particles
        return next(((number, total) for number, total in self._fixed.items() if not number.weights), None)

    def mpos_in_time(self) -> list[MPO]:
        """𝓛₀, and the 𝓛_m of each of the drive's parts."""
        if not self.drive:
            return [self.generator().mpo]
        parts = [(self.drive.constant, self.baths), *((part, ()) for part in self.drive.parts.values())]
        with at("model"):
            built = [
                assemble(self.chain, part.hamiltonian, part.pairs, baths, narrow=True, layout=self.layout)[0]
                for part, baths in parts
            ]
            return [compile_mpo(superoperator, self.symmetry) for superoperator in built]

    def _narrowed(self) -> Superoperator:
        """For the MPO alone: symmetries and fingerprints rest on the terms as they were written."""
        if all(operator.degree < 2 or len(operator.sites) < 3 for pair in self.pairs for operator in pair):
            return self.superoperator  # no jump has many channels
        return assemble(self.chain, self.hamiltonian, self.pairs, self.baths, narrow=True)[0]

    @property
    def may_grow(self) -> bool:
        """Whether some rate is negative."""
        return any(dissipator.eigenvalues.min() < 0 for dissipator in self._dissipators)

    @property
    def countable(self) -> tuple[list[list[Pair]], list[list[Pair]]]:
        """The jumps of each entry of `jumps`, and of each dissipator that has no matrix of rates."""
        jumps = [[(jump, jump) for jump in entry.operators] for entry in self._jumps]
        return jumps, [each.pairs for each in self._dissipators if each.rates.ndim == 1]

    def _channels(self, sign: int) -> list[Operator]:
        return [jump for dissipator in self._dissipators for jump in dissipator.channels(sign)]

    def observable(self, written: Any) -> OperatorArray:
        """From an expression, an operator, or a list or a list of lists of operators."""
        return self.observer.observable(written)

    def measured(self, observable: Any) -> Measured:
        """Tr(O ρ) as linear forms on the fused sites, for anything that `observable` takes."""
        return self.observer.measured(observable)

    def product_state(self, states: Sequence[Any]) -> list[np.ndarray]:
        """One fused vector of trace 1 for each fused site; baths start unexcited.

        Each of the model's sites takes its value of n (its level, if n does not tell the levels apart),
        a ket or a density matrix.
        """
        states = in_order(states, "states, one a site")
        if len(states) != self.length:
            raise InputError(f"a product state needs {self.length} entries, one a site, not {len(states)}")
        vectors = [site.trace.astype(complex) for site in self.layout.sites]
        for index, state in enumerate(states):
            with at(f"site {index}"):
                vectors[self.layout.positions[index]] = site_state(self.sites[index], state).ravel()
        return vectors

    def to_qutip(self) -> QutipModel:
        """The model on the full tensor product of its sites: `particles` does not restrict it.

        Returns:
            The Hamiltonian, the jumps and the baths. A matrix of rates gives a jump for each eigenvalue.

        Example:
            >>> model = Model("spin-1/2", 2, dissipators={"operators": "Sm[i]", "rates": 0.25})
            >>> model.to_qutip().jumps[0].dims
            [[2, 2], [2, 2]]
        """
        self.require_constant("constant operators")
        jumps = [*self.jumps, *self._channels(1)]
        return model_to_qutip(self.chain, self.hamiltonian, jumps, self._channels(-1), self.baths)

    def _repr_html_(self) -> str:
        return description.as_html(self.terms, repr(self), self.warnings)

    def __repr__(self) -> str:
        kinds = ", ".join(dict.fromkeys(site.name for site in self.sites))
        return f"Model({self.length} sites: {kinds}; symmetries: {'; '.join(self.symmetries) or 'none'})"


def _read_baths(written: Any) -> list[Bath]:
    with at("model.baths"):
        baths = [written] if isinstance(written, Bath) else in_order(written, "Bath objects")
        if not all(isinstance(bath, Bath) for bath in baths):
            raise InputError(f"expected a list of Bath objects, not {brief(written)}")
    return list(map(copy, baths))  # one that is listed twice is two baths, each with its depth
