"""A result as a notebook shows it."""

from clik_hpc._result import Result
from clik_hpc.report.export import inline
from clik_hpc.report.spectrum import spectrum_plate
from clik_hpc.report.style import style
from clik_hpc.report.tables import summarise
from clik_hpc.report.templating import render


def result_html(result: Result) -> str:
    """A fragment with the headline, the tables and the spectrum."""
    with style():
        spectrum = inline(spectrum_plate(result).figure) if len(result.modes) > 1 else None
    return render("notebook.html", summary=summarise(result), spectrum=spectrum)
