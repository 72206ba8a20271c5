"""Symfem's scalar and vector Ciarlet elements. Symfem is imported only when one is asked for."""

import femfit_core as ff


def _find(name: str, cell: str) -> ff.Element | None:
    if not name.casefold().startswith("symfem:"):
        return None
    from .catalogue import find

    return find(name, cell)


@ff.hookimpl
def femfit_elements() -> list[ff.ElementSeries]:
    summary = "Symfem's elements, such as symfem:Argyris:5 or symfem:N2curl:2"
    return [ff.ElementSeries("symfem:FAMILY:DEGREE", _find, summary)]
