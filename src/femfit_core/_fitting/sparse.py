"""A sparse matrix summed from cell matrices, held as a band of CSR rows per thread."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from .._compiled.simd import lane_groups
from .._compiled.threads import each, ranges
from .._errors import FemfitError
from .._fields.space import Space
from .._geometry.topology import unsigned
from . import kernels
from .assembly import CellMatrices
from .kernels import Band

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Matrix entries that make a thread worth its overhead.
ENTRIES_PER_THREAD = 400_000


class BandedRows:
    def __init__(self, size: int, dofs: Sequence[Array], matrices: Sequence[CellMatrices]) -> None:
        self.size = size
        self.diagonal = np.empty(size)
        table, tables, table_of, scales = _stacked(dofs, matrices)
        width = table.shape[1]
        shift = (width - 1).bit_length()
        if len(table) << shift >= 2**32 or table.size * width >= 2**32:
            raise FemfitError("the space is too large for 32-bit indices; fit the mesh in pieces")

        def band_of(span: tuple[int, int]) -> Band:
            first, rows = span[0], span[1] - span[0]
            ends = np.zeros(rows + 2, np.uint32)
            kernels.count_uses(first, table, ends)
            uses = np.empty(ends[-1], np.uint32)
            kernels.list_uses(first, table, shift, ends, uses)
            # An upper bound: the pages beyond what is filled are never touched, so cost nothing.
            room = len(uses) * width
            arrays = np.empty(room, np.uint32), np.zeros(room), np.empty(room, np.float32)
            band = Band(first, np.zeros(rows + 1, np.uint32), *arrays)
            place = np.zeros(size, np.uint32)
            cells = table, tables, table_of, scales
            kernels.fill_band(band, *cells, shift, ends, uses, place, self.diagonal)
            return Band(first, band.indptr, *(array[: band.indptr[-1]] for array in arrays))

        grain = max(1, size * ENTRIES_PER_THREAD // (table.size * width))
        self.bands = each(band_of, ranges(size, grain))

    def multiply(self, x: Array) -> Array:
        """For columns x (size, k)."""
        x = np.require(x, float, ["C", "W"])
        out = np.empty_like(x)
        for group in lane_groups(x.shape[1]):
            each(lambda band: kernels.multiply(band, x, *group, out), self.bands)  # noqa: B023
        return out

    def to_scipy(self) -> "csr_array":
        from scipy.sparse import csr_array, vstack

        blocks = [
            csr_array(
                (band.data.copy(), band.indices.astype(np.int32), band.indptr.astype(np.int32)),
                shape=(len(band.indptr) - 1, self.size),
            )
            for band in self.bands
        ]
        matrix = blocks[0] if len(blocks) == 1 else vstack(blocks, format="csr")
        matrix.sort_indices()
        return matrix


def assemble(space: Space, tables: Sequence[Array]) -> "csr_array":
    """The sparse matrix that sums cell matrices (row, dof, dof), given for each part."""
    matrices = [CellMatrices(table, np.ones(len(table))) for table in tables]
    return BandedRows(space.size, [part.dofs for part in space._parts], matrices).to_scipy()


def _stacked(
    dofs: Sequence[Array], matrices: Sequence[CellMatrices]
) -> tuple[Array, Array, Array, Array]:
    """One DOF table for all the parts: narrower cells repeat their last DOF, with zero entries."""
    if len(dofs) == 1:
        tables, scales = matrices[0]
        table_of = np.arange(len(tables) if len(tables) > 1 else 0, dtype=np.uint32)
        return unsigned(dofs[0]), np.ascontiguousarray(tables), table_of, scales
    width = max(table.shape[1] for table in dofs)
    wide_dofs, wide_tables, numbers, start = [], [], [], 0
    for table, (tables, _) in zip(dofs, matrices, strict=True):
        extra = (0, width - table.shape[1])
        wide_dofs.append(np.pad(table, [(0, 0), extra], mode="edge"))
        wide_tables.append(np.pad(tables, [(0, 0), extra, extra]))
        numbers.append(start + np.broadcast_to(np.arange(len(tables)), len(table)))
        start += len(tables)
    return (
        unsigned(np.concatenate(wide_dofs)),
        np.ascontiguousarray(np.concatenate(wide_tables)),
        np.concatenate(numbers).astype(np.uint32),
        np.concatenate([matrix.scales for matrix in matrices]),
    )
