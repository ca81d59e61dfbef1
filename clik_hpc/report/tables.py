"""The tables and the headline of a result, as plain text for a template."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Findings
from clik_hpc.models.description import as_html
from clik_hpc.models.language.messages import runs
from clik_hpc.report.text import number, rounded, sector_name, subscript, uniqueness, with_error

METHODS = {"auto": "CLIK-MPS", "paper": "CLIK-MPS, as published", "exact": "exact diagonalisation"}
NOTHING = "–"


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Summary:
    """All that is said of one result in words and numbers."""

    converged: bool
    facts: dict[str, str]
    notes: list[str]
    tables: list[Table]
    warnings: Sequence[str] = ()
    model: str = ""
    """The terms, as HTML."""


def trimmed(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    """Without the columns that say nothing."""
    kept = [k for k in range(len(columns)) if any(row[k] not in ("", NOTHING) for row in rows)]
    return Table(title, [columns[k] for k in kept], [[row[k] for k in kept] for row in rows])


def shown(value: Value | None) -> str:
    return with_error(value.value, value.error) if value else NOTHING


def summarise(result: Result) -> Summary:
    findings = Findings.model_validate(result.analysis)
    tables = [_modes_table(result), _numbers_table(result, findings)]
    return Summary(
        result.converged,
        _facts(result),
        [*result.notes, *findings.skipped],
        [table for table in tables if table.rows],
        result.warnings,
        as_html(result.terms) if result.terms else "",
    )


def _facts(result: Result) -> dict[str, str]:
    facts = {
        "Gap": result.gap and shown(result.gap),
        "Steady state": (result.modes or not result.curves) and uniqueness(result),
        "Method": METHODS[result.method],
        "Time T": result.time and number(result.time, 4),
        "Bond dimension χ": result.bond_dimension,
        "Effective χ": result.effective_bond_dimension,
        **{place.removeprefix("model."): str(cut) for place, cut in result.cuts.items()},
        "Sectors searched or bounded": result.sectors != [0] and runs(result.sectors),
        "Search for a slower mode": not result.searched and "left out",
        "Start": result.followed and "from the point before",
    }
    if fidelity := result.fidelity:
        lower = "" if fidelity.lower is None else f"{fidelity.lower:.6g} ≤ "
        facts["Fidelity F"] = f"{lower}F ≤ {fidelity.upper:.6g}"
    return {name: str(value) for name, value in facts.items() if value}


def _modes_table(result: Result) -> Table:
    modes = result.modes
    columns = {
        "Mode": [subscript("λ", k + 1) for k in range(len(modes))],
        "Re λ": [rounded(mode.re, mode.error) for mode in modes],
        "Im λ": [im if (im := rounded(m.im, m.error)) == "0" else f"±{im}" for m in modes],
        "Error": [number(mode.error) for mode in modes],
        "Multiplicity": [str(m.multiplicity) if (m.multiplicity or 1) > 1 else NOTHING for m in modes],
        "Sector": [
            sector_name(result, mode.sector) if any(m.sector for m in modes) else NOTHING for mode in modes
        ],
        "Mirror": [{1: "even", -1: "odd"}.get(mode.mirror or 0, NOTHING) for mode in modes],
        "Condition number": [number(m.condition_number, 3) if m.condition_number else NOTHING for m in modes],
        "Status": [
            ("converged" if mode.converged else "not converged") + ", exceptional" * mode.exceptional
            for mode in modes
        ],
    }
    return trimmed("Modes", list(columns), list(zip(*columns.values(), strict=True)))


def _numbers_table(result: Result, findings: Findings) -> Table:
    rows = []
    for name, found in (result.observables | result.derived).items():
        if isinstance(found.re, float) and isinstance(found.im, float) and isinstance(found.error, float):
            text = rounded(found.re, found.error)
            if abs(found.im) > found.error:
                text += f" {'+' if found.im > 0 else '−'} {rounded(abs(found.im), found.error)} i"
            rows.append((name, text, number(found.error), "" if found.converged else "not converged"))

    def add(name: str, value: Value, remark: str = "") -> None:
        rows.append((name, rounded(value.value, value.error), number(value.error), remark))

    if (top := result.top_level_weight) is not None and top.sites:
        heaviest = int(np.argmax(top.re))
        weight = Value(value=np.array(top.re)[heaviest], error=np.array(top.error)[heaviest])
        add("Weight in a boson's top level", weight, f"largest on site {top.sites[heaviest]}")
    for name, correlations in findings.correlations.items():
        add(f"N₀ of {name}", correlations.occupation)
        if (fit := correlations.fit) and fit.length:
            add(f"ξ of {name}", fit.length, "ξ > L" * fit.exceeds_chain)
        elif fit:
            rows.append((f"ξ of {name}", "∞", NOTHING, "ξ > L"))
    if mpemba := findings.mpemba:
        for j, (ratio, converged) in enumerate(zip(mpemba.ratios, mpemba.converged, strict=True), start=3):
            add(f"Re {subscript('λ', j)} / Re λ₂", ratio, "" if converged else "not converged")
    return trimmed("Numbers", ("Quantity", "Value", "Error", ""), rows)
