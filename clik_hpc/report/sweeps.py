"""The figure of how sweeps refined the steady state and the modes."""

import numpy as np

from clik_hpc._result import Result
from clik_hpc.report.style import (
    MOST_SERIES,
    Plate,
    legend,
    log_y,
    look,
    mode_label,
    panels,
    positive,
    size_ticks,
)


def sweeps_plate(result: Result) -> Plate:
    figure, (values, weights) = panels(2)
    listed = {record.mode: record for record in result.sweeps if record.mode is not None}
    for k, record in sorted(listed.items())[:MOST_SERIES]:
        style = {"label": mode_label(k), "markersize": 3, **look(k)}
        weights.plot(record.bond_dimension, positive(record.discarded_weight), **style)
        if k:
            distances = [
                abs(complex(*value) - result.modes[k].eigenvalue) for value in record.eigenvalues[:-1]
            ]
            values.plot(record.bond_dimension[:-1], positive(distances), **style)
            values.axhline(result.modes[k].error, color=look(k)["color"], linewidth=0.7, linestyle=":")
        elif len(listed) == 1:
            values.plot(record.bond_dimension, positive(record.residual), **style)
    values.set_ylabel(r"$|\lambda - \lambda_\mathrm{final}|$" if len(listed) > 1 else "residual on a site")
    weights.set_ylabel("discarded weight")
    for axes in (values, weights):
        size_ticks(
            axes, np.unique([chi for record in listed.values() for chi in record.bond_dimension]).tolist()
        )
        axes.set_xlabel(r"bond dimension $\chi$")
        log_y(axes)
    legend(weights)
    return Plate(
        "convergence",
        "Convergence of the sweeps",
        "One point for each sweep. Left: each eigenvalue's distance from its final value, with its error "
        "dotted; without modes, the steady state's residual. Right: the weight that the sweep discarded.",
        figure,
        ("mode", "sector", "sweep", "bond_dimension", "re", "im", "discarded_weight", "residual"),
        [
            (None if r.mode is None else r.mode + 1, r.sector, n, chi, *value, weight, residual)
            for r in result.sweeps
            for n, (chi, value, weight, residual) in enumerate(
                zip(r.bond_dimension, r.eigenvalues, r.discarded_weight, r.residual, strict=True), start=1
            )
        ],
    )
