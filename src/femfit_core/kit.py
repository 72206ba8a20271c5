"""The numerical building blocks for authors of fitters, formats and transfers; see docs/api.md.

Importing this loads Numba, so do it where the work is done, not where hooks are registered.
"""

import numpy as np

from ._arrays import Array, real_array, three_axes
from ._compiled.polynomials import add_inner_products, mode_rows
from ._compiled.threads import in_parallel, in_turns, inlined, kernel
from ._compiled.vectors import Vec, coordinates_in, cross, dot, minus, plus_times
from ._console import print_json, progress
from ._doubts import doubt, doubts
from ._field.across import foreign_space
from ._field.collocation import collocate
from ._field.evaluation import locate
from ._field.extremes import sampled_ranges, value_range
from ._field.gaps import Feet, Gaps
from ._field.integration import integrate, integration_sites, working_degree
from ._field.invariants import von_mises_values
from ._field.meaning import tensor_entries
from ._field.model import Loading, Materials, Model
from ._field.scalars import joined as whole_fields
from ._field.singular import singular_points
from ._field.source import Source
from ._field.sources import Derivative, as_source
from ._fitting.assembly import cell_masses
from ._fitting.carrying import Carried, Landing, units_hint
from ._fitting.chebyshev import Across
from ._fitting.gram import Gram
from ._fitting.report import describe
from ._fitting.sparse import assemble
from ._io.exchange import as_data, snapshot_of
from ._io.files import format_for, plotter_for, replacing
from ._io.placing import Placing
from ._io.selection import chosen_field
from ._io.snapshot import Snapshot
from ._mesh.box_tree import overlapping_pairs
from ._mesh.inversion import invert_points
from ._mesh.mesh import Polytopes
from ._mesh.selection import find_set, surface_of
from ._mesh.sides import consistent_sides, walls
from ._mesh.sites import Sites
from ._mesh.topology import boundary_facets, first_of_coincident
from ._offers import Curves, Panel
from ._reference.modes import modes_of
from ._space.part import Part
from ._space.space import Space as _Space

__all__ = [
    "Across",
    "Array",
    "Carried",
    "Curves",
    "Derivative",
    "Feet",
    "Gaps",
    "Gram",
    "Landing",
    "Loading",
    "Materials",
    "Model",
    "Panel",
    "Part",
    "Placing",
    "Polytopes",
    "Sites",
    "Snapshot",
    "Source",
    "Vec",
    "add_inner_products",
    "as_data",
    "as_source",
    "assemble",
    "boundary_facets",
    "cell_masses",
    "chosen_field",
    "collocate",
    "consistent_sides",
    "coordinates_in",
    "cross",
    "describe",
    "dot",
    "doubt",
    "doubts",
    "find_set",
    "first_of_coincident",
    "foreign_space",
    "format_for",
    "in_parallel",
    "in_turns",
    "inlined",
    "integrate",
    "integration_sites",
    "invert_points",
    "kernel",
    "locate",
    "minus",
    "mode_rows",
    "modes_of",
    "overlapping_pairs",
    "parts",
    "plotter_for",
    "plus_times",
    "print_json",
    "progress",
    "real_array",
    "regions_at",
    "replacing",
    "sampled_ranges",
    "singular_points",
    "snapshot_of",
    "surface_of",
    "tensor_entries",
    "three_axes",
    "units_hint",
    "value_range",
    "von_mises_values",
    "walls",
    "whole_fields",
    "working_degree",
]  # fmt: skip


def regions_at(space: _Space, points: Array) -> Array:
    """The region label (n,) of the space's cell that is closest to each point (n, dim)."""
    assert space.regions is not None
    x = three_axes(points)[:, : space.mesh.dim].copy()
    labels = np.empty(len(points), space.regions.dtype)
    for part, which, rows, _ in locate(space, x, "nearest")[0]:
        labels[which] = space.regions[part.numbers[rows]]
    return labels


def parts(space: _Space, dim: int | None = None) -> list[Part]:
    """The share of a space on each type of cell; with `dim`, a solver's array's on those cells."""
    return list((space if dim is None else space.at_dim(dim)).parts)
