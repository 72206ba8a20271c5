"""Weighted least squares on Trefftz patches, compiled.

Around a vertex at x_v, the coefficients c of the Trefftz basis minimise

    sum_i weight_i exp(-d_iᵀ M d_i) |fit(x_i) - value_i|^2 + sum_j ridge_j c_j^2,   d_i = x_i - x_v,

where i runs over the stresses, displacements and tractions of the patch data, and the metric M
follows the shape of the cells. Stresses are divided by 2 mu, and displacements enter as
(u - u_v) / R with the patch's radius R, so that both are strains. The normal equations are made
from the weighted moments of the points, so that a point costs one row of monomials and not an
update of the whole matrix.

Loops count in unsigned integers where that lets Numba vectorise them.
"""

from typing import NamedTuple

import numpy as np

from femfit_core.kit import Array

from ..elastic.stiffness import kernel
from ..patches.lists import Lists
from ..patches.rings import add_ring, gather, room_for, start_patch
from .basis import TrefftzBasis

#: A point is skipped if its Gaussian weight is below exp(-CUTOFF), or 0.03%. It would cost as much
#: time as any other.
CUTOFF = 8.0
#: Points of a regular grid may lie exactly at the cutoff. This keeps round-off from deciding.
CUTOFF_ROUND_OFF = 1e-6
#: A fit keeps at least this degree, whatever its leverage: a linear stress, and so bending.
LEAST_DEGREE = 2
#: A pivot below this fraction of its diagonal entry is round-off.
PIVOT_ROUND_OFF = 1e-13
#: Points are tabulated so many at a time.
BATCH = 64

# What the values of a `PointData` are.
STRESS, DISPLACEMENT = range(2)


class PointData(NamedTuple):
    """What is known at points `x` (n, 3), which are listed by cell."""

    of_cells: Lists
    x: Array
    #: The misfit d of the `values` (n, k) counts as dᵀ W d. The `weights` are the diagonal of W, as
    #: (n, k); or on the boundary all of W, as (n, k * k).
    weights: Array
    values: Array


class Observations(NamedTuple):
    """All that the patches are fitted to."""

    stresses: PointData
    #: At the nodes, and on the supported faces.
    displacements: PointData
    supports: PointData
    tractions: PointData


class PatchSettings(NamedTuple):
    """What is the same for all patches of one pass and material. `Recipe` explains the rest."""

    rings: int
    reach: float
    displacement_weight: float
    traction_weight: float
    #: (function,): what is added to the diagonal, as a fraction of the stresses' total weight.
    ridge: Array
    #: The most that the variance of the stress at the vertex may be, over that of the data's mean.
    leverage: float


class Expansions(NamedTuple):
    """By vertex: the coefficients of the basis, in the variables (x - centre) / radius."""

    centres: Array
    radii: Array
    coefficients: Array


@kernel
def _set_metric(
    centres: Array, vertices: Array, count: int, dim: int, reach: float, metric: Array
) -> tuple[float, float]:
    """Set M from the offsets of vertices[1:count] from vertices[0].

    Returns their RMS length, and the geometric mean of their extents along the principal axes.
    """
    spread = np.zeros((3, 3))
    for k in range(1, count):
        for a in range(dim):
            for b in range(dim):
                spread[a, b] += (
                    (centres[vertices[k], a] - centres[vertices[0], a])
                    * (centres[vertices[k], b] - centres[vertices[0], b])
                    * (dim / (count - 1))
                )
    rms_length = np.sqrt((spread[0, 0] + spread[1, 1] + spread[2, 2]) / dim)
    spread[2, 2] += dim == 2
    mean = _set_cofactors(spread, metric) ** (1 / dim)
    # Go half-way to a ball, since the true stress knows nothing of the cells' shape.
    for a in range(dim):
        for b in range(dim):
            spread[a, b] = (spread[a, b] + mean * (a == b)) / 2
    determinant = _set_cofactors(spread, metric)
    for a in range(3):
        for b in range(3):
            metric[a, b] /= determinant * reach**2
    return rms_length, np.sqrt(mean)


@kernel
def _set_cofactors(matrix: Array, out: Array) -> float:
    """Of a 3 x 3 matrix. Returns its determinant."""
    for a in range(3):
        for b in range(3):
            a1, a2, b1, b2 = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            out[a, b] = matrix[a1, b1] * matrix[a2, b2] - matrix[a1, b2] * matrix[a2, b1]
    return matrix[0, 0] * out[0, 0] + matrix[0, 1] * out[0, 1] + matrix[0, 2] * out[0, 2]


