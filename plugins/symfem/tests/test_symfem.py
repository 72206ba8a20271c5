import numpy as np
import pytest

import femfit_core as ff
from femfit_core.testing import conformance_test
from support import box, close, inside, smooth

symfem = pytest.importorskip("symfem")
pytest.importorskip("femfit_symfem")

MAPPED = {
    "Argyris:5": (5, "C1"),
    "Hermite:3": (3, "C0"),
    "Morley:2": (2, "discontinuous"),
    "HCT:3": (3, "C1"),
    "Lagrange:3": (3, "C0"),
    "bubble enriched Lagrange:1": (1, "C0"),
    "Crouzeix-Raviart:1": (1, "discontinuous"),
    "serendipity:3:quad": (3, "C0"),
    "Q:2": (2, "C0"),
    "Hermite:3:line": (3, "C1"),
    "Hermite:3:tetra": (3, "C0"),
    "Lagrange:2:wedge": (2, "C0"),
    "Wu-Xu:3": (3, "C0"),
    "Bogner-Fox-Schmit:3": (3, "C1"),
    "RT:2": (2, "H(div)"),
    "BDFM:1": (1, "H(div)"),
    "N2curl:2": (2, "H(curl)"),
    "Qdiv:1:quad": (1, "H(div)"),
    "vector Lagrange:2": (2, "C0"),
}

test_conformance = conformance_test(*(f"symfem:{name}" for name in MAPPED))


@pytest.mark.parametrize("name", MAPPED)
def test_degree_and_continuity_are_measured(name):
    element = ff.element(f"symfem:{name}")
    assert (element.degree, element.continuity) == MAPPED[name]


@pytest.mark.parametrize(("family", "degree"), [("Argyris", 5), ("Lagrange", 3), ("Hermite", 3)])
def test_the_basis_is_symfems(family, degree):
    x = [[0.125, 0.25], [0.5, 0.375]]
    theirs = np.array(symfem.create_element("triangle", family, degree).tabulate_basis(x), float)
    ours = ff.tabulate(f"symfem:{family}:{degree}", [[0, 0], [1, 0], [0, 1]], x)
    close(np.abs(ours), np.abs(theirs))  # our normals point outwards


@pytest.mark.parametrize(("theirs", "ours"), [("HCT:3", "HCT"), ("Lagrange:3", "P3")])
def test_the_same_space_gives_the_same_fit(theirs, ours):
    mesh = box("triangle", 3)
    fits = [ff.fit(smooth, ff.Space(mesh, name)) for name in (f"symfem:{theirs}", ours)]
    close(fits[0](inside(2)), fits[1](inside(2)), 1e-11)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rHCT:3", "depends on the shape of the cell"),
        ("Bell:4", "depends on the shape of the cell"),
        ("Regge:1", "neither scalars nor vectors"),
        ("Bernardi-Raugel:1", "not all mapped by one Piola map"),
        ("Fortin-Soulie:2", "cannot share"),
        ("Argyrys:5", "did you mean Argyris"),
        ("Argyris:4", "cannot build"),
        ("Argyris", "FAMILY:DEGREE"),
    ],
)
def test_what_cannot_be_mapped_is_refused_by_name(name, cause):
    with pytest.raises(ff.FemfitError, match=f"symfem:{name}.*{cause}"):
        ff.element(f"symfem:{name}")


def test_bounded_leaves_signed_moments_alone():
    space = ff.Space(box("quad", 2), "symfem:serendipity:4")
    close(ff.fit(lambda x: 5.0, space, "bounded")(inside(2)), 5.0, 1e-10)


@pytest.mark.parametrize(
    ("theirs", "ours", "shape"),
    [
        ("RT:1", "RT2", "triangle"),
        ("BDM:2", "BDM2", "triangle"),
        ("BDM:1", "BDM1", "tetra"),
        ("N1curl:1", "Nedelec2", "tetra"),
        ("Qdiv:0", "RT1", "hexahedron"),
        ("Qcurl:0", "Nedelec1", "quad"),
    ],
)
@pytest.mark.parametrize("build", [ff.fit, ff.interpolate])
def test_vector_elements_give_the_same_fields(theirs, ours, shape, build):
    mesh = box(shape, 2)
    spaces = [ff.Space(mesh, name) for name in (f"symfem:{theirs}", ours)]
    fields = [build(lambda x: np.sin(x + 2 * x[:, ::-1]), space) for space in spaces]
    close(fields[0](inside(mesh.dim)), fields[1](inside(mesh.dim)), 1e-8)
