"""What the long benchmarks share: measurements kept under runs/, Markdown tables, and the `clik` command."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RUNS = ROOT / "runs"
JOBS = ROOT / "jobs/paper/two-cores"
TIMED_STORES = RUNS / "gap/stores"


def kept(name: str, measure: Callable[[], object]):
    """Measure once. Delete runs/NAME.json to measure again."""
    path = RUNS / f"{name}.json"
    if not path.exists():
        text = json.dumps(measure())
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_text(text)
        draft.replace(path)
    return json.loads(path.read_text())


def row(*cells: object) -> None:
    texts = ("–" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else cell for cell in cells)
    print("|", " | ".join(str(text).replace("|", r"\|") for text in texts), "|", flush=True)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]] = ()) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))
    for cells in rows:
        row(*cells)


def clik(verb: str, job: Path, settings: dict[str, object], *options: object) -> list[str]:
    """The command line; it prints JSON."""
    overrides = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    return [sys.executable, "-P", "-m", "clik_hpc", verb, str(job), "--json", *overrides, *map(str, options)]