@kernel
def _tabulate(steps: Array, size: int, y: Array, count: int, table: Array) -> None:
    """Set table[:size, :count] to the monomials (monomial, point) of y (axis, point)."""
    for i in range(count):
        table[0, i] = 1.0
    for m in range(1, size):
        row, earlier, axis = table[m], table[steps[m, 0]], y[steps[m, 1]]
        for i in range(np.uint64(count)):
            row[i] = earlier[i] * axis[i]


@kernel
def _add_moments(table: Array, size: int, weights: Array, count: int, out: Array) -> None:
    """out[:size] += table[:size, :count] @ weights[:count]."""
    for m in range(np.uint64(size)):
        total = 0.0
        for i in range(np.uint64(count)):
            total += table[m, i] * weights[i]
        out[m] += total


@kernel
def _add_points(
    basis: TrefftzBasis, data: PointData, chosen: Array, count: int, kind: int, origin: Array,
    metric: Array, radius: float, factor: float, unit: float, moments: Array, loads: Array,
    table: Array,
) -> float:  # fmt: skip
    """Add the points chosen[:count] of one `kind`, and give their total weight.

    `moments` (channel, channel, monomial) gets the sums of weight times monomial, and `loads`
    (channel, monomial) those of weight times value times monomial. The rows of `origin` are the
    vertex's position and displacement. Weights are multiplied by `factor`, and values by `unit`.
    """
    dim, total, done = len(basis.channels), 0.0, 0
    first_channel = dim * (dim + 1) // 2 if kind == DISPLACEMENT else 0
    size, product_size = basis.sizes[first_channel], basis.product_sizes[first_channel]
    y, rows, work = np.zeros((3, BATCH)), np.empty(BATCH, np.uint32), np.empty((9, BATCH))
    gaussian, weights, terms, values = work[0], work[1], work[2], work[3:]
    width = data.values.shape[1]
    is_coupled = data.weights.shape[1] > width
    while done < count:
        n = 0
        while done < count and n < BATCH:
            row, exponent = chosen[done], 0.0
            for a in range(3):
                y[a, n] = data.x[row, a] - origin[0, a]
            for a in range(3):
                exponent += y[a, n] * (
                    metric[a, 0] * y[0, n] + metric[a, 1] * y[1, n] + metric[a, 2] * y[2, n]
                )
            if exponent < CUTOFF - CUTOFF_ROUND_OFF:
                for a in range(3):
                    y[a, n] /= radius
                rows[n], gaussian[n] = row, factor * np.exp(-exponent)
                n += 1
            done += 1
        _tabulate(basis.steps, product_size, y, n, table)
        for k in range(width):
            # Taking off the vertex's displacement keeps a large rigid motion from costing digits.
            offset = origin[1, k] if kind == DISPLACEMENT else 0.0
            for i in range(n):
                values[k, i] = (data.values[rows[i], k] - offset) * unit
        for k in range(width):
            channel, batch_weight = first_channel + k, 0.0
            terms[:n] = 0.0
            for other in range(0 if is_coupled else k, width if is_coupled else k + 1):
                column, size_of_pair = k * width + other if is_coupled else k, 0.0
                for i in range(n):
                    weights[i] = gaussian[i] * data.weights[rows[i], column]
                    terms[i] += weights[i] * values[other, i]
                    size_of_pair += abs(weights[i])
                batch_weight += size_of_pair
                is_copied = kind == STRESS and k > 0 and not is_coupled  # by `_copy_stress_moments`
                if size_of_pair and other <= k and not is_copied:
                    pair = moments[channel, first_channel + other]
                    _add_moments(table, product_size, weights, n, pair)
            total += batch_weight * (k == 0)
            if batch_weight:
                _add_moments(table, size, terms, n, loads[channel])
    return total


@kernel
def _copy_stress_moments(dim: int, moments: Array) -> None:
    """All entries of a stress have the weights of the first, except that shear counts twice."""
    for channel in range(1, len(moments) - dim):
        for m in range(moments.shape[2]):
            moments[channel, channel, m] = moments[0, 0, m] * (1 + (channel >= dim))


@kernel
def _is_zero(values: Array) -> bool:
    count = 0
    for m in range(np.uint64(len(values))):
        count += values[m] != 0
    return count == 0


