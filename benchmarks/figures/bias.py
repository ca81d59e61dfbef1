"""Whether truncation biases the gap of the paper's recipe upwards: that recipe at three χ."""

from functools import partial

from campaign import results
from records import kept, table
from rivals.paper_recipe import STEPS, history

SIZES = {12: (50, 100, 200), 16: (100, 200, 400)}
"""The χ for each length. Two are shared, to show how the bias grows with L."""


def bias(options):
    rows = []
    for length, widths in ({6: (8,)} if options.quick else SIZES).items():
        true = next(r for r in results("gaps") if r.parameters == {"L": length, "U": 0}).modes[1]
        for chi in widths:
            measure = partial(history, length, chi, STEPS[-1], complex(true.re, true.im))
            found = kept(f"paper/bias-L{length}-chi{chi}", measure)
            off = [each["gap"] / -true.re - 1 for each in found]
            times, seen = (
                f"{found[0]['time']:g} to {found[-1]['time']:g}",
                f"{min(off):+.1%} to {max(off):+.1%}",
            )
            rows.append((length, chi, times, seen, f"{off[-1]:+.1%}", round(found[-1]["cpu_seconds"])))
    table("The paper's recipe at U = 0", ["L", "χ", "T", "gap off by", "at the last T", "CPU s"], rows)
    return ()
