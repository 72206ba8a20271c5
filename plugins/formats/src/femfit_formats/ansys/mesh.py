"""The mesh of Ansys's nodes and elements, from a result file or a deck."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array

from ..shared.common import Labels, joined_sets, truncated
from ..shared.midside import with_midpoints
from .axes import euler_axes
from .binary import alike
from .element_types import ElementType, Shape, shapes_of

#: The columns of `Listing.attributes`.
MATERIAL, TYPE, REAL, SECTION, SYSTEM, NODE_COUNT, NUMBER = range(7)
_LABELS = {"mat": MATERIAL, "real": REAL, "secnum": SECTION, "type": TYPE}


@dataclass
class Listing:
    """Nodes and elements as a file lists them."""

    #: (node, 7): its number, x, y and z, and the Euler angles of its axes.
    nodes: Array
    #: (element, 7), and (element, MOST_NODES) padded with 0.
    attributes: Array
    connectivity: Array
    types: dict[int, ElementType]
    #: By "point" or "cell" and by name, the numbers in a component. -n ends a range at n.
    components: dict[tuple[str, str], Array] = field(default_factory=dict)


def joined(listings: Sequence[Listing]) -> Listing:
    """The pieces of a distributed solution, which share nodes but no elements."""
    if len(listings) == 1:
        return listings[0]
    members = defaultdict(list)
    for listing in listings:
        for key, numbers in listing.components.items():
            members[key].append(numbers)
    return Listing(
        np.concatenate([own.nodes for own in listings]),
        np.concatenate([own.attributes for own in listings]),
        np.concatenate([own.connectivity for own in listings]),
        {number: kind for own in listings for number, kind in own.types.items()},
        {key: np.concatenate(arrays) for key, arrays in members.items()},
    )


def _members(packed: Array, labels: Labels) -> Array:
    """The rows of those that exist."""
    if len(packed) and packed[0] < 0:
        raise truncated("a component starts with the end of a range")
    ends = np.flatnonzero(packed < 0)
    bounds = zip(np.abs(packed[ends - 1]).tolist(), (-packed[ends]).tolist(), strict=True)
    rows = [labels.find(packed[packed > 0]), *(labels.between(*own, 1) for own in bounds)]
    found = np.unique(np.concatenate(rows))
    return found[found >= 0]


def _distinct(nodes: Array) -> Array:
    """A node that is defined again keeps its row, and takes the later coordinates."""
    numbers = nodes[:, 0]
    if (np.diff(numbers) > 0).all():
        return nodes
    firsts, lasts = (np.unique(own, return_index=True)[1] for own in (numbers, numbers[::-1]))
    return nodes[::-1][lasts[np.argsort(firsts)]]


class AnsysMesh:
    """A mesh, with what links it to the file's elements. `wanted` is a mask of those."""

    def __init__(self, listing: Listing, wanted: Array | None = None) -> None:
        nodes = _distinct(listing.nodes)
        self.nodes, self.notes = Labels(nodes[:, 0], "node"), list[str]()
        self.shapes: list[Shape] = []
        shape_of_element = self._classify(listing, wanted)
        tables, elements = self._cells(listing.connectivity, shape_of_element)
        tables, self.midpoints = with_midpoints(tables, len(nodes))
        #: (element,): its cell, or -1.
        self.cell_of_element = np.full(len(shape_of_element), -1)
        self.cell_of_element[elements] = np.arange(len(elements))
        #: (cell, 7), and (cell,): its place among `shapes`.
        self.attributes, self.shape_of_cell = (
            listing.attributes[elements],
            shape_of_element[elements],
        )
        self.angles = self.midpoints.padded(nodes[:, 4:], 0)
        if count := len(self.midpoints.ends):
            self.notes.append(f"{count} mid-side nodes are left out, so those edges are straight")
        if any(shape.kind.formulation == "axisymmetric" for shape in self.shapes):
            self.notes.append(
                "its elements are axisymmetric; a fit weights by the radius only with "
                "--axisymmetric y"
            )
        self.mesh = ff.Mesh(
            self.midpoints.filled(nodes[:, 1:4]),
            tables or {"vertex": np.arange(len(nodes))[:, None]},
            point_ids=self.midpoints.padded(nodes[:, 0].astype(np.int64)),
            cell_ids=self.attributes[:, NUMBER] if tables else None,
            point_sets=self._sets(listing, "point"),
            cell_sets=self._sets(listing, "cell"),
            strict=False,
        )

    def _classify(self, listing: Listing, wanted: Array | None) -> Array:
        """(element,): its place among `shapes`, or -1."""
        attributes, left_out = listing.attributes, Counter[str]()
        found = np.full(len(attributes), -1)
        for rows in alike(attributes[:, TYPE], attributes[:, NODE_COUNT]):
            number, count = attributes[rows[0], [TYPE, NODE_COUNT]].tolist()
            rows = rows if wanted is None else rows[wanted[rows]]
            kind = listing.types.get(number)
            for shape, own in shapes_of(kind, listing.connectivity[rows], count) if kind else ():
                found[rows[own]] = len(self.shapes)
                self.shapes += [shape] * bool(len(own))
            name = kind.name if kind else f"the undefined type {number}"
            left_out[name] += int((found[rows] < 0).sum())
        if listed := ", ".join(f"{count} of {name}" for name, count in left_out.items() if count):
            self.notes.append(f"elements that are not read as cells are left out: {listed}")
        return found

    def _cells(self, connectivity: Array, found: Array) -> tuple[dict[str, Array], Array]:
        """Tables of point rows by cell type, and the element of each cell."""
        names = [shape.cell_type for shape in self.shapes]
        blocks = np.array([*map(names.index, names), -1])[found]
        tables, elements = {}, [np.empty(0, int)]
        for rows in sorted(alike(blocks), key=lambda rows: rows[0]):
            if blocks[rows[0]] < 0:
                continue
            first = self.shapes[found[rows[0]]]
            numbers = np.empty((len(rows), len(first.vertices + first.middles)), np.int64)
            for own in alike(found[rows]):
                shape = self.shapes[found[rows[own[0]]]]
                numbers[own] = connectivity[rows[own]][:, shape.vertices + shape.middles]
            if numbers.all():
                tables[first.cell_type] = self.nodes.rows(numbers)
            else:
                tables[first.cell_type] = table = np.full(numbers.shape, -1)
                table[numbers != 0] = self.nodes.rows(numbers[numbers != 0])
            elements.append(rows)
        return tables, np.concatenate(elements)

    def _sets(self, listing: Listing, kind: str) -> dict[str, Array]:
        packed = {name: own for (of, name), own in sorted(listing.components.items()) if of == kind}
        if not packed:
            return {}
        labels = self.nodes if kind == "point" else Labels(self.attributes[:, NUMBER], "element")
        return joined_sets({name: [_members(own, labels)] for name, own in packed.items()})

    def by_cell(self, values: Iterable[object]) -> Array:
        """(cell,), from a value for each of the `shapes`."""
        return np.array(list(values))[self.shape_of_cell]

    @cached_property
    def labels(self) -> dict[str, ff.Field]:
        if not self.shapes:
            return {}
        arrays = {"element": self.by_cell(shape.kind.number for shape in self.shapes)}
        arrays |= {name: self.attributes[:, column] for name, column in _LABELS.items()}
        return {
            f"ansys:{name}": ff.cell_field(self.mesh, values, strict=False)
            for name, values in arrays.items()
        }

    def in_global_axes(self, vectors: Array) -> Array:
        """In place, for vectors (node, 3) that are in the nodes' own axes."""
        if self.angles.any():
            rows = np.flatnonzero(self.angles.any(axis=1))
            vectors[rows] = np.einsum("nab,nb->na", euler_axes(self.angles[rows]), vectors[rows])
        return vectors
