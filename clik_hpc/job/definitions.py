"""What a job means by the name of each thing that it measures, without reading its model."""

import re
import unicodedata
from typing import Any

from clik_hpc.job.document import Tables
from clik_hpc.models.language.syntax import identifier
from clik_hpc.questions import further


def definitions(tables: Tables) -> dict[str, dict[str, Any]]:
    """All that the job writes to define each observable and derived value, and each table as "[evolution]".

    Two jobs of one model measure the same under a name if these are equal.
    """
    parameters = {k: v for k, v in tables.get("parameters", {}).items() if k not in tables.get("scan", {})}
    observables, derived = tables.get("observables", {}), tables.get("derived", {})
    common = {"sites": tables.get("sites"), "state": tables.get("solver", {}).get("initial_state")}

    def defined(written: Any, arrays: Tables) -> dict[str, Any]:
        read = _reached(written, arrays)
        return common | {"as": written, "arrays": read, "parameters": _reached([written, read], parameters)}

    return (
        {name: defined(written, {}) for name, written in observables.items()}
        | {name: defined(written, observables | derived) for name, written in derived.items()}
        | {f"[{table}]": defined(tables[table], {}) for table in further.tables() if table in tables}
    )


def texts(value: Any) -> list[str]:
    """Every string in a table or a list, at any depth."""
    if isinstance(value, dict | list):
        return [
            text for entry in (value.values() if isinstance(value, dict) else value) for text in texts(entry)
        ]
    return [unicodedata.normalize("NFC", value)] if isinstance(value, str) else []


def _reached(written: Any, table: Tables) -> Tables:
    """The entries that `written` names, and those that they name in turn."""
    found: Tables = {}
    while True:
        words = set(map(identifier, re.findall(r"\w+", " ".join(texts([written, found])))))
        named = {name: entry for name, entry in table.items() if identifier(name) in words}
        if len(named) == len(found):
            return found
        found = named
