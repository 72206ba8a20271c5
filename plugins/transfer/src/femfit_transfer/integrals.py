"""Compiled quadrature over overlaps.

The points of all the overlaps of two patches are gathered first, and arrays run over the points
last, so that the loops are long and vectorise.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array, coordinates_in, dot, mode_rows

from .clipping import MOST_SIMPLICES, clip, frame_of
from .tiles import Tiles

_helper = partial(kit.inlined, forceinline=False, fastmath={"contract", "reassoc"})

NEWTON_STEPS = 20
#: Near a collapsed edge Newton's steps are long, so they are not refused but kept within REACH.
LONGEST_STEP, REACH = 1e6, 1.5
#: Points gathered before they are evaluated.
BATCH = 192


class Side(NamedTuple):
    """Modes on one of the two tilings: `column` of a pair holds its tile, 0 for the target."""

    tiles: Tiles
    recurrence: Any
    column: int


class Rule(NamedTuple):
    #: Four rows of barycentric coordinates, and a fifth of weights that sum to one.
    table: Array
    #: By target cell: below this measure an overlap gets only the centres of its simplices.
    small: Array


class Scratch(NamedTuple):
    #: The map and its three derivatives, each with three rows: at the points, and by mode.
    mapped: Array
    geometry: Array
    modes: Array


@_helper
def _add_multiple(factor: float, row: Array, n: int, out: Array, keep: bool) -> None:
    if not keep:
        for q in range(n):
            out[q] = factor * row[q]
    elif factor != 0:
        for q in range(n):
            out[q] += factor * row[q]


@_helper
def _inner(first: Array, second: Array, n: int) -> float:
    total = 0.0
    for q in range(n):
        total += first[q] * second[q]
    return total


@_helper
def _place(
    side: Side, tile: int, simplices: Array, count: int, table: Array, at: int, places: Array
) -> None:
    """Appends reference points to places[:3] and, if needed, positions to places[6:9]."""
    tiles, size = side.tiles, table.shape[1]
    for row in (0, 1, 2, 6, 7, 8):
        if row > 2 and tiles.is_affine:
            break
        corners = tiles.corners[tile] if row > 2 else tiles.templates[tiles.template_of[tile]]
        for i in range(count):
            a = b = c = d = 0.0
            for p in range(len(corners)):
                value, column = corners[p, row % 6], 4 * side.column + p
                a, b = a + value * simplices[i, 0, column], b + value * simplices[i, 1, column]
                c, d = c + value * simplices[i, 2, column], d + value * simplices[i, 3, column]
            out = places[row, at + i * size :]
            for q in range(size):
                out[q] = a * table[0, q] + b * table[1, q] + c * table[2, q] + d * table[3, q]


@_helper
def _invert_map(tiles: Tiles, tile: int, n: int, places: Array, scratch: Scratch) -> None:
    """Newton's method, from the tiles' own linear guess, to the cell's true reference points."""
    mapped, geometry, modes = scratch
    points, nodes, shapes = tiles.points, tiles.nodes[tiles.rows[tile]], tiles.shapes
    dim, size = tiles.corners.shape[1] - 1, shapes.shape[2]
    origin = points[nodes[0], 0], points[nodes[0], 1], points[nodes[0], 2]
    for row in range(12):
        for node in range(len(nodes)):
            offset = points[nodes[node], row % 3] - origin[row % 3]
            _add_multiple(offset, shapes[node, row // 3], size, geometry[row], node > 0)
    for _ in range(NEWTON_STEPS):
        mode_rows(tiles.recurrence, places, n, modes)
        for row in range(12):
            for k in range(size):
                _add_multiple(geometry[row, k], modes[k], n, mapped[row], k > 0)
        longest = 0.0
        for q in range(n):
            x, y = places[6, q] - origin[0] - mapped[0, q], places[7, q] - origin[1] - mapped[1, q]
            miss = x, y, places[8, q] - origin[2] - mapped[2, q]
            first = mapped[3, q], mapped[4, q], mapped[5, q]
            second = mapped[6, q], mapped[7, q], mapped[8, q]
            third = mapped[9, q], mapped[10, q], mapped[11, q]
            step = coordinates_in(dim, first, second, third, miss)
            square = dot(step, step)
            if square < LONGEST_STEP**2:  # otherwise the map is singular here: the guess must do
                longest = max(longest, square)
                for a in range(3):
                    places[a, q] = min(max(places[a, q] + step[a], -REACH), REACH)
        if longest < 1e-15:
            break


@_helper
def _tabulate(side: Side, tile: int, n: int, places: Array, scratch: Scratch, out: Array) -> None:
    if len(out) > 1 and not side.tiles.is_affine:
        _invert_map(side.tiles, tile, n, places, scratch)
    mode_rows(side.recurrence, places, n, out)


@_helper
def _girth(at_corners: Array, simplex: Array, table: Array, q: int) -> float:
    total = 0.0
    for v in range(len(at_corners)):
        for p in range(len(at_corners)):
            total += table[v, q] * simplex[v, p] * at_corners[p]
    return total


@kit.kernel
def integrate(
    start: int,
    stop: int,
    spans: Array,
    pairs: Array,
    source: Tiles,
    first: Side,
    second: Side,
    rule: Rule,
    fields: tuple[Array, Array],
    patches: Array,
    blocks: Array,
) -> float:
    """For each k, over the overlaps pairs[spans[k, 0]:spans[k, 1]], which share two patches:

    blocks[k] gets the integrals of first's modes (the target's) times second's; or with no
    `blocks`, the squared distance between `fields` (patch, mode, component) is summed.
    """
    target, room = first.tiles, BATCH + MOST_SIMPLICES * rule.table.shape[1]
    simplices, shares = np.zeros((MOST_SIMPLICES, 4, 8)), np.empty(MOST_SIMPLICES)
    most = max(source.shapes.shape[2], target.shapes.shape[2])
    scratch = Scratch(np.empty((12, room)), np.empty((12, most)), np.empty((most, room)))
    places, weights, work = np.zeros((2, 9, room)), np.empty(room), np.empty(room)
    left = np.empty((len(first.recurrence.parents), room))
    right = np.empty((len(second.recurrence.parents), room)) if second.column else left
    centre = np.ones((5, 1))
    for v in range(4):
        centre[v, 0] = (v < target.corners.shape[1]) / target.corners.shape[1]
    total, n = 0.0, 0
    for k in range(start, stop):
        for pair in range(spans[k, 0], spans[k, 1]):
            t, s = pairs[pair, 0], pairs[pair, 1]
            frame = frame_of(target.corners, t)
            count, ratio = clip(source.corners, s, target.corners, t, frame, simplices, shares)
            unit, whole = ratio * target.measures[t], 0.0
            for i in range(count):
                whole += shares[i] * unit
            table = centre if whole < rule.small[target.rows[t]] else rule.table
            if len(left) > 1:
                _place(first, t, simplices, count, table, n, places[0])
            if len(right) > 1 and second.column:
                _place(second, s, simplices, count, table, n, places[1])
            for i in range(count):
                for q in range(table.shape[1]):
                    weights[n] = table[4, q] * shares[i] * unit
                    if len(target.girths):
                        weights[n] *= _girth(target.girths[t], simplices[i], table, q)
                    n += 1
            if n < BATCH and pair + 1 < spans[k, 1]:
                continue
            _tabulate(first, t, n, places[0], scratch, left)
            if second.column:
                _tabulate(second, s, n, places[1], scratch, right)
            for i in range(len(left) if len(blocks) else 0):
                for q in range(n):
                    work[q] = weights[q] * left[i, q]
                for j in range(len(right)):
                    blocks[k, i, j] += _inner(work, right[j], n)
            for c in range(0 if len(blocks) else fields[0].shape[2]):
                for i in range(len(left)):
                    _add_multiple(fields[0][patches[k, 0], i, c], left[i], n, work, i > 0)
                for j in range(len(right)):
                    _add_multiple(-fields[1][patches[k, 1], j, c], right[j], n, work, True)
                for q in range(n):
                    total += weights[q] * work[q] ** 2
            n = 0
    return total


@kit.kernel
def apply_blocks(blocks: Array, patches: Array, values: Array, out: Array) -> None:
    """out[target patch] += block @ values[source patch]."""
    for k in range(len(blocks)):
        t, s = patches[k, 0], patches[k, 1]
        for i in range(blocks.shape[1]):
            for c in range(values.shape[2]):
                total = 0.0
                for j in range(blocks.shape[2]):
                    total += blocks[k, i, j] * values[s, j, c]
                out[t, i, c] += total
