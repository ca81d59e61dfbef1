"""Contraction plans: index work done once for a site, and the one kernel that carries a plan out.

A plan is a list of tasks, one for each charge sector. A task gathers scaled blocks into a matrix X that
stacks all MPO channels, and makes one GEMM with it. X stays in cache, and the GEMM has a long inner index.
"""

import numpy as np
from numpy import uint64

from clik_hpc.mps import thin
from clik_hpc.mps.blas import ADJOINT, PLAIN, TRANSPOSED, gemm
from clik_hpc.mps.charges import add, find
from clik_hpc.mps.compiled import kernel, taken
from clik_hpc.mps.simd import VECTOR_BYTES, add_scaled

# A task is (first move, last move, X's rows, X's columns, environment offset, its stride, its rows,
# tensor offset). A move is (source offset, source stride, offset in X, rows, columns, coefficient's index).
ENVIRONMENT_TIMES_X, X_TIMES_ENVIRONMENT, TENSOR_TIMES_X = range(3)


@kernel
def carry_out(
    counter: np.ndarray,
    product: int,
    tasks: np.ndarray,
    moves: np.ndarray,
    coefficients: np.ndarray,
    source: np.ndarray,
    environment: np.ndarray,
    tensor: np.ndarray,
) -> None:
    """Adds to `environment` for TENSOR_TIMES_X, and writes `tensor` for the other products.

    Only ENVIRONMENT_TIMES_X takes a part of the environment's rows, and needs their stride.
    """
    largest = 0
    for t in range(len(tasks)):
        largest = max(largest, tasks[t, 2] * tasks[t, 3])
    chunk = VECTOR_BYTES // source.itemsize
    x = np.empty(largest + chunk, source.dtype)
    for t in range(len(tasks)):
        if taken(counter, t):
            continue
        rows, columns, stride, n = tasks[t, 2], tasks[t, 3], tasks[t, 5], tasks[t, 6]
        for i in range(rows * columns + chunk):
            x[uint64(i)] = 0  # unsigned: no test for wrap-around
        for m in range(tasks[t, 0], tasks[t, 1]):
            start, step, at, width = moves[m, 0], moves[m, 1], moves[m, 2], moves[m, 4]
            height, factor = moves[m, 3], coefficients[uint64(moves[m, 5])]
            for j in range(0, width, chunk):
                for i in range(height):
                    add_scaled(x, at + i * columns + j, source, start + i * step + j, width - j, factor)
        block, site = environment[tasks[t, 4] :], tensor[tasks[t, 7] :]
        if min(rows, columns, n) <= thin.THIN:
            if product == ENVIRONMENT_TIMES_X:
                thin.times((n, columns, rows), block, stride, x, site, False)
            elif product == X_TIMES_ENVIRONMENT:
                thin.times_transpose((rows, n, columns), x, block, site)
            else:
                thin.times((n, columns, rows), site, n, x, block, True)
        elif product == ENVIRONMENT_TIMES_X:
            gemm((PLAIN, PLAIN), (n, columns, rows), block, x, site, (stride, columns, columns), 1 + 0j, 0j)
        elif product == X_TIMES_ENVIRONMENT:
            gemm((PLAIN, TRANSPOSED), (rows, n, columns), x, block, site, (columns, columns, n), 1 + 0j, 0j)
        else:
            gemm((ADJOINT, PLAIN), (n, columns, rows), site, x, block, (n, columns, columns), 1 + 0j, 1 + 0j)


@kernel
def environment_layout(
    bra: np.ndarray, ket: np.ndarray, channel_keys: np.ndarray, order: np.ndarray, rule: np.ndarray
) -> tuple[np.ndarray, int]:
    """One matrix for each bra sector a, with columns (channel, ket index), the channels in `order`.

    [0, a, w] is the ket sector or −1, and [1, a, w] the first column. At w = channels: the width and offset.
    """
    channels = len(order)
    table = np.empty((2, bra.shape[1], channels + 1), np.int64)
    offset = 0
    for a in range(bra.shape[1]):
        width = 0
        for w in order:
            k = find(ket, add(bra[0, a], channel_keys[1, w], rule))
            table[0, a, w], table[1, a, w] = k, width
            if k >= 0:
                width += ket[1, k]
        table[0, a, channels], table[1, a, channels] = width, offset
        offset += width * bra[1, a]
    return table, offset


@kernel
def _set(row: np.ndarray, values: tuple[int, ...]) -> None:
    for i in range(len(values)):
        row[i] = values[i]


@kernel
def _move(
    moves: np.ndarray, number: int, start: int, step: int, at: int, rows: int, columns: int, coefficient: int
) -> None:
    m = uint64(number)
    moves[m, 0], moves[m, 1], moves[m, 2] = start, step, at
    moves[m, 3], moves[m, 4], moves[m, 5] = rows, columns, coefficient


