import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

import femfit_core as ff
from support import box, close, inside, polynomial, rate, smooth


@pytest.mark.parametrize("name", ["LL1", "LL2", "LL3", "LL4", "LL6", "LL2G", "LL3G", "LL5G", "HL4"])
def test_polynomials_and_rates_on_a_shuffled_mesh(name):
    degree = ff.element(name).degree
    function = polynomial(1, degree)
    assert ff.fit(function, ff.Space(box("line", 5), name)).distance(function) < 1e-13
    errors = [
        ff.fit(smooth, ff.Space(box("line", n, jitter=0), name)).distance(smooth) for n in (8, 16)
    ]
    assert rate(errors) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize("count", [2, 7, 20])
def test_gauss_elements_have_a_diagonal_kernel(count):
    close(
        ff.matrices(f"LL{count}G", "LL1").A, np.diag(np.polynomial.legendre.leggauss(count)[1] / 2)
    )


def test_hl4_is_the_cubic_hermite_spline():
    mesh = box("line", 6)
    values, slopes = np.random.default_rng(0).normal(size=(2, 7))
    field = ff.interpolate(values, ff.Space(mesh, "HL4"), gradient=slopes)
    order, x = np.argsort(mesh.points[:, 0]), inside(1)
    spline = CubicHermiteSpline(mesh.points[order, 0], values[order], slopes[order])
    close(field(x), spline(x[:, 0]))
    close(field.hessian(x)[:, 0], spline(x, 2))
