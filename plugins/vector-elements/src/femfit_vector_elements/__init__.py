"""Elements whose normal or tangential component is continuous, and fluxes that balance."""

from functools import partial

import femfit_core as ff

from .families import FAMILIES, ORDERS, find


@ff.hookimpl
def femfit_elements() -> list[ff.ElementSeries]:
    return [
        ff.ElementSeries(
            f"{family}{order}",
            partial(find, family, order),
            f"{', '.join(own.shapes(order))}; {own.continuity}; {own.title}",
        )
        for family, own in FAMILIES.items()
        for order in ORDERS
    ]


@ff.hookimpl
def femfit_fitters() -> list[ff.Method]:
    hint = "The source term per volume: a number or a field. By default 0."
    method = ff.Method(
        "conservative",
        ff.deferred(".conservative:Conservative", __name__),
        takes="vector",
        options=[ff.Option("divergence", float, help=hint, takes_field=True)],
        space="RT1",
        summary="the closest flux whose outflow from each cell is that cell's source term",
    )
    return [method]
