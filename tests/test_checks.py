"""Everything registered conforms, and each check catches an element that is broken on purpose."""

import re
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

import femfit_core as ff
from femfit_core.testing import conformance_test
from support import box, close, femfit, polynomial, random_field

VERTICES, MIDDLES = ff.lattice("triangle", 1), ff.lattice("triangle", 2)[3:]


def derivatives_at_vertices(order):
    words = ["".join(w) for k in range(order + 1) for w in combinations_with_replacement("xy", k)]
    return [ff.derivative(vertex, word) for vertex in VERTICES for word in words]


HERMITE = ff.Element(
    "Hermite",
    "triangle",
    ff.Polynomials(3),
    [*derivatives_at_vertices(1), ff.value((1 / 3, 1 / 3))],
    degree=3,
    continuity="C0",
)
ARGYRIS = ff.Element(
    "Argyris",
    "triangle",
    ff.Polynomials(5),
    derivatives_at_vertices(2) + [ff.derivative(middle, "n") for middle in MIDDLES],
    degree=5,
    continuity="C1",
)
FACES = [(0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)]
RANNACHER_TUREK = ff.Element(
    "RannacherTurek",
    "hexahedron",
    ff.Span(lambda x, y, z: [1, x, y, z, x * x - y * y, y * y - z * z], 2),
    [ff.moment("hexahedron", face, 2) for face in FACES],
    degree=1,
    continuity="discontinuous",
    needs="affine",
)
BOGNER_FOX_SCHMIT = ff.Element(
    "BFS",
    "quad",
    ff.Polynomials(3),
    [ff.derivative(v, along) for v in ff.lattice("quad", 1) for along in ("", "x", "y", "xy")],
    degree=3,
    continuity="C1",
    needs="rectangles",
)

RT1 = ff.element("RT1", "triangle")

test_everything_registered = conformance_test(
    *(
        e.item
        for e in ff.registry.entries()
        if isinstance(e.item, ff.Element | ff.Rule | ff.RuleFamily | ff.Method)
    )
)
test_members_of_series = conformance_test(
    "LL7", "LL5G", "LT21", "quad16", "tet20", "wedge40", "pyramid30", "rHCT:3,1,2"
)
test_elements_of_outsiders = conformance_test(
    HERMITE,
    ARGYRIS,
    RANNACHER_TUREK,
    BOGNER_FOX_SCHMIT,
    replace(RT1, name="Signed", piola=lambda j, k, size: j / np.linalg.det(j)[..., None, None]),
    replace(RT1, name="Points", dofs=[ff.value(middle, against="n") for middle in MIDDLES]),
)


@pytest.mark.parametrize("element", [HERMITE, ARGYRIS], ids=lambda e: e.name)
@pytest.mark.parametrize("size", [1, 1e-6])
def test_they_work_across_a_mesh(element, size):
    space = ff.Space(box("triangle", 3, bend=lambda x: size * x), element)
    function = polynomial(2, element.degree)
    for build in (ff.fit, ff.interpolate):
        assert (
            build(lambda x: function(x / size), space).distance(lambda x: function(x / size))
            < 1e-9 * size
        )
    field = random_field(space)
    close(ff.fit(field, ff.Space(space.mesh, "P1")).integral(), field.integral())


LT3, LT6, HCT = map(ff.element, ("LT3", "LT6", "HCT"))
HALVES = [[(0, 0), (1, 0), (0.5, 0.5)], [(0, 0), (0.5, 0.5), (0, 1)]]


def unchanged(vertices):
    return np.tile(np.eye(12), (len(vertices), 1, 1))


BROKEN = {
    "unisolvence": (
        replace(LT3, dofs=[ff.value((x, 0)) for x in (0, 0.5, 1)]),
        r"DOFs \[0, 1, 2\]",
    ),
    "duality": (
        replace(HCT, transform=unchanged),
        r"DOF \d+ gives .* for basis function .* vertices",
    ),
    "reproduction": (replace(ff.element("LT9"), degree=3), "claims degree 3, but misses"),
    "derivatives": (
        replace(LT3, space=ff.Span(lambda x, y: [[1, x, y], [1, x, y + x * y]], 2, HALVES)),
        "where two pieces meet",
    ),
    "continuity": (replace(HERMITE, continuity="C1"), "the gradient jumps at"),
    "mass": (
        replace(HCT, transform=lambda v: unchanged(v)[:, [0, *range(11)]]),
        r"functions \[0, 1\]",
    ),
    "convergence": (replace(LT3, degree=2), "should give 3"),
    "distorted": (replace(RANNACHER_TUREK, needs=None), 'misses [xyz].* needs="affine"'),
    "curved": (
        replace(RT1, piola=lambda j, k, size: j / np.abs(size)),
        "the gradient of basis function . is not the slope",
    ),
}


