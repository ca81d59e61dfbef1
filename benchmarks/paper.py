"""Those of the paper's figures that fit two cores: `make paper`.

Figures go to docs/figures/, and their numbers to standard output as Markdown. Measurements and stores are
kept in runs/paper/, so the same command resumes. The last part, L = 16, goes on from its store only when
it is given another --max-wall-time.
"""

import argparse
from pathlib import Path

from figures import method, physics
from records import ROOT, RUNS
from threadpoolctl import threadpool_limits

from clik_hpc.report.style import style

PARTS = {
    "spectrum": method.spectrum,
    "warm-up": method.warm_up,
    "condensate": physics.condensate,
    "mpemba": physics.mpemba,
    "gaps": physics.gaps,
    "sixteen": physics.sixteen,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add("--quick", action="store_true", help="L = 4, as a smoke test; figures go to runs/paper/figures")
    add("--starts", type=int, default=3, help="random starts to average over, for spectrum")
    add("--interactions", type=float, nargs="+", help="U; default: 0 0.66 for mpemba, 0 0.16 0.66 for gaps")
    add("--lengths", type=int, nargs="+", default=[6, 8, 10, 12], help="for gaps")
    add("--cluster", type=Path, help="submit gaps to Slurm, as with jobs/paper/two-cores/local-slurm.toml")
    add("--max-wall-time", type=float, default=7200, help="seconds, for sixteen")
    add("--cores", type=int, help="for `clik run`; default: all")
    add("--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="passed on to `clik`")
    options = parser.parse_args()
    if options.starts < 1:
        parser.error("--starts must be at least 1")
    folder = RUNS / "paper/figures" if options.quick else ROOT / "docs/figures"
    folder.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1), style():
        for part in options.parts:
            print(f"\n## {part}", flush=True)
            for name, figure in PARTS[part](options):
                figure.savefig(folder / f"{name}.png", dpi=110)
                print(f"\nFigure: {(folder / name).relative_to(ROOT)}.png", flush=True)


if __name__ == "__main__":
    main()
