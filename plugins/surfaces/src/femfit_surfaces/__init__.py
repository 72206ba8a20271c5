"""Smooth surfaces and curves through scattered points."""

import femfit_core as ff


@ff.hookimpl
def femfit_fitters() -> list[ff.Method]:
    method = ff.Method(
        "surface",
        ff.deferred(".surface:Surface", __name__),
        takes="samples",
        options=[
            ff.Option("smoothing", float, help="The bending weight; by default cross-validated.")
        ],
        space={1: "HL4", 2: "rHCT", 3: "P1"},
        mesh_for=ff.deferred(".meshing:mesh_for", __name__),
        componentwise=True,
        summary="least squares at scattered points, with a thin-plate bending penalty",
    )
    return [method]