@kernel
def _normal_equations(
    basis: TrefftzBasis, moments: Array, loads: Array, work: Array, normal: Array
) -> None:
    """Set the lower triangle of `normal`, and the row below it to the right-hand side.

    The matrix is the sum over pairs of channels of B_k G B_otherᵀ, where B (function, monomial) has
    a channel's coefficients and G is the Gram matrix of the monomials, read from the moments.
    """
    count, gram, mixed, transposed = len(basis.degrees), work[0], work[1], work[2]
    normal[:] = 0.0
    for k in range(len(basis.sizes)):
        size = np.uint64(basis.sizes[k])
        if not moments[k, k, 0]:
            continue
        for j in range(count):
            mixed[j, :size] = 0.0
        for other in range(len(basis.sizes)):
            pair = moments[max(k, other), min(k, other)]
            if basis.sizes[other] != basis.sizes[k] or _is_zero(pair):
                continue
            for m in range(size):
                for n in range(size):
                    gram[m, n] = pair[basis.products[m, n]]
            for t in range(basis.starts[other], basis.starts[other + 1]):
                out, row = mixed[basis.functions[t]], gram[basis.monomials[t]]
                value = basis.coefficients[t]
                for n in range(size):
                    out[n] += value * row[n]
        for j in range(count):
            for n in range(size):
                transposed[n, j] = mixed[j, n]
        for t in range(basis.starts[k], basis.starts[k + 1]):
            i, value = basis.functions[t], basis.coefficients[t]
            out, row = normal[i], transposed[basis.monomials[t]]
            for j in range(np.uint64(i + 1)):
                out[j] += value * row[j]
            normal[count, i] += value * loads[k, basis.monomials[t]]


@kernel
def solve_truncated(
    normal: Array, degrees: Array, ridge: Array, most_leverage: float, out: Array
) -> None:
    """Solve by Cholesky, up to the last whole degree that keeps the leverage within its limit.

    The leverage is the mean variance of the constant stresses, the only ones that are not zero at
    the vertex. Their unit vectors go below the right-hand side, to be eliminated along with it.
    The coefficients of higher degrees, and of what the data cannot tell, stay 0.
    """
    count, probes, leverage = len(ridge), 0, 0.0
    for j in range(count):
        if degrees[j] == 1:
            probes += 1
            normal[count + probes, j] = 1.0
    kept = degree_start = count
    for j in range(count):
        if j == 0 or degrees[j] > max(degrees[j - 1], 1):
            degree_start = j
        row = normal[j]
        pivot = row[j] + ridge[j]
        least = PIVOT_ROUND_OFF * pivot
        for k in range(np.uint64(j)):
            pivot -= row[k] * row[k]
        row[j] = 1 / np.sqrt(pivot) if pivot > least else 0.0
        for i in range(j + 1, count + probes + 1, 2):  # two rows at a time, for speed
            upper, lower, first, second = normal[i], normal[i + 1], 0.0, 0.0
            for k in range(np.uint64(j)):
                first += upper[k] * row[k]
                second += lower[k] * row[k]
            upper[j], lower[j] = (upper[j] - first) * row[j], (lower[j] - second) * row[j]
        for i in range(probes):
            leverage += normal[count + 1 + i, j] ** 2 / probes
        if leverage > most_leverage and degrees[j] > LEAST_DEGREE:
            kept = degree_start
            break
    for j in range(kept - 1, -1, -1):
        out[j] = normal[count, j] * normal[j, j]
        for k in range(np.uint64(j)):
            normal[count, k] -= out[j] * normal[j, k]