@pytest.mark.parametrize("name", BROKEN)
def test_each_check_says_what_is_wrong_and_where(name):
    element, cause = BROKEN[name]
    report = ff.check(element)
    assert not report.passed
    with pytest.raises(AssertionError, match=cause):
        assert report[name].passed, report[name].message


def test_lopsided_edge_dofs_are_caught():
    nodes = [*VERTICES, (0.4, 0), (0.6, 0.4), (0, 0.6)]
    message = ff.check(replace(LT6, dofs=[ff.value(node) for node in nodes]))["continuity"].message
    assert "neighbours cannot share" in message


def test_a_rule_and_a_fitter_that_are_wrong():
    report = ff.check(ff.Rule("midpoint", "line", [0], [2], degree=2))
    assert "integrates x^2 to 0, not 0.666" in report["exactness"].message

    class Unscaled(ff.Fitter):
        def solve(self, source):
            return self.moments(source)

    report = ff.check(ff.Method("unscaled", Unscaled))
    assert not report.passed
    assert "the constant 2.5 comes back as" in report["constants"].message


def test_the_command_and_the_helper_fail_on_a_broken_element(plugin):
    broken = replace(LT3, name="Boastful", cell_type=None, degree=2)
    plugin(elements=[broken])
    assert femfit("check", "LT3", "gauss:3").status == 0
    run = femfit("check", "LT3", "boastful")
    assert (run.status, "FAIL  reproduction" in run.out) == (1, True)
    femfit("check", "Boastfull").refused("did you mean Boastful")
    with pytest.raises(pytest.fail.Exception, match="reproduction"):
        conformance_test(broken)(broken)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"continuity": "H(curl)"}, "the tangential component jumps"),
        ({"piola": "covariant"}, "a component that its Piola map does not keep"),
        ({"degree": 1}, "claims degree 1, but misses .* along"),
        ({"piola": lambda j, k, size: size}, "must give the Jacobians' shape"),
        ({"piola": lambda j: j}, "shape, but it fails"),
        ({"space": ff.Span(lambda x, y: [(1, 0), (0, 1), x], 1)}, "a tuple of 2 components"),
        ({"dofs": [ff.value((1 / 3, 1 / 3), against="n")] * 3}, "must belong to a facet"),
    ],
)
def test_faulty_vector_elements(changes, cause):
    assert re.search(cause, str(ff.check(replace(RT1, **changes))))


def test_a_vector_element_must_be_one_throughout():
    for changes, cause in [
        ({"piola": None}, "give their map with piola="),
        ({"piola": "double"}, "piola is 'contravariant', 'covariant' or a function"),
        ({"dofs": LT3.dofs}, "DOF 0 must be a value or moment with against="),
    ]:
        with pytest.raises(ff.FemfitError, match=cause):
            replace(RT1, **changes)


def test_a_mesh_that_an_element_cannot_take_is_refused_by_name():
    grid, function = box("quad", 3, jitter=0, bend=lambda x: x**2 + x), polynomial(2, 3)
    assert ff.fit(function, ff.Space(grid, BOGNER_FOX_SCHMIT)).distance(function) < 1e-10
    sheared = box("quad", 3, jitter=0, bend=lambda x: x + 0.1 * x[:, ::-1])
    with pytest.raises(ff.FemfitError, match=r"BFS needs rectangles .* 9 of the 9 quad cells"):
        ff.Space(sheared, BOGNER_FOX_SCHMIT)
    with pytest.raises(ff.FemfitError, match="RannacherTurek needs affine cells"):
        ff.Space(box("hexahedron", 2), RANNACHER_TUREK)

    def small(vertices):
        return np.ptp(vertices, axis=1).max(axis=1) < 2

    picky = replace(LT3, name="Picky", cell_type=None, needs=small)
    assert ff.check(picky)
    with pytest.raises(ff.FemfitError, match="Picky needs straight-edged cells that pass small"):
        ff.Space(box("triangle", 1, bend=lambda x: 3 * x), picky)
