"""Those of the paper's figures that fit two cores: `make paper`.

Figures go to docs/figures/, and their numbers to standard output as Markdown. Measurements and stores are
kept in runs/paper/, so the same command resumes. Three parts only read the results of campaign.py.
"""

import argparse

from figures import bias, method, physics
from records import ROOT, RUNS
from threadpoolctl import threadpool_limits

from clik_hpc.report.style import style

PARTS = {
    "spectrum": method.spectrum,
    "warm-up": method.warm_up,
    "condensate": physics.condensate,
    "mpemba": physics.mpemba,
    "gaps": physics.gaps,
    "steady": physics.steady,
    "bias": bias.bias,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    usual = [part for part in PARTS if part != "bias"]
    add("--parts", nargs="+", choices=PARTS, default=usual, help="default: all but bias, which takes an hour")
    add("--quick", action="store_true", help="L = 4, as a smoke test; figures go to runs/paper/figures")
    add("--starts", type=int, default=3, help="random starts to average over, for spectrum")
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
