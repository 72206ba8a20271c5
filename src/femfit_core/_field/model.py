"""What a solver's deck says of its model, beyond the mesh."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._arrays import Array
from .quantity import Layer
from .section import Section


class Materials(NamedTuple):
    """Arrays (cell,). The constants are NaN where there are no isotropic ones."""

    labels: Array
    young: Array
    poisson: Array
    #: Why stress and strain may not obey Hooke's law, such as "plasticity"; or "".
    departures: Array


class Loading(NamedTuple):
    """All that acts on a model in one step. A boundary that none of this names is free."""

    #: (point, 3): a mask of the prescribed displacements.
    held: Array
    #: (point,): what else exerts a force there: "point load", "contact", "constraint"; or "".
    forced: Array
    #: Rows (n, 2) of cell and facet, and their pressures (n,); NaN for any other traction.
    faces: Array
    pressures: Array
    #: (cell,): a mask of those with gravity, a centrifugal force or inertia.
    body: Array


class Model:
    """This one knows nothing; a reader overrides what it does know, and may do so lazily.

    Arrays have a row for each cell or point of the mesh. Axes are the columns of matrices (3, 3).
    """

    #: Those that the deck consists of.
    files: Sequence[Path] = ()
    #: (cell,): the solver's names, such as "C3D20R".
    element_types: Array | None = None
    #: (cell,): "solid", "shell", "plane stress", "plane strain", "axisymmetric" or "beam".
    formulations: Array | None = None
    #: (cell,): of shells and plane elements; NaN where none is given.
    thicknesses: Array | None = None
    #: (cell,): how far the middle of a shell lies from its nodes, along the cell's own normal.
    offsets: Array | None = None
    #: (cell,): the number of plies of a composite shell, and otherwise 0.
    plies: Array | None = None
    #: (point,) and (cell,): the instance that each belongs to, in an assembly.
    point_scopes: Array | None = None
    cell_scopes: Array | None = None

    materials: Materials | None = None
    #: (cell,): a field of the file that numbers its materials, such as "material".
    labels: Array | None = None
    #: Of shells and layered solids, in the convention of the fields' layers.
    section: Section | None = None
    #: In the step that was read.
    loading: Loading | None = None
    #: The Field of that step, by point.
    displacement: Any = None

    @property
    def material_labels(self) -> Array | None:
        """(cell,): the deck's, or else the file's own `labels`."""
        return self.labels if self.materials is None else self.materials.labels

    def layers_of(self, name: str, field: Any, wanted: Layer | None = None) -> dict[str, Any]:
        """The layers of a field by name, where a file holds its shells as solids.

        They are made only when a user asks for one, and need only be those that give the `wanted`.
        """
        return {}

    def with_sets(self, mesh: Any) -> Any:
        """The result's Mesh with the sets of its deck, if the result itself has none; or None."""
        return None

    def point_axes(self, points: Array) -> Array | None:
        """(n, 3, 3): those in which loads at some points (n,) are given; None if global."""
        return None

    def cell_axes(self, cells: Array, x: Array, ply: int = 0) -> Array | None:
        """(n, 3, 3): the material's, in cells (n,) at places (n, 3); None if global.

        They are NaN where the deck defines them in a way that is not read.
        """
        return None
