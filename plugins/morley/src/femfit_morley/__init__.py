"""The Morley triangle. Copy this folder to start a plugin of your own."""

import femfit_core as ff

VERTICES = [(0, 0), (1, 0), (0, 1)]
MIDPOINTS = [(0.5, 0), (0.5, 0.5), (0, 0.5)]

MORLEY = ff.Element(
    "Morley",
    "triangle",
    ff.Polynomials(2),
    # Neighbours share the DOFs of the vertices and edges that they share.
    [ff.value(vertex) for vertex in VERTICES] + [ff.derivative(point, "n") for point in MIDPOINTS],
    degree=2,
    # Values agree at the vertices only, not along a whole edge.
    continuity="discontinuous",
    summary="nonconforming plate element",
)


@ff.hookimpl
def femfit_elements() -> list[ff.Element]:
    return [MORLEY]
