"""docs/result.md names every field of a result, and none that it lacks."""

import re
from typing import get_args

from support.command import ROOT

from clik_hpc._result import Record, Result

PAGE = (ROOT / "docs/result.md").read_text(encoding="utf-8")


def fields_in(annotation):
    """Of a record and of all records inside it."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Record):
        fields = annotation.model_fields
        return set(fields).union(*(fields_in(field.annotation) for field in fields.values()))
    return set().union(*map(fields_in, get_args(annotation)))


def test_the_page_names_every_field():
    first_cells = re.findall(r"^\| (`.*?) \|", PAGE, re.MULTILINE)
    rows = set(re.findall(r"`(\w+)`", " ".join(first_cells)))
    assert set(Result.model_fields) <= rows <= fields_in(Result)
    assert fields_in(Result) - set(re.findall(r"`(\w+)`", PAGE)) == set()
