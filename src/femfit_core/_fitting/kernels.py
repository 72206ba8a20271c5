"""Compiled assembly and iteration. Each thread owns a band of rows, so none needs a lock."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._compiled.simd import larger_magnitude, load, splat, store
from .._compiled.threads import kernel

Lanes = tuple[int, ...]


class Band(NamedTuple):
    """Rows first, first + 1, ... in CSR form. `scaled` is `data` over the diagonal, in float32."""

    first: int
    indptr: Array
    indices: Array
    data: Array
    scaled: Array


@kernel
def count_uses(first: int, dofs: Array, ends: Array) -> None:
    """ends[r + 2] = how many cell DOFs fall in the band's rows up to r."""
    rows = len(ends) - 2
    flat = dofs.ravel()
    for k in range(len(flat)):
        row = np.uint32(flat[k] - first)
        if row < rows:
            ends[row + 2] += 1
    for row in range(rows):
        ends[row + 2] += ends[row + 1]


@kernel
def list_uses(first: int, dofs: Array, shift: int, ends: Array, uses: Array) -> None:
    """Row r's uses, each `cell << shift | local DOF`, end up in uses[ends[r]:ends[r + 1]]."""
    rows = len(ends) - 2
    for c in range(len(dofs)):
        for i in range(dofs.shape[1]):
            row = np.uint32(dofs[c, i] - first)
            if row < rows:
                uses[ends[row + 1]] = c << shift | i
                ends[row + 1] += 1


@kernel
def fill_band(
    band: Band,
    dofs: Array,
    tables: Array,
    table_of: Array,
    scales: Array,
    shift: int,
    ends: Array,
    uses: Array,
    place: Array,
    diagonal: Array,
) -> None:
    """Sum scales[c] * tables[table_of[c]] row by row. `place` is one past a column's last entry."""
    first, indptr, indices, data, scaled = band
    filled = np.uint32(0)
    for row in range(len(indptr) - 1):
        begin = filled
        for use in range(ends[row], ends[row + 1]):
            c, i = np.uint32(uses[use] >> shift), np.uint32(uses[use] & ((1 << shift) - 1))
            table = table_of[c] if len(table_of) else np.uint32(0)
            scale = scales[c]
            for j in range(dofs.shape[1]):
                column = dofs[c, j]
                fresh = place[column] <= begin
                filled = np.uint32(filled + fresh)
                end = filled if fresh else place[column]
                place[column] = end
                entry = np.uint32(end - 1)
                indices[entry] = column
                data[entry] += scale * tables[table, i, j]
        indptr[row + 1] = filled
        diagonal[first + row] = data[place[first + row] - 1]
        reciprocal = 1.0 / diagonal[first + row]
        for entry in range(begin, filled):
            scaled[entry] = data[entry] * reciprocal


@kernel
def multiply(band: Band, x: Array, column: int, lanes: Lanes, out: Array) -> None:
    first, indptr, indices, data, _ = band
    stride = x.shape[1]
    for row in range(len(indptr) - 1):
        total = splat(0.0, lanes)
        for k in range(indptr[row], indptr[row + 1]):
            total = total + splat(data[k], lanes) * load(x, indices[k] * stride + column, lanes)
        store(out, (first + row) * stride + column, total)


@kernel
def scaled_residual(
    band: Band,
    diagonal: Array,
    b: Array,
    x: Array,
    x_is_zero: bool,
    column: int,
    lanes: Lanes,
    units: Array,
    out: Array,
    largest: Array,
) -> None:
    """out = (b - C x) / (diagonal * units) in float32; `largest` gets its max norm without units."""
    first, indptr, indices, data, _ = band
    stride = b.shape[1]
    worst, factor = splat(0.0, lanes), load(units, 0, lanes)
    for row in range(len(indptr) - 1):
        total = load(b, (first + row) * stride + column, lanes)
        if not x_is_zero:
            for k in range(indptr[row], indptr[row + 1]):
                total = total - splat(data[k], lanes) * load(x, indices[k] * stride + column, lanes)
        total = total * splat(1.0 / diagonal[first + row], lanes)
        worst = larger_magnitude(worst, total)
        store(out, (first + row) * out.shape[1], total * factor)
    store(largest, 0, worst)


@kernel
def sweep(
    band: Band,
    residual: Array,
    current: Array,
    previous: Array,
    weights: Array,
    lanes: Lanes,
) -> None:
    """One Chebyshev step, written over the iterate before last."""
    first, indptr, indices, _, scaled = band
    width = len(lanes)
    of_current, of_previous = splat(weights[0], lanes), splat(weights[1], lanes)
    of_residual = splat(weights[2], lanes)
    for row in range(len(indptr) - 1):
        at = (first + row) * width
        total = load(residual, at, lanes)
        for k in range(indptr[row], indptr[row + 1]):
            total = total - splat(scaled[k], lanes) * load(current, indices[k] * width, lanes)
        kept = of_current * load(current, at, lanes) + of_previous * load(previous, at, lanes)
        store(previous, at, kept + of_residual * total)


@kernel
def add_correction(
    start: int, stop: int, correction: Array, factors: Array, column: int, x: Array
) -> None:
    for row in range(start, stop):
        for k in range(len(factors)):
            x[row, column + k] += factors[k] * correction[row, k]


@kernel
def add_moments(
    first: int,
    last: int,
    dofs: Array,
    scales: Array,
    coupling: Array,
    source_dofs: Array,
    values: Array,
    column: int,
    lanes: Lanes,
    out: Array,
) -> None:
    """out[dofs[c]] += scales[c] * coupling @ values[source_dofs[c]], for rows first to last."""
    stride = values.shape[1]
    for c in range(len(dofs)):
        for i in range(dofs.shape[1]):
            row = dofs[c, i]
            if np.uint32(row - first) < last - first:
                total = splat(0.0, lanes)
                for j in range(source_dofs.shape[1]):
                    value = load(values, source_dofs[c, j] * stride + column, lanes)
                    total = total + splat(coupling[i, j], lanes) * value
                at = row * stride + column
                store(out, at, load(out, at, lanes) + splat(scales[c], lanes) * total)


@kernel
def scatter_add(dofs: Array, local: Array, out: Array) -> None:
    for c in range(len(dofs)):
        for i in range(dofs.shape[1]):
            for k in range(out.shape[1]):
                out[dofs[c, i], k] += local[c, i, k]