@kernel
def plan_left(
    environment: np.ndarray,
    bra: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    keys: np.ndarray,
    groups: np.ndarray,
    entries: np.ndarray,
    rule: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The left environment times a tensor, in groups (see `operator.SiteOperator`).

    Also returns where the blocks land: [group, a, s] is an offset or −1, and [group, a, d] the stride.
    """
    d, sectors = keys.shape[1], bra.shape[1]
    target = np.full((left.shape[1] + 1, d), -1, np.int64)  # the last row answers for a missing sector
    for b in range(right.shape[1]):
        for s in range(d):
            if table[0, b, s] >= 0:
                target[table[0, b, s], s] = b
    tasks = np.empty((len(groups) * sectors, 8), np.int64)
    moves, found = np.empty((len(entries) * sectors, 6), np.int32), np.empty(len(entries), uint64)
    places = np.full((len(groups), sectors, d + 1), -1, np.int64)
    task, move, size = 0, 0, 0
    for a in range(sectors):
        kets, starts = environment[0, a], environment[1, a]
        for group in range(len(groups)):
            place, first_channel, last_channel = places[group, a], groups[group, 2], groups[group, 3]
            first, width, count = move, 0, 0
            for e in range(uint64(groups[group, 0]), uint64(groups[group, 1])):
                found[uint64(count)] = e  # no branch: whether an entry has a block is unpredictable
                count += target[kets[uint64(entries[e, 0])], uint64(entries[e, 2])] >= 0
            for m in range(count):
                e = found[m]
                b = target[uint64(kets[uint64(entries[e, 0])]), uint64(entries[e, 2])]
                place[uint64(entries[e, 1])] = right[1, uint64(b)]
            for s in range(d):
                if place[s] >= 0:
                    place[s], width = width, width + place[s]
            if width == 0:
                continue
            top = environment[1, a, first_channel]
            k = environment[0, a, last_channel]
            height = environment[1, a, last_channel] - top + (left[1, k] if k >= 0 else 0)
            for m in range(count):
                e = found[m]
                w, column = uint64(entries[e, 0]), uint64(entries[e, 2])
                ket = uint64(kets[w])
                block = uint64(target[ket, column])
                at, columns = (starts[w] - top) * width + place[uint64(entries[e, 1])], right[1, block]
                _move(moves, move + m, table[1, block, column], columns, at, left[1, ket], columns, e)
            move += count
            offset, stride = environment[1, a, -1] + top, environment[0, a, -1]
            _set(tasks[task], (first, move, height, width, offset, stride, bra[1, a], size))
            for s in range(d):
                if place[s] >= 0:
                    place[s] += size
            place[d] = width
            size += width * bra[1, a]
            task += 1
    return tasks[:task], moves[:move], places, size


@kernel
def plan_right(
    places: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    environment: np.ndarray,
    ket: np.ndarray,
    entries: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The groups gathered into rows (s, bra index) and columns (channel, ket index), for each bra sector."""
    d, sectors = table.shape[2] - 1, right.shape[1]
    tasks = np.empty((sectors, 8), np.int64)
    moves = np.empty((len(entries) * sectors, 6), np.int32)
    move = 0
    for b in range(sectors):
        first, row, width = move, 0, environment[0, b, -1]
        for s in range(d):
            a = table[0, b, s]
            if a < 0:
                continue
            rows = left[1, a]
            for e in range(uint64(starts[s]), uint64(starts[s + 1])):
                group, w = uint64(entries[e, 0]), uint64(entries[e, 1])
                k, place = environment[0, b, w], places[group, uint64(a), uint64(entries[e, 2])]
                at = row * width + environment[1, b, w]
                _move(moves, move, place, places[group, uint64(a), uint64(d)], at, rows, ket[1, k], e)
                move += (k >= 0) & (place >= 0)  # else the next overwrites it
            row += rows
        _set(tasks[b], (first, move, row, width, environment[1, b, -1], width, right[1, b], table[1, b, 0]))
    return tasks, moves[:move]


@kernel
def plan_bond(
    before: np.ndarray,
    data: np.ndarray,
    after: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """Both halves of Σ_w L_w C R_wᵀ for a bond matrix C. The first uses L restacked by ket sector."""
    sectors, channels = right.shape[1], before.shape[2] - 1
    partner = np.full(left.shape[1], -1, np.int64)
    for b in range(sectors):
        if table[0, b, 0] >= 0:
            partner[table[0, b, 0]] = b
    heights = np.zeros(sectors, np.int64)
    tops = np.full((left.shape[1], channels), -1, np.int64)
    for a in range(left.shape[1]):
        for w in range(channels):
            k = before[0, a, w]
            if partner[a] >= 0 and k >= 0 and partner[k] >= 0:
                tops[a, w] = heights[partner[k]]
                heights[partner[k]] += left[1, a]
    first_tasks, first_moves = np.zeros((sectors, 8), np.int64), np.zeros((sectors, 6), np.int32)
    stacked_size, size = 0, 0
    for b in range(sectors):
        rows, columns = table[0, b, 1], right[1, b]
        first_moves[b, 0], first_moves[b, 3], first_moves[b, 4] = table[1, b, 0], 1, rows * columns
        _set(first_tasks[b], (b, b + 1, rows, columns, stacked_size, rows, heights[b], size))
        stacked_size += heights[b] * rows
        size += heights[b] * columns
    stacked = np.empty(stacked_size, data.dtype)
    tasks, moves = np.empty((sectors, 8), np.int64), np.zeros((sectors * channels, 6), np.int32)
    move = 0
    for b in range(sectors):
        a, first, width = table[0, b, 0], move, after[0, b, -1]
        for w in range(channels):
            if a < 0 or tops[a, w] < 0:
                continue
            k = partner[before[0, a, w]]
            inner, columns = table[0, k, 1], right[1, k]
            for i in range(left[1, a]):
                source = before[1, a, -1] + i * before[0, a, -1] + before[1, a, w]
                target = first_tasks[k, 4] + (tops[a, w] + i) * inner
                for j in range(inner):
                    stacked[target + j] = data[source + j]
            moves[move, 0], moves[move, 1] = first_tasks[k, 7] + tops[a, w] * columns, columns
            moves[move, 2], moves[move, 3], moves[move, 4] = after[1, b, w], left[1, a], columns
            move += 1
        _set(
            tasks[b],
            (first, move, table[0, b, 1], width, after[1, b, -1], width, right[1, b], table[1, b, 0]),
        )
    return stacked, first_tasks, first_moves, tasks, moves[:move], size
