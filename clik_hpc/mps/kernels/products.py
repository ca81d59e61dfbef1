"""The kernels that carry out the plans of `plans`.

A task applies the site's operators to the spread-out rows, and stacks all MPO channels in a matrix X. One
product with the environment then sums over the channels and the bond at once.
"""

import numpy as np
from numpy import uint64

from clik_hpc.mps.kernels import thin
from clik_hpc.mps.kernels.compiled import inner, kernel, taken
from clik_hpc.mps.kernels.plans import (
    CHARGE,
    COLUMN,
    COPY,
    FIRST_CHUNK,
    GROUP,
    HEIGHT,
    LAST_CHUNK,
    OFFSETS,
    PLACES,
    ROWS,
    SECTOR,
    TOP,
)
from clik_hpc.mps.kernels.simd import VECTOR_BYTES, add_scaled_rows, set_scaled_rows
from clik_hpc.mps.tensors.charges import first_indices

_CACHED = 24_000  # bytes of X that are made at a time: half of the first cache
_NOTHING_LISTED = (-1, 0, 0)


@kernel
def spread(
    counter: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    copies: np.ndarray,
    origins: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
) -> None:
    """A tensor's `data` into `rows`."""
    starts = first_indices(right)
    for b in range(right.shape[1]):
        if taken(counter, b):
            continue
        width, at = uint64(right[1, b]), uint64(table[1, b, 0])  # unsigned: no test for wrap-around
        for s in range(len(copies)):
            a = table[0, b, s]
            if a >= 0:
                place = uint64(origins[0, a, copies[s]] + starts[b])
                for _ in range(left[1, a]):
                    for j in range(width):
                        rows[place + j] = data[at + j]
                    place, at = place + uint64(origins[0, a, -1]), at + width


