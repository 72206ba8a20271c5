"""Jobs beside the workloads, which must not be slow either."""

import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import meshes
import numpy as np
import peers
from harness import Case
from workloads import as_mesh

import femfit_core as ff

#: scikit-fem's brick is [0, 1]^3, with its first vertex at (1, 1, 1) and these axes for ours.
_AXES = [1, 2, 0]


@cache
def _folder() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


def wave(x: np.ndarray) -> np.ndarray:
    return np.sin(3 * x[..., 0] + 2 * x[..., 1])


def curved_hex20() -> Case:
    """8000 curved cells, 6 components at 27 Gauss points."""
    points, cells = meshes.hexahedra(20)
    space = ff.Space(ff.Mesh(points, {"hexahedron": cells}), "hex20")
    points, cells = (
        space.points + 0.05 * np.sin(3 * space.points[:, ::-1]),
        space.dofs["hexahedron"],
    )
    rule = ff.quadrature("hexahedron", 5)
    values = np.random.default_rng(0).normal(size=(len(cells), 27, 6))

    def ours() -> np.ndarray:
        field = ff.gauss_field(ff.Mesh(points, {"hexahedron20": cells}), values, rule)
        return ff.fit(field, tolerance=1e-10).values[: 21**3]

    def theirs() -> np.ndarray:
        """With the data's own rule for everything, which is cheaper and not exact."""
        import skfem

        linear = skfem.MeshHex(
            points[: 21**3].T.copy(), cells[:, [0, 3, 1, 4, 2, 7, 5, 6]].T.copy()
        )
        curved = skfem.MeshHex2.from_mesh(linear)
        corners = np.array(ff.lattice("hexahedron", 1), float)
        nodes = ff.tabulate("hex20", corners, 1 - 2 * skfem.ElementHex2.doflocs[:, _AXES])
        curved.doflocs[:, curved.dofs.element_dofs] = (nodes @ points[cells]).T
        quadrature = (1 - rule.points[:, np.argsort(_AXES)]).T / 2, rule.weights / 8
        basis = skfem.Basis(curved, skfem.ElementHexS2(), quadrature=quadrature)
        return peers.jacobi_cg(peers.skfem_mass(basis), peers.skfem_loads(basis, values))[: 21**3]

    return Case(ours, {"scikit-fem": theirs}, 3, agreement=0.1)


def method(name: str) -> Case:
    """W1's mesh and data."""
    mesh = meshes.simplices(2, 707)
    values = meshes.cell_values(mesh, 3)
    if name == "bounded":  # a step, so that the bounds are reached
        values = (mesh[0][mesh[1][:, 0]] @ [[1, 0, 1], [0, 1, 1]] > 0.5) * 1.0
    return Case(lambda: ff.fit(ff.cell_field(as_mesh(mesh), values), "P1", name).values)


def hct_fit() -> Case:
    """A function on 100k triangles. scikit-fem has no HCT."""
    mesh = meshes.simplices(2, 224)
    return Case(lambda: ff.fit(wave, ff.Space(as_mesh(mesh), "HCT")).values)


def p2_transfer(dim: int, sizes: tuple[int, int]) -> Case:
    here, there = (meshes.simplices(dim, n, seed=n) for n in sizes)
    values = wave(ff.Space(as_mesh(here), "P2").points)

    def ours() -> np.ndarray:
        field = ff.Field(ff.Space(as_mesh(here), "P2"), values)
        return ff.fit(field, ff.Space(as_mesh(there), "P2"), tolerance=1e-10).values[
            : len(there[0])
        ]

    def theirs() -> np.ndarray:
        import skfem
        from skfem.supermeshing import elementwise_quadrature, intersect

        source, target = peers.skfem_basis(here, 2), peers.skfem_basis(there, 2)
        common, *cells = intersect(source.mesh, target.mesh)
        bases = [
            skfem.Basis(
                b.mesh, b.elem, quadrature=elementwise_quadrature(b.mesh, common, c, 4), elements=c
            )
            for b, c in zip((source, target), cells, strict=True)
        ]
        loads = skfem.BilinearForm(lambda u, v, _: u * v).assemble(*bases) @ wave(source.doflocs.T)
        return peers.jacobi_cg(peers.skfem_mass(target), loads[:, None])[: len(there[0]), 0]

    return Case(ours, {"scikit-fem": theirs} if sizes[0] < 100 and dim == 2 else {}, 3, 1e-5)


def further_step() -> Case:
    """W1 with the set-up already done."""
    mesh = meshes.simplices(2, 707)
    values, space = meshes.cell_values(mesh, 3), ff.Space(as_mesh(mesh), "P1")
    fitter, basis = ff.prepare(space, tolerance=1e-10), peers.skfem_basis(mesh, 1)
    mass = peers.skfem_mass(basis)
    return Case(
        lambda: fitter.fit(ff.cell_field(space.mesh, values)).values,
        {"scikit-fem": lambda: peers.jacobi_cg(mass, peers.skfem_loads(basis, values[:, None]))},
        3,
    )


_PEER_SCRIPT = """
import sys, meshioplusplus as io, peers
data = io.read(sys.argv[1])
fitted = peers.skfem_fit((data.points[:, :2], data.cells[0].data), data.cell_data["s"][0], 1)
io.write(sys.argv[2], io.Mesh(data.points, data.cells, {"s": fitted}), compression=None)
"""


def command() -> Case:
    """W1 from a .vtu file to a .vtu file, in a new process; femfit also computes its report."""
    mesh, folder = meshes.simplices(2, 707), Path(_folder().name)
    given, out = folder / "in.vtu", folder / "out.vtu"
    ff.write(given, {"s": ff.cell_field(as_mesh(mesh), meshes.cell_values(mesh, 3))})

    def run(*arguments: str | Path) -> Path:
        subprocess.run(
            [sys.executable, *arguments], cwd=Path(__file__).parent, check=True, capture_output=True
        )
        return out

    ours = partial(run, "-m", "femfit_core", "fit", given, "-o", out)
    theirs = {"scikit-fem": partial(run, "-c", _PEER_SCRIPT, given, out)}
    return Case(ours, theirs, 3, answer=lambda path: ff.read(path).fields["s"].values)


def surface() -> Case:
    """1M noisy samples, with the mesh and the smoothing chosen for them."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(1_000_000, 2))
    values = wave(x) + rng.normal(0, 0.1, len(x))
    return Case(lambda: ff.fit(ff.Samples(x, values)).values, runs=1)


CASES = {
    "hex20": curved_hex20,
    "spr": partial(method, "spr"),
    "bounded": partial(method, "bounded"),
    "HCT": hct_fit,
    "P2-small": partial(p2_transfer, 2, (50, 45)),
    "P2-W4": partial(p2_transfer, 2, (316, 290)),
    "P2-W5": partial(p2_transfer, 3, (20, 18)),
    "step": further_step,
    "command": command,
    "surface": surface,
}
