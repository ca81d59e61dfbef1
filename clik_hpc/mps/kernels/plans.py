"""Plans for the products with a site's operator: index work that is done once for a site.

A tensor has thousands of blocks, of a few numbers each, so nothing is done block by block. It is first spread
out into long rows, one for each index of one bond. Along a row runs the other bond's index β, and the charges
fix the site's state s, up to its *copy* g among the states of equal charge:

    row α of sector a:   │ g = 0:  β ─────▶ │ g = 1:  β ─────▶ │

A site operator changes s and a, but not β. So it multiplies a whole row, column by column, and one vector
instruction takes a *chunk* of neighbouring columns, whatever blocks they belong to. Where a block is missing,
a row holds other finite numbers, and the operator's coefficient is 0.

With α the i-th index of sector a, number (α, g, β) of the t-th spread-out tensor lies at

    origins[t, a, g] + i · origins[t, a, −1] + β,

and the origin of a copy with no block is −1.
"""

import numpy as np

from clik_hpc.mps.kernels.compiled import kernel
from clik_hpc.mps.kernels.simd import MOST_LANES
from clik_hpc.mps.tensors.charges import add, find, first_indices

# A task is one sector of the environment's bra bond, and one group of channels.
SECTOR, GROUP, FIRST_CHUNK, LAST_CHUNK, TOP, HEIGHT, ROWS = range(7)
# A chunk is (g, first β, first charge), each column's offset from that charge, and its place or −1.
COPY, COLUMN, CHARGE, OFFSETS = range(4)
PLACES = OFFSETS + MOST_LANES


@kernel
def _origins(
    partners: np.ndarray, rows: np.ndarray, columns: np.ndarray, copies: np.ndarray
) -> tuple[np.ndarray, int]:
    """`partners[t, b, s]` is the sector of `rows` in which the block of b and s lies, or −1."""
    count = copies.max() + 1
    starts = first_indices(columns)
    origins = np.full((len(partners), rows.shape[1], count + 1), -1, np.int64)
    ends = np.zeros((rows.shape[1], count), np.int64)
    size = margin = starts[-1]  # at either end, for columns that a row does not have
    for t in range(len(partners)):
        for b in range(columns.shape[1]):
            for s in range(len(copies)):
                a, g = partners[t, b, s], copies[s]
                if a >= 0:
                    if origins[t, a, g] < 0:
                        origins[t, a, g] = starts[b]
                    ends[a, g] = starts[b + 1]
        for a in range(rows.shape[1]):
            width = 0
            for g in range(count):
                first = origins[t, a, g]
                if first >= 0:
                    origins[t, a, g] = size + width - first
                    width += ends[a, g] - first
            origins[t, a, count] = width
            size += width * rows[1, a]
    return origins, size + margin + MOST_LANES


@kernel
def _tasks(
    bra: np.ndarray,
    parts: np.ndarray,
    partners: np.ndarray,
    columns: np.ndarray,
    states: np.ndarray,
    lanes: int,
    origins: np.ndarray,
    spread: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """And their chunks, of `lanes` columns. Each column of a result goes to consecutive places: in rows
    with these `origins` if `spread`, and else in the tensor with that table. `parts[t, a]` are the first of
    group t's columns in the environment, and their count.
    """
    starts, own = first_indices(columns), first_indices(bra)
    most = 0
    for t in range(len(partners)):
        for a in range(bra.shape[1]):
            for s in range(len(states)):
                b = partners[t, a, s]
                most += (b >= 0) * (columns[1, b] // lanes + 1)
    tasks = np.empty((len(partners) * bra.shape[1], 7), np.int64)
    chunks, task, c = np.empty((most + 1, PLACES + MOST_LANES), np.int32), 0, -1
    for a in range(bra.shape[1]):
        for t in range(len(partners)):
            first, filled, following, copy, charge = c + 1, lanes, -1, -1, 0
            for n in range(len(states)):
                s, g, q = states[n, 0], states[n, 1], states[n, 2]
                b = partners[t, a, s]
                if b < 0:
                    continue
                if spread:
                    place, step = origins[t, b, g] + own[a], origins[t, b, -1]
                else:
                    place, step = origins[1, a, s], bra[1, a]
                if starts[b] != following or g != copy or q - charge >= lanes:
                    filled = lanes
                following, copy = starts[b + 1], g
                for column in range(starts[b], following):
                    if filled == lanes:
                        c, filled, charge = c + 1, 0, q
                        chunks[c, COPY], chunks[c, COLUMN], chunks[c, CHARGE] = g, column, q
                        for j in range(MOST_LANES):
                            chunks[c, OFFSETS + j], chunks[c, PLACES + j] = 0, -1
                    chunks[c, OFFSETS + filled], chunks[c, PLACES + filled] = q - charge, place
                    filled, place = filled + 1, place + step
            if c >= first:
                for field, value in enumerate(
                    (a, t, first, c + 1, parts[t, a, 0], parts[t, a, 1], bra[1, a])
                ):
                    tasks[task, field] = value
                task += 1
    return tasks[:task], chunks[: c + 1]


@kernel
def plan_left(
    environment: np.ndarray,
    bra: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    keys: np.ndarray,
    rule: np.ndarray,
    groups: np.ndarray,
    states: np.ndarray,
    copies: np.ndarray,
    lanes: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, np.ndarray, int]:
    """The left environment times a tensor, in groups (see `operator.SiteOperator`).

    Returns the tasks, their chunks, and the origins and the size of the tensor's rows and of the results'.
    """
    partners = np.empty((len(groups), bra.shape[1], keys.shape[1]), np.int64)
    parts = np.empty((len(groups), bra.shape[1], 2), np.int64)
    for t in range(len(groups)):
        for a in range(bra.shape[1]):
            top, last = environment[1, a, groups[t, 0]], groups[t, 1]
            k = environment[0, a, last]
            parts[t, a, 0], parts[t, a, 1] = top, environment[1, a, last] - top + (k >= 0) * left[1, k]
            key = add(bra[0, a], groups[t, 2], rule)
            for s in range(keys.shape[1]):
                partners[t, a, s] = find(right, add(key, keys[0, s], rule))
    sources, source_size = _origins(table[:1], left, right, copies)
    results, result_size = _origins(partners, right, bra, copies)
    tasks, chunks = _tasks(bra, parts, partners, right, states, lanes, results, True)
    return tasks, chunks, sources, source_size, results, result_size


@kernel
def plan_right(
    environment: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    states: np.ndarray,
    lanes: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The groups' results times the right environment, which gives a tensor with that `table`."""
    parts = np.zeros((1, right.shape[1], 2), np.int64)
    for b in range(right.shape[1]):
        parts[0, b, 1] = environment[0, b, -1]
    return _tasks(right, parts, table[:1], left, states, lanes, table, False)
