"""quadpy's schemes as the rule family "quadpy". quadpy is imported only when one is asked for."""

import femfit_core as ff


@ff.hookimpl
def femfit_quadratures() -> list[ff.RuleFamily]:
    family = ff.RuleFamily(
        "quadpy",
        ("line", "triangle", "quad", "tetra", "hexahedron"),
        by_degree=ff.deferred(".schemes:by_degree", __name__),
        by_name=ff.deferred(".schemes:by_name", __name__),
        summary="quadpy's schemes, by degree or as in quadpy:dunavant_05",
    )
    return [family]
