"""Where a space's fields may jump, though a user would take it for continuous."""

import numpy as np

from .._doubts import doubt
from .._mesh.topology import used_points
from .space import Space


def doubt_seams(space: Space) -> None:
    if not (seams := space.seams):
        return
    mesh, size = space.mesh, len(space.mesh.points)
    if len(points := seams.coinciding):
        points = points[used_points([part.nodes for part in space.parts], size)[points]]
    if len(points):
        doubt(
            f"{len(points)} of the points, such as {mesh.point_label(points.min())}, "
            "coincide with others that they are not joined to, so a fit may jump there; if that "
            "is no crack or contact, --merge joins them (merge=True in Python)"
        )
    if len(cells := seams.mismatched) and space.cells[cells].any():
        doubt(
            f"{len(cells)} of the cells, such as {mesh.cell_label(cells[0])}, meet faces of "
            "another shape than their own, so a fit may jump there"
        )
    linear = [p.nodes for p in space.parts if p.element.highest_degree == 1]
    higher = [p.nodes for p in space.parts if p.element.highest_degree > 1]
    if linear and higher and (both := used_points(linear, size) & used_points(higher, size)).any():
        doubt(
            f"linear and higher-order cells meet, as at {mesh.point_label(int(np.argmax(both)))}, "
            "so a fit may jump there; --to P1 or --to P2 is continuous"
        )
