"""The overlap of two simplices, in any dimension up to three.

The source tile is written in the target tile's barycentric coordinates, and clipped to where they
are positive by cutting one crossing edge at a time. A cut only splits a simplex's measure in two
shares. Nothing is decided by a tolerance, so shared vertices and coplanar faces are no special
case, and the shares of a tile add up to one.
"""

import numpy as np

from femfit_core.kit import Array, Vec, coordinates_in, cross, dot, inlined, kernel

from .tiles import edge

#: Each of four planes may turn a tetrahedron into three; one more is in hand while cutting.
MOST_SIMPLICES = 84
#: Round-off in a barycentric coordinate. Taking it for zero only saves work.
NEGLIGIBLE = 4e-16
#: Shell cells that meet at a smaller cosine than this are different walls.
LEAST_COSINE = 0.5

Frame = tuple[Vec, Vec, Vec]


@inlined
def frame_of(corners: Array, tile: int) -> Frame:
    """For each axis, the change of a tile's barycentric coordinates 1 to 3 along it."""
    dim, a, b, c = (
        corners.shape[1] - 1,
        edge(corners, tile, 1),
        edge(corners, tile, 2),
        edge(corners, tile, 3),
    )
    return (
        coordinates_in(dim, a, b, c, (1.0, 0.0, 0.0)),
        coordinates_in(dim, a, b, c, (0.0, 1.0, 0.0)),
        coordinates_in(dim, a, b, c, (0.0, 0.0, 1.0)),
    )


@inlined
def _side(simplices: Array, k: int, dim: int) -> Vec:
    if k > dim:
        return 0.0, 1.0 * (k == 2), 1.0 * (k == 3)
    u, v = simplices[0, k, 1] - simplices[0, 0, 1], simplices[0, k, 2] - simplices[0, 0, 2]
    return u, v, simplices[0, k, 3] - simplices[0, 0, 3]


@inlined
def clip(
    source: Array, s: int, target: Array, t: int, frame: Frame, simplices: Array, shares: Array
) -> tuple[int, float]:
    """Fills `simplices` (n, 4, 8) and their `shares` of the source tile.

    A vertex holds its barycentric coordinates in the target tile, then in the source tile; spare
    vertices are zero. Returns n, and the source tile's measure in units of the target tile's.
    """
    dim = source.shape[1] - 1
    reached = 0
    for v in range(dim + 1):
        x, y = source[s, v, 0] - target[t, 0, 0], source[s, v, 1] - target[t, 0, 1]
        z = source[s, v, 2] - target[t, 0, 2]
        a = frame[0][0] * x + frame[1][0] * y + frame[2][0] * z
        b = frame[0][1] * x + frame[1][1] * y + frame[2][1] * z
        c = frame[0][2] * x + frame[1][2] * y + frame[2][2] * z
        for p, weight in enumerate((1.0 - a - b - c, a, b, c)):
            simplices[0, v, p] = weight if abs(weight) > NEGLIGIBLE else 0.0
            reached |= (weight > NEGLIGIBLE) << p
    if reached != (2 << dim) - 1:
        return 0, 0.0
    for v in range(4):
        for p in range(4):
            simplices[0, v, 4 + p] = p == v and v <= dim
            if v > dim:
                simplices[0, v, p] = 0.0
    ratio = abs(
        dot(cross(_side(simplices, 1, dim), _side(simplices, 2, dim)), _side(simplices, 3, dim))
    )
    shares[0], count = 1.0, np.uint32(1)
    for p in range(dim + 1):
        k = np.uint32(0)
        while k < count:
            inner, outer, high, low, positives = np.uint32(0), np.uint32(0), 0.0, 0.0, 0
            for v in range(4):
                weight = simplices[k, v, p]
                inner = np.uint32(v) if weight > high else inner
                outer = np.uint32(v) if weight < low else outer
                high, low, positives = max(high, weight), min(low, weight), positives + (weight > 0)
            if positives == 0:
                count = np.uint32(count - 1)
                _copy(simplices, count, k)
                shares[k] = shares[count]
            elif low == 0:
                k = np.uint32(k + 1)
            else:
                share = high / (high - low)
                if positives > 1:
                    _copy(simplices, k, count)
                    shares[count] = shares[k] * (1 - share)
                for column in range(8):
                    near = simplices[k, inner, column]
                    cut = near + share * (simplices[k, outer, column] - near)
                    simplices[k, outer, column] = simplices[count, inner, column] = cut
                simplices[k, outer, p] = simplices[count, inner, p] = 0.0
                shares[k] *= share
                count = np.uint32(count + (positives > 1))
    return int(count), ratio


@inlined
def _copy(simplices: Array, original: int, copy: int) -> None:
    for v in range(4):
        for column in range(8):
            simplices[copy, v, column] = simplices[original, v, column]


@kernel
def keep_overlaps(
    pairs: Array,
    source: Array,
    target: Array,
    measures: tuple[Array, Array],
    on_shell: bool,
    out: Array,
) -> int:
    """Moves the (target, source) pairs that overlap to the front, and returns how many do.

    out[k] gets the overlap's measure on the target, that on the source, and their distance.
    """
    simplices, shares = np.zeros((MOST_SIMPLICES, 4, 8)), np.empty(MOST_SIMPLICES)
    kept, current = 0, -1
    frame = frame_of(target, 0)
    for k in range(len(pairs)):
        t, s = pairs[k, 0], pairs[k, 1]
        if t != current:
            current, frame = t, frame_of(target, t)
        count, ratio = clip(source, s, target, t, frame, simplices, shares)
        share = 0.0
        for i in range(count):
            share += shares[i]
        if share * max(ratio, 1.0) <= NEGLIGIBLE:
            continue
        square = 0.0
        if on_shell:
            if ratio * measures[1][t] < LEAST_COSINE * measures[0][s]:
                continue
            for a in range(3):
                apart = 0.0
                for i in range(count):
                    for v in range(4):
                        for p in range(source.shape[1]):
                            there = simplices[i, v, 4 + p] * source[s, p, a]
                            apart += shares[i] * (there - simplices[i, v, p] * target[t, p, a])
                square += (apart / (share * source.shape[1])) ** 2
        pairs[kept, 0], pairs[kept, 1] = t, s
        out[kept, 0], out[kept, 1] = share * ratio * measures[1][t], share * measures[0][s]
        out[kept, 2] = np.sqrt(square)
        kept += 1
    return kept
