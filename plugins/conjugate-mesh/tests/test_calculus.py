"""Every block of reference/conjugate_examples.json, and the identities of the paper."""

import numpy as np
import pytest
import skfem
import sympy as sp
from skfem.helpers import dot, grad, mul

import femfit_core as ff
from support import box, close, floats, inside, polynomial, random_field, reference, smooth, wavy

EXAMPLES = reference("conjugate_examples")


def on_line(points):
    cells = np.arange(len(points) - 1)[:, None] + [0, 1]
    return ff.prepare(ff.Space(ff.Mesh(points, {"line": cells}), "P1"))


def test_the_bar():
    bar = EXAMPLES["bar"]
    basis = on_line(floats(bar["points"]))
    displacement = ff.interpolate(lambda x: 1 - x[:, 0] ** 2 / 9, basis.space)
    raw = ff.derived(lambda x, slope: (1 + x[:, 0]) * slope[:, 0], ff.grad(displacement))
    stress, local = basis.fit(raw), ff.fit(raw, basis.space, "local")
    close(stress.values, np.array([-1, -10, -37, -64]) / 27)
    for name, value in {
        "nodal_displacement": displacement.values,
        "C": basis.fundamental_matrix,
        "C_inverse": basis.inverse(),
        "raw_stress": local.values.reshape(3, 2),
        "load": basis.covariant(raw),
        "conjugate_stress": stress.values,
    }.items():
        close(value, floats(bar[name]))
    true = ff.interpolate(
        lambda x: -2 * x[:, 0] * (1 + x[:, 0]) / 9, ff.Space(basis.space.mesh, "P2")
    )
    close(true(basis.space.points), floats(bar["exact_stress"]))
    for name, field in (("raw_error", local), ("conjugate_error", stress)):
        close(100 * true.distance(field) / true.distance(lambda x: 0.0), bar[name]["l2_percent"])
        close(100 * (1 - field([3.0]) / true([3.0])), bar[name]["peak_percent"])


def test_the_uniform_line():
    block = EXAMPLES["uniform"]
    count, table = int(block["N"]), block["table_1"]
    basis = on_line(np.arange(count + 1.0))
    close(basis.fundamental_matrix, floats(block["C"]))
    close(basis.inverse(), floats(block["C_inverse"]))
    sequences = {name: dict(zip(table["k"], table[name], strict=True)) for name in "AB"}
    for values in sequences.values():
        for k in (5, 6):
            values[k] = 4 * values[k - 1] - values[k - 2]
    for k, m in zip(*map(np.ndarray.tolist, np.triu_indices(count + 1)), strict=True):
        known = {"N": count, "h": 1, "k": k, "m": m, "alpha": sp.sympify(block["alpha"])}
        known |= {
            name: (lambda n, values=values: values[int(n)]) for name, values in sequences.items()
        }
        for form in ("closed_form", "closed_form_alpha"):
            close(basis.function(k).values[m], float(sp.sympify(block[form], locals=known)), 1e-11)
    far = on_line(np.arange(61.0)).function(30).values
    close(far[30], float(sp.sympify(block["interior_diagonal_limit"]).subs("h", 1)))
    close(-far[31] / far[30], block["decay_ratio_float"])


def test_the_triangle_mesh():
    block = EXAMPLES["mesh"]
    basis = ff.prepare(ff.Space(ff.Mesh(block["points"], {"triangle": block["triangles"]}), "P1"))
    close(basis.fundamental_matrix, floats(block["C"]))
    close(basis.inverse(), floats(block["C_inverse"]))
    for row in block["conjugate_rows"]:
        close(basis.function(row["node"]).values, floats(row["values"]))


def test_the_cotangent_formula():
    block = EXAMPLES["cotangent"]
    basis = ff.prepare(ff.Space(ff.Mesh(block["points"], {"triangle": [[0, 1, 2]]}), "P1"))
    close(basis.local_matrix(0), floats(block["C"]))
    close(basis.conductivity(), floats(block["K"]))
    close(-2 * basis.conductivity().toarray()[[1, 2, 0], [2, 0, 1]], floats(block["cotangents"]))


@pytest.mark.parametrize("block", EXAMPLES["derivatives"])
def test_the_derivative_operators(block):
    basis = on_line(floats(block["points"]))
    hats = ff.Field(basis.space, np.eye(basis.space.size))
    close(basis.fundamental_matrix, floats(block["C"]))
    close(basis.D(), floats(block["D"]))
    close(basis.B(), floats(block["B"]))
    close(basis.gradient(hats).values[:, :, 0], floats(block["projected_derivative"]))
    close(basis.D() @ basis.contravariant(basis.D().T.toarray()), floats(block["B_from_D"]))
    close(basis.covariant(basis.second_derivative(hats, boundary=False)), -floats(block["B"]))


