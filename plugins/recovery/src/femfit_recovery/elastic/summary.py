"""What a report says of the elastic problem: which constants and data were used."""

from typing import Any

import numpy as np

from .constants import HOOKE_TOLERANCE, Material
from .plane import state_name
from .problem import ElasticProblem


def _material(material: Material, least: float) -> dict[str, Any]:
    is_known = not np.isnan(material.young)
    heating = (
        "varying"
        if material.thermal is None
        else "uniform"
        if abs(material.thermal) > least
        else None
    )
    return {
        "young": material.young if is_known else None,
        "young_origin": material.modulus.origin if is_known else None,
        "young_varies": material.modulus_varies,
        "poisson": material.poisson.value,
        "poisson_origin": material.poisson.origin,
        "thermal_strain": heating,
    }


def _material_in_words(own: dict[str, Any]) -> str:
    words = [f"Poisson's ratio {own['poisson']:.4g} ({own['poisson_origin']})"]
    if own["young"]:
        origin = "varying with temperature" if own["young_varies"] else own["young_origin"]
        words.insert(0, f"Young's modulus {own['young']:.4g} ({origin})")
    return ", ".join(
        words + [f"a {own['thermal_strain']} thermal strain"] * bool(own["thermal_strain"])
    )


def summary_of(problem: ElasticProblem) -> dict[str, Any]:
    """Ready for JSON. Its `text` is the same in sentences."""
    result, law = problem.result, problem.law
    data = ["nodal stresses" if result.is_averaged else "the cells' stresses"]
    data += [f"{'large ' * result.is_deformed}displacements"] * bool(problem.explanation)
    state = "a solid" if result.dim == 3 else state_name(bool(law.is_plane_stress[0]), law.radial)
    least = HOOKE_TOLERANCE * np.sqrt(result.mean_squares.mean())
    materials = [_material(own, least) for own in problem.materials]
    text = [f"used {' and '.join(data)}, taken as {state}"]
    text += dict.fromkeys(map(_material_in_words, materials))
    faces = None
    if problem.loads:
        is_held = problem.loads.supports.faces.any(axis=(1, 2))
        is_loaded = problem.loads.tractions.is_loaded & ~is_held
        masks = {"held": is_held, "loaded": is_loaded, "free": ~is_held & ~is_loaded}
        faces = {kind: int(mask.sum()) for kind, mask in masks.items()}
        body = ", and a body force" * bool(problem.has_body_force.any())
        text.append(
            "found {held} held, {loaded} loaded and {free} free faces".format(**faces) + body
        )
    else:
        text.append("the stresses do not show which faces are held, loaded or free")
    return {"data": data, "state": state, "materials": materials, "faces": faces, "text": text}
