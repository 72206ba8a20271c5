"""Kirsch's plate for CalculiX: a hole of radius 1 in a ring, whose rim has the true tractions."""

import shutil

import numpy as np

import femfit_core as ff
from calculix import STEEL, at, block, mesh_cards, node_numbers, section, solve, static, written
from femfit_core import kit

#: The von Mises peak, in plane stress and in plane strain.
PLANE_STRESS, PLANE_STRAIN = 3.0, 3 * 0.79**0.5
RIM, DEPTH = 4.0, 0.8


def true_stress(x):
    """(n, 2, 2), for a pull of 1 along x."""
    z = x[:, 0] + 1j * x[:, 1]
    trace, rest = 1 - 2 * (1 / z**2).real, 2 * z.conj() / z**3 - 1 + 1 / z**2 - 3 / z**4
    return np.array([[trace - rest.real, rest.imag], [rest.imag, trace + rest.real]]).T / 2


def ring(element_type, n, **options):
    def bend(x):
        radius, angle = RIM ** x[:, 0], np.pi / 2 * x[:, 1]
        return np.c_[radius * np.cos(angle), radius * np.sin(angle), DEPTH * x[:, 2:]].round(12)

    return block(element_type, n, bend, **options)


def rim_forces(mesh, thickness):
    """(node, 2): the consistent ones."""
    skin, forces = ff.skin(mesh), np.zeros((len(mesh.points), 2))
    for faces in skin.blocks.values():
        corners = skin.points[faces.nodes[:, : len(faces.cell.vertices)], :2]
        rows = np.flatnonzero(np.isclose(np.linalg.norm(corners, axis=2), RIM).all(axis=1))
        if len(rows):
            rule = ff.quadrature(faces.cell.name, 8)
            sites = kit.Sites(faces, rows, rule.points)
            stresses = true_stress(sites.x.reshape(-1, mesh.dim)).reshape(*sites.shape, 2, 2)
            areas = sites.normals[..., :2] * (sites.scale * rule.weights * thickness)[..., None]
            local = faces.basis.tabulate(rule.points).T @ (stresses @ areas[..., None])[..., 0]
            np.add.at(forces, skin.parent_points[faces.nodes[rows]], local)
    return forces


def kirsch_job(folder, element_type, n=3, *, material=STEEL, loads="", mesh=None, step=None):
    """A solid is in plane strain. `step` replaces the first two lines of the step."""
    mesh = mesh or ring(element_type, n)
    sets, held = {"X": at(0, 0), "Y": at(1, 0)}, "*BOUNDARY\nX,1,1\nY,2,2\n"
    if mesh.dim == 3:
        sets["Z"], held = (lambda x: at(2, 0)(x) | at(2, DEPTH)(x)), held + "Z,3,3\n"
    forces, numbers = rim_forces(mesh, 1 if mesh.dim == 3 else 0.01), node_numbers(mesh)
    pull = "".join(f"{numbers[k]},{a + 1},{forces[k, a]:.9e}\n" for k, a in np.argwhere(forces))
    text = static("*CLOAD\n", pull, loads)
    cards = mesh_cards(mesh, element_type, **sets), material, section(element_type, 0.01), held
    return solve(written(folder / "job.inp", *cards, text.replace("*STEP\n", step or "*STEP\n", 1)))


def without_deck(folder, name="job.frd"):
    (alone := folder / "alone").mkdir(exist_ok=True)
    return ff.read(shutil.copy(folder / name, alone))
