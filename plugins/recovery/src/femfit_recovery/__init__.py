"""Nodal averaging, and recovery from polynomials fitted on patches of cells."""

import femfit_core as ff


@ff.hookimpl
def femfit_fitters() -> list[ff.Method]:
    return [
        ff.Method(
            "average",
            ff.deferred(".average:Average", __name__),
            options=[],
            summary="the mean of the cells' values at each node",
        ),
        ff.Method(
            "spr",
            ff.deferred(".spr_ppr.methods:PatchRecovery", __name__),
            options=[],
            componentwise=True,
            summary="Zienkiewicz and Zhu's superconvergent patch recovery",
        ),
        ff.Method(
            "ppr",
            ff.deferred(".spr_ppr.methods:GradientRecovery", __name__),
            takes="gradient",
            options=[],
            componentwise=True,
            summary="Zhang and Naga's polynomial-preserving gradient recovery",
        ),
        ff.Method(
            "equilibrated",
            ff.deferred(".equilibrated:Equilibrated", __name__),
            takes="stress",
            options=[
                ff.Option("young", str, help="Young's modulus, or one for each region as A,B."),
                ff.Option("poisson", str, help="Poisson's ratio, likewise."),
                ff.Option("plane", ["stress", "strain"], help="What plane elements are in."),
            ],
            componentwise=True,
            summary="stresses from solutions of the equations of elasticity, on patches",
        ),
    ]
