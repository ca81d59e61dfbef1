"""A plate as an inline picture, a PDF and a CSV."""

import base64
import csv
import io
import math
import re
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from clik_hpc.report.style import COLUMN_INCHES, Plate


@dataclass(frozen=True)
class Picture:
    """What a page needs of a plate."""

    title: str
    caption: str
    source: str
    wide: bool
    stem: str
    """Of the PDF and the CSV, relative to the page."""


def inline(figure: Figure) -> str:
    """A data address of the figure as SVG, with its text as paths: it needs no font, and runs no script."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isnan(value):
        return None
    # A spreadsheet would run such a text as a formula.
    return "'" + value if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


class Exporter:
    """Turns plates into the files of one folder, under safe and distinct names."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.stems: set[str] = set()
        self.files: dict[str, bytes] = {}
        """The contents, by their path relative to the page."""

    def export(self, plate: Plate, prefix: str = "") -> Picture:
        stem = f"{self.folder}/" + self._claim(f"{prefix}-{plate.name}")
        source = inline(plate.figure)
        plate.figure.set_layout_engine("none")  # The layout is found; finding it again doubles the time.
        figure, numbers = io.BytesIO(), io.StringIO(newline="")
        plate.figure.savefig(figure, format="pdf", metadata={"CreationDate": None})
        csv.writer(numbers).writerows(map(_cell, row) for row in (plate.columns, *plate.rows))
        self.files[f"{stem}.pdf"] = figure.getvalue()
        self.files[f"{stem}.csv"] = numbers.getvalue().encode(errors="replace")
        wide = plate.figure.get_figwidth() > 1.5 * COLUMN_INCHES
        return Picture(plate.title, plate.caption, source, wide, stem)

    def _claim(self, name: str) -> str:
        base = re.sub(r"[^A-Za-z0-9._]+", "-", name.replace(" = ", "")).strip("-.")[:120]
        stem, copies = base, 1
        while stem.lower() in self.stems:  # Some file systems ignore case.
            copies += 1
            stem = f"{base}-{copies}"
        self.stems.add(stem.lower())
        return stem
