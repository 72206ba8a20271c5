"""The numerical building blocks for authors of fitters, formats and transfers; see docs/api.md.

Importing this loads Numba, so do it where the work is done, not where hooks are registered.
"""

import numpy as np

from ._arrays import Array, real_array
from ._compiled.polynomials import mode_rows
from ._compiled.threads import in_parallel, inlined, kernel
from ._compiled.vectors import Vec, coordinates_in, cross, dot
from ._fields.evaluation import locate
from ._fields.extremes import sampled_ranges
from ._fields.integration import integrate, integration_sites, working_degree
from ._fields.interpolation import collocate
from ._fields.invariants import tensor_entries
from ._fields.part import Part
from ._fields.sources import Derivative, Source, as_source
from ._fields.space import Space as _Space
from ._fitting.assembly import cell_masses
from ._fitting.chebyshev import Across
from ._fitting.gram import Gram
from ._fitting.report import describe
from ._fitting.sparse import assemble
from ._fitting.transfer import Carried, foreign_space
from ._geometry.box_tree import overlapping_pairs
from ._geometry.sites import Sites
from ._geometry.topology import boundary_facets, first_of_coincident
from ._io.layout import Snapshot
from ._reference.modes import modes_of

__all__ = [
    "Across", "Array",
    "Carried",
    "Derivative",
    "Gram",
    "Part",
    "Sites",
    "Snapshot",
    "Source",
    "Vec",
    "as_source",
    "assemble",
    "boundary_facets",
    "cell_masses",
    "collocate",
    "coordinates_in",
    "cross",
    "describe",
    "dot",
    "first_of_coincident",
    "foreign_space",
    "in_parallel",
    "inlined",
    "integrate",
    "integration_sites",
    "kernel",
    "locate",
    "mode_rows",
    "modes_of",
    "overlapping_pairs",
    "parts",
    "real_array", "regions_at", "sampled_ranges",
    "tensor_entries", "working_degree",
]  # fmt: skip


def regions_at(space: _Space, points: Array) -> Array:
    """The region label of the space's cell that is closest to each point."""
    assert space.regions is not None
    x = np.pad(points, [(0, 0), (0, 3)])[:, : space.mesh.dim].copy()
    labels = np.empty(len(points), space.regions.dtype)
    for part, which, rows, _ in locate(space, x, "nearest")[0]:
        labels[which] = space.regions[part.numbers[rows]]
    return labels


def parts(space: _Space, dim: int | None = None) -> list[Part]:
    """The share of a space on each type of cell; with `dim`, a stored field's on those cells."""
    return list((space if dim in (None, space.dim) else space._at_dim(dim or 0))._parts)
