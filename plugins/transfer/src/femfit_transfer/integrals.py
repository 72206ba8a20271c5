"""Compiled quadrature over overlaps. Arrays run over the points last, so that loops vectorise."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array, coordinates_in, dot, mode_rows

from .clipping import MOST_SIMPLICES, clip, frame_of
from .tiles import Tiles

_helper = partial(kit.inlined, forceinline=False, fastmath={"contract", "reassoc"})

NEWTON_STEPS = 20


class Side(NamedTuple):
    """Modes on one of the two tilings: `column` of a pair holds its tile, 0 for the target."""

    tiles: Tiles
    recurrence: Any
    column: int


class Scratch(NamedTuple):
    barycentric: Array
    references: Array
    #: The miss of the map, then its three derivatives, each with three rows.
    mapped: Array
    goals: Array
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
def _invert_map(tiles: Tiles, tile: int, n: int, scratch: Scratch) -> None:
    """Newton's method, from the tile's own linear guess, to the cell's true reference points."""
    barycentric, references, mapped, goals, geometry, modes = scratch
    points, nodes, shapes = tiles.points, tiles.nodes[tiles.rows[tile]], tiles.shapes
    dim = tiles.corners.shape[1] - 1
    for a in range(3):
        origin = points[nodes[0], a]
        for v in range(dim + 1):
            _add_multiple(tiles.corners[tile, v, a] - origin, barycentric[v], n, goals[a], v > 0)
        for order in range(4):
            for node in range(len(nodes)):
                offset = points[nodes[node], a] - origin
                _add_multiple(
                    offset, shapes[node, order], shapes.shape[2], geometry[3 * order + a], node > 0
                )
    for _ in range(NEWTON_STEPS):
        mode_rows(tiles.recurrence, references, n, modes)
        for row in range(12):
            for k in range(shapes.shape[2]):
                _add_multiple(geometry[row, k], modes[k], n, mapped[row], k > 0)
        longest = 0.0
        for q in range(n):
            miss = (
                goals[0, q] - mapped[0, q],
                goals[1, q] - mapped[1, q],
                goals[2, q] - mapped[2, q],
            )
            first, second = (
                (mapped[3, q], mapped[4, q], mapped[5, q]),
                (mapped[6, q], mapped[7, q], mapped[8, q]),
            )
            step = coordinates_in(
                dim, first, second, (mapped[9, q], mapped[10, q], mapped[11, q]), miss
            )
            square = dot(step, step)
            if square < 1.0:  # otherwise the map is singular here, and the guess must do
                longest = max(longest, square)
                for a in range(3):
                    references[a, q] += step[a]
        if longest < 1e-15:
            break


@_helper
def _tabulate(
    side: Side, tile: int, simplices: Array, count: int, rule: Array, scratch: Scratch, out: Array
) -> None:
    """out[mode, point] at the rule's barycentric points (vertex, point) in each simplex."""
    tiles, size = side.tiles, rule.shape[1]
    n, vertices = count * size, tiles.corners.shape[1]
    if len(out) > 1:
        for p in range(vertices):
            column = 4 * side.column + p
            for i in range(count):
                a, b, c = simplices[i, 0, column], simplices[i, 1, column], simplices[i, 2, column]
                d, row = simplices[i, 3, column], scratch.barycentric[p, i * size :]
                for q in range(size):
                    row[q] = a * rule[0, q] + b * rule[1, q] + c * rule[2, q] + d * rule[3, q]
            for axis in range(3):
                corner = tiles.templates[tiles.template_of[tile], p, axis]
                _add_multiple(corner, scratch.barycentric[p], n, scratch.references[axis], p > 0)
        if not tiles.is_affine:
            _invert_map(tiles, tile, n, scratch)
    mode_rows(side.recurrence, scratch.references, n, out)


@_helper
def _inner(first: Array, second: Array, n: int) -> float:
    total = 0.0
    for q in range(n):
        total += first[q] * second[q]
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
    rule: Array,
    fields: tuple[Array, Array],
    patches: Array,
    blocks: Array,
) -> float:
    """For each k, over the overlaps pairs[spans[k, 0]:spans[k, 1]], which share two patches:

    blocks[k] gets the integrals of first's modes (the target's) times second's; or with no
    `blocks`, the squared distance between `fields` (patch, mode, component) is summed.
    `rule` has four rows of barycentric coordinates, and a fifth of weights that sum to one.
    """
    target, size = first.tiles, rule.shape[1]
    room = MOST_SIMPLICES * size
    simplices, shares = np.zeros((MOST_SIMPLICES, 4, 8)), np.empty(MOST_SIMPLICES)
    most = max(source.shapes.shape[2], target.shapes.shape[2])
    scratch = Scratch(
        np.empty((4, room)), np.zeros((6, room)), np.empty((12, room)), np.empty((3, room)),
        np.empty((12, most)), np.empty((most, room)),
    )  # fmt: skip
    left = np.empty((len(first.recurrence.parents), room))
    right = np.empty((len(second.recurrence.parents), room))
    weights, work = np.empty(room), np.empty(room)
    total = 0.0
    for k in range(start, stop):
        for pair in range(spans[k, 0], spans[k, 1]):
            t, s = pairs[pair, 0], pairs[pair, 1]
            frame = frame_of(target.corners, t)
            count, ratio = clip(source.corners, s, target.corners, t, frame, simplices, shares)
            n = count * size
            for i in range(count):
                for q in range(size):
                    weights[i * size + q] = rule[4, q] * shares[i] * ratio * target.measures[t]
            _tabulate(first, t, simplices, count, rule, scratch, left)
            _tabulate(second, pairs[pair, second.column], simplices, count, rule, scratch, right)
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