@pytest.mark.parametrize(
    ("cell_type", "name"),
    [("triangle", "P2"), ("triangle", "HCT"), ("quad8", "nodes"), ("triangle", "DG1")],
)
def test_identities_in_any_space(cell_type, name):
    space = ff.Space(box(cell_type, 2, bend=wavy), name)
    basis, field = ff.prepare(space), random_field(space)
    close(basis.covariant(basis.function(3)), np.eye(space.size)[3], 1e-10)
    close(basis.contravariant(basis.covariant(field.values)), field.values, 1e-10)
    close(field.values @ basis.basis_moments, field.integral())
    close(basis.covariant(field) @ basis.conjugate_moments, field.integral(), 1e-10)
    close(basis.covariant(basis.delta([0.4, 0.7])) @ field.values, field([0.4, 0.7]), 1e-10)
    close(basis.error(smooth), basis.fit(smooth).distance(smooth))
    maps = [basis.incidence(cell) for cell in range(space.mesh.cell_count)]
    close(
        sum(m.T @ basis.local_matrix(k) @ m for k, m in enumerate(maps)), basis.fundamental_matrix
    )
    close(basis.covariant(basis.local_function(1, 2)), maps[1].toarray()[2], 1e-10)


@pytest.mark.parametrize("name", ["P2", "rHCT"])
def test_gradient_divergence_and_second_derivatives_of_a_quadratic(name):
    basis, x = ff.prepare(ff.Space(box("triangle", 3), name)), inside(2)

    def function(x):
        return x[:, 0] ** 2 + 3 * x[:, 0] * x[:, 1] - 2 * x[:, 1] ** 2

    close(basis.gradient(function)(x), x @ [[2, 3], [3, -4]], 1e-10)
    close(basis.divergence(basis.gradient(function))(x), -2, 1e-9)
    for axes, value in {(0, 0): 2, (0, 1): 3, (1, 0): 3, (1, 1): -4}.items():
        close(basis.second_derivative(function, *axes)(x), value, 1e-9)


def test_a_varying_tensor_conductivity_on_curved_cells():
    flat = skfem.MeshTri2.init_circle(1)
    mesh = ff.Mesh(flat.p.T, {"triangle6": flat.dofs.element_dofs.T})

    def kappa(x, y):
        return np.array([[2 + x, x * y], [0.3 + 0 * x, 1 + y * y]])

    form = skfem.BilinearForm(lambda u, v, w: dot(grad(v), mul(kappa(*w.x), grad(u))))
    expected = form.assemble(skfem.Basis(flat, skfem.ElementTriP2(), intorder=19))
    close(
        ff.prepare(ff.Space(mesh)).conductivity(lambda x: kappa(*x.T).transpose(2, 0, 1)),
        expected,
        1e-9,
    )


def drift(u):
    return ff.derived(
        lambda x, value, slope: (1 + x[:, 0]) * value + 0.05 * slope[:, 0], u, ff.grad(u)
    )


@pytest.mark.parametrize(("n", "count"), [(3, None), (16, 3)])
def test_an_operator_its_adjoint_and_their_eigenvectors(n, count):
    basis = ff.prepare(ff.Space(box("triangle", n), "P1"))
    operator, field = basis.operator(drift), random_field(basis.space)
    mass = basis.fundamental_matrix
    close(operator(field).values, basis.fit(drift(field)).values, 1e-11)
    close(operator.adjoint, operator.matrix.T)
    values, right, left = operator.eigen(count, near=1.0)
    close(np.abs(left.T @ mass @ right - np.eye(len(values))), 0, 1e-8)
    close(np.abs(operator.matrix.T @ right - mass @ right * values), 0, 1e-9)
    close(np.abs(operator.adjoint.T @ left - mass @ left * values), 0, 1e-8)


def test_the_derivative_commutes_only_where_it_stays_in_the_space():
    basis = ff.prepare(ff.Space(box("line", 4), "P1"))
    derivative, cubic = basis.operator(ff.grad), ff.Space(basis.space.mesh, "P3")
    close(derivative.matrix, basis.D())
    assert derivative.commutator(ff.interpolate(polynomial(1, 1), cubic)) < 1e-13
    # The projection of x^2 on equal cells has slopes that miss 2x by h / sqrt(3).
    even = on_line(np.arange(5) / 4)
    square = ff.interpolate(lambda x: x[:, 0] ** 2, ff.Space(even.space.mesh, "P2"))
    close(even.operator(ff.grad).commutator(square), 0.25 / 3**0.5)


def test_an_integral_operator_and_one_that_is_not_linear():
    basis = ff.prepare(ff.Space(box("line", 3), "P2"))
    mean = basis.operator(lambda u: lambda x: u.integral())
    close(mean.matrix, np.outer(basis.basis_moments, basis.basis_moments))
    with pytest.raises(ff.FemfitError, match="not linear"):
        basis.operator(lambda u: ff.derived(lambda x, value: value**2, u))
