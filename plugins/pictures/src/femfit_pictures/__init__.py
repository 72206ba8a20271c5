"""Pictures of fields. Matplotlib is imported only when one is drawn."""

import femfit_core as ff


@ff.hookimpl
def femfit_plotters() -> list[ff.Plotter]:
    plotter = ff.Plotter(
        "matplotlib",
        ff.deferred(".drawing:plot", __name__),
        ff.deferred(".comparison:compare", __name__),
        suffixes=(".png", ".pdf", ".svg", ".jpg", ".jpeg"),
        summary="lines, plane meshes, shells and the surface of solids",
    )
    return [plotter]
