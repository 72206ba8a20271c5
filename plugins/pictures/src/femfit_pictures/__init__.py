"""Pictures of fields. Matplotlib and Plotly are imported only when one is drawn."""

import femfit_core as ff

from .suffixes import SUFFIXES


@ff.hookimpl
def femfit_plotters() -> list[ff.Plotter]:
    plotter = ff.Plotter(
        "pictures",
        ff.deferred(".plotter:plot", __name__),
        ff.deferred(".plotter:save", __name__),
        graph=ff.deferred(".plotter:graph", __name__),
        preview=ff.deferred(".plotter:preview", __name__),
        suffixes=SUFFIXES,
        summary="images with Matplotlib, and pages with Plotly",
    )
    return [plotter]


@ff.hookimpl
def femfit_commands() -> list[ff.Command]:
    command = ff.Command(
        "plot",
        ff.deferred(".command:run", __name__),
        function=ff.deferred(".job:plot", __name__),
        summary="Draw a field of a file, as an image or a page.",
    )
    return [command]