@kernel
def _aligned(size: int, like: np.ndarray) -> np.ndarray:
    space = np.empty(size + VECTOR_BYTES // like.itemsize, like.dtype)
    return space[-np.int64(space.ctypes.data) % VECTOR_BYTES // like.itemsize :]


@inner
def _list_terms(
    listed: np.ndarray,
    task: np.ndarray,
    copy: int,
    starts: np.ndarray,
    terms: np.ndarray,
    charges: int,
    table: np.ndarray,
    ket: np.ndarray,
    origins: np.ndarray,
) -> tuple[int, int]:
    """List what X is made of in one copy's columns: (row, count, start, step, term) for `set_scaled_rows`.

    One term for each channel comes first, and then those that add to it. Returns where both kinds end.
    """
    a, own, channels = task[SECTOR], task[GROUP] * (origins.shape[2] - 1) + copy, 0
    none = len(terms) * charges  # where the coefficients are 0
    slots = listed[-(table.shape[2] - 1) :, 0]  # spare rows hold where each channel is listed
    for w in range(table.shape[2] - 1):
        k, row = table[0, a, w], table[1, a, w] - task[TOP]
        if k >= 0 and 0 <= row < task[HEIGHT]:
            slots[w] = channels
            for field, value in enumerate((row, ket[1, k], 0, 0, none)):
                listed[channels, field] = value
            channels += 1
    count = channels
    for term in range(starts[own], starts[own + 1]):
        source, w = terms[term, 0], terms[term, 1]
        k = table[0, a, w]
        if k < 0 or origins[source, k, terms[term, 2]] < 0:
            continue
        at = slots[w]
        if listed[at, 4] != none:
            listed[count, 0], listed[count, 1] = listed[at, 0], listed[at, 1]
            at, count = count, count + 1
        listed[at, 2], listed[at, 3] = origins[source, k, terms[term, 2]], origins[source, k, -1]
        listed[at, 4] = term * charges
    return channels, count


@inner
def _stack(
    x: np.ndarray,
    first: int,
    last: int,
    known: tuple[int, int, int],
    listed: np.ndarray,
    task: np.ndarray,
    chunks: np.ndarray,
    operator: tuple[np.ndarray, np.ndarray, np.ndarray],
    shapes: tuple[np.ndarray, np.ndarray, np.ndarray],
    rows: np.ndarray,
) -> tuple[int, int, int]:
    """The columns of X in chunks `first` to `last`.

    `known` is the copy whose terms stand in `listed`, and where both kinds end. It is returned anew.
    """
    (starts, terms, coefficients), (copy, own, added) = operator, known
    lanes = VECTOR_BYTES // rows.itemsize
    for c in range(first, last):
        if chunks[c, COPY] != copy:
            copy = chunks[c, COPY]
            own, added = _list_terms(listed, task, copy, starts, terms, coefficients.shape[1], *shapes)
        where = (
            (c - first) * lanes,
            (last - first) * lanes,
            np.int64(chunks[c, COLUMN]),
            np.int64(chunks[c, CHARGE]),
            c * chunks.shape[1] + OFFSETS,
        )
        set_scaled_rows(x, rows, coefficients, listed, chunks, (0, own, *where))
        add_scaled_rows(x, rows, coefficients, listed, chunks, (own, added, *where))
    return copy, own, added


@kernel
def times_environment(
    counter: np.ndarray,
    tasks: np.ndarray,
    chunks: np.ndarray,
    operator: tuple[np.ndarray, np.ndarray, np.ndarray],
    shapes: tuple[np.ndarray, np.ndarray, np.ndarray],
    environment: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = environment · X.

    `operator` is from `Terms.arrays`. `shapes` are the environment's table and ket, and the rows' origins.
    """
    lanes, x_size, result_size = VECTOR_BYTES // rows.itemsize, 0, 0
    for t in range(len(tasks)):
        width = _strip(tasks[t]) * lanes
        x_size, result_size = max(x_size, width * tasks[t, HEIGHT]), max(result_size, width * tasks[t, ROWS])
    x, result = _aligned(x_size, rows), _aligned(result_size, rows)
    table = shapes[0]
    listed = np.empty((2 * table.shape[2] + len(operator[1]), 5), np.int64)
    for t in range(len(tasks)):
        if taken(counter, t):
            continue
        task, known = tasks[t], _NOTHING_LISTED
        a, strip = task[SECTOR], _strip(task)
        block = environment[table[1, a, -1] + task[TOP] :]
        for first in range(task[FIRST_CHUNK], task[LAST_CHUNK], strip):
            last = min(first + strip, task[LAST_CHUNK])
            width = (last - first) * lanes
            known = _stack(x, first, last, known, listed, task, chunks, operator, shapes, rows)
            thin.times((task[ROWS], width, task[HEIGHT]), block, table[0, a, -1], x, result)
            for i in range(uint64(task[ROWS])):
                for c in range(uint64(first), uint64(last)):
                    at = i * uint64(width) + (c - uint64(first)) * uint64(lanes)
                    for j in range(uint64(lanes)):
                        place = chunks[c, uint64(PLACES) + j]
                        if place >= 0:
                            out[uint64(place) + i] = result[at + j]


@inner
def _strip(task: np.ndarray) -> int:
    """How many chunks are taken at a time. BLAS does best with all."""
    count = task[LAST_CHUNK] - task[FIRST_CHUNK]
    if min(task[ROWS], task[HEIGHT]) > thin.THIN:
        return count
    return min(2 * max(_CACHED // (2 * VECTOR_BYTES * max(task[HEIGHT], 1)), 1), count)


@kernel
def times_bra(
    counter: np.ndarray,
    tasks: np.ndarray,
    chunks: np.ndarray,
    operator: tuple[np.ndarray, np.ndarray, np.ndarray],
    shapes: tuple[np.ndarray, np.ndarray, np.ndarray],
    environment: np.ndarray,
    rows: np.ndarray,
    bra: np.ndarray,
) -> None:
    """environment = bra† Xᵀ."""
    lanes, x_size, bra_size = VECTOR_BYTES // rows.itemsize, 0, 0
    for t in range(len(tasks)):
        width = (tasks[t, LAST_CHUNK] - tasks[t, FIRST_CHUNK]) * lanes
        x_size, bra_size = max(x_size, width * tasks[t, HEIGHT]), max(bra_size, width * tasks[t, ROWS])
    x, adjoint = _aligned(x_size, rows), _aligned(bra_size, rows)
    table = shapes[0]
    listed = np.empty((2 * table.shape[2] + len(operator[1]), 5), np.int64)
    for t in range(len(tasks)):
        if taken(counter, t):
            continue
        task = tasks[t]
        first, last = task[FIRST_CHUNK], task[LAST_CHUNK]
        width = (last - first) * lanes
        _stack(x, first, last, _NOTHING_LISTED, listed, task, chunks, operator, shapes, rows)
        for i in range(uint64(task[ROWS])):
            for c in range(uint64(first), uint64(last)):
                at = i * uint64(width) + (c - uint64(first)) * uint64(lanes)
                for j in range(uint64(lanes)):
                    place = chunks[c, uint64(PLACES) + j]
                    adjoint[at + j] = bra[uint64(place) + i].conjugate() if place >= 0 else 0
        block = environment[table[1, task[SECTOR], -1] :]
        thin.times_transpose((task[ROWS], task[HEIGHT], width), adjoint, x, block)