@kernel
def fit_patches(
    start: int, stop: int, chosen: Array, basis: TrefftzBasis, settings: PatchSettings,
    cells_of: Lists, vertices_of: Lists, data: Observations, vertex_displacements: Array,
    fits: Expansions,
) -> None:  # fmt: skip
    """Set the radii and coefficients of the vertices chosen[start:stop]."""
    dim, count, channels = len(basis.channels), len(basis.degrees), len(basis.sizes)
    cells, vertices = room_for(len(vertices_of.starts)), room_for(len(fits.radii))
    points = room_for(max(len(data[0].x), len(data[1].x), len(data[2].x), len(data[3].x)))
    moments = np.empty((channels, channels, len(basis.steps)))
    loads = np.empty((channels, len(basis.products)))
    width = max(count, len(basis.products))
    table, work = np.empty((len(basis.steps), BATCH)), np.empty((3, width, width))
    # Below the matrix: the right-hand side, up to six probes, and a row to make up a pair.
    normal = np.empty((count + 8, count + 1))
    metric, origin = np.empty((3, 3)), np.empty((2, 3))
    for number in range(start, stop):
        vertex, mark = chosen[number], number + 1
        counts = start_patch(vertex, mark, vertices)
        counts = add_ring(cells_of, vertices_of, mark, cells, vertices, counts)
        rms_length, cell_size = _set_metric(
            fits.centres, vertices.items, counts[1], dim, settings.reach, metric
        )
        for _ in range(1, settings.rings):
            counts = add_ring(cells_of, vertices_of, mark, cells, vertices, counts)
        fits.radii[vertex] = radius = rms_length * settings.reach
        for a in range(3):
            origin[0, a], origin[1, a] = fits.centres[vertex, a], vertex_displacements[vertex, a]
        # A thin part deflects far for its stress, and so would the polynomial's error. So
        # displacements count less in flat cells. The cell size turns areas into volumes.
        weight = settings.displacement_weight * (cell_size * settings.reach / radius) ** 2
        factors = 1.0, weight, weight * cell_size, settings.traction_weight * cell_size
        kinds = STRESS, DISPLACEMENT, DISPLACEMENT, STRESS
        moments[:], loads[:], stress_weight = 0.0, 0.0, 0.0
        for k in range(4):
            unit = 1 / radius if kinds[k] == DISPLACEMENT else 1.0
            found = gather(data[k].of_cells, cells.items, 0, counts[0], 4 * mark + k, points, 0)
            total = _add_points(
                basis, data[k], points.items, found, kinds[k], origin, metric, radius, factors[k],
                unit, moments, loads, table,
            )  # fmt: skip
            if k == 0:
                _copy_stress_moments(dim, moments)
                stress_weight = total
        _normal_equations(basis, moments, loads, work, normal)
        ridge, leverage = settings.ridge * stress_weight, settings.leverage / stress_weight
        solve_truncated(normal, basis.degrees, ridge, leverage, fits.coefficients[vertex])


@kernel
def add_values(
    basis: TrefftzBasis, fits: Expansions, order: Array, vertices: Array, weights: Array,
    points: Array, first_channel: int, out: Array,
) -> None:  # fmt: skip
    """Add the fits of `vertices` (cell, vertex) at `points` (cell, point, 3), times `weights`
    (cell, vertex, point), to out[cell, channel - first_channel, point].

    `order` has the flat indices into `vertices` that are wanted. They are sorted by vertex, so that
    each fit is expanded into monomials only once.
    """
    width, count, size = vertices.shape[1], points.shape[1], basis.sizes[first_channel]
    room = max(BATCH, count)
    y, table, terms = np.empty((3, room)), np.empty((size, room)), np.empty((out.shape[1], size))
    start, expanded = 0, -1
    while start < len(order):
        vertex, stop, n = vertices[order[start] // width, order[start] % width], start, 0
        while stop < len(order) and n + count <= room:
            c = order[stop] // width
            if vertices[c, order[stop] % width] != vertex:
                break
            for i in range(count):
                for a in range(3):
                    y[a, n + i] = (points[c, i, a] - fits.centres[vertex, a]) / fits.radii[vertex]
            stop, n = stop + 1, n + count
        if vertex != expanded:
            terms[:], expanded, coefficients = 0.0, vertex, fits.coefficients[vertex]
            scale = fits.radii[vertex] if first_channel else 1.0  # w was fitted over the radius
            for k in range(out.shape[1]):
                channel = first_channel + k
                for t in range(basis.starts[channel], basis.starts[channel + 1]):
                    terms[k, basis.monomials[t]] += (
                        scale * basis.coefficients[t] * coefficients[basis.functions[t]]
                    )
        _tabulate(basis.steps, size, y, n, table)
        for k in range(out.shape[1]):
            values = y[0]
            values[:] = 0.0
            for m in range(size):
                term, row = terms[k, m], table[m]
                for i in range(np.uint64(n)):
                    values[i] += term * row[i]
            for j in range(start, stop):
                c, v = order[j] // width, order[j] % width
                for i in range(count):
                    out[c, k, i] += weights[c, v, i] * values[(j - start) * count + i]
        start = stop
