"""Writes the decks here and solves them with CalculiX (`ccx`, 2.20), for the tests to read.

Every cell is held fast and heated by T = x + 2y + 4z, with E = 1, no Poisson effect and unit
expansion. Its normal stresses are then -T, which shows where each integration point lies.
"""

import subprocess
from pathlib import Path

import numpy as np

import femfit_core as ff

SOLIDS = {
    "C3D4": "tet4", "C3D10": "tet10", "C3D8": "hex8", "C3D20": "hex20", "C3D6": "wedge6",
    "C3D15": "wedge15",
}  # fmt: skip
DECKS = {
    "solids": (SOLIDS, "*NODE FILE"),
    "binary": ({"C3D20R": "hex20", "C3D10": "tet10"}, "*NODE OUTPUT"),
    "plane": ({"CPE4": "quad4", "CPE8": "quad8", "CPE6": "LT6"}, "*NODE FILE,OUTPUT=2D"),
}


def deck(types, output):
    points, cards = [], []
    for k, (kind, name) in enumerate(types.items()):
        nodes = ff.element(name).nodes
        nodes = np.pad(nodes, [(0, 0), (0, 3 - nodes.shape[1])]) * [1, 0.5, 0.25] + [3 * k, 0, 0]
        labels = [str(101 + len(points) + n) for n in range(len(nodes))]
        points += nodes.tolist()
        record = ",".join([str(7 * k + 5), *labels[:15]]) + ",\n" * (len(labels) > 15)
        cards += [f"*ELEMENT,TYPE={kind},ELSET=EALL", record + ",".join(labels[15:])]
    rows = [f"{101 + n},{x:g},{y:g},{z:g}" for n, (x, y, z) in enumerate(points)]
    heat = [f"{101 + n},{x + 2 * y + 4 * z:g}" for n, (x, y, z) in enumerate(points)]
    material = ["*MATERIAL,NAME=M", "*ELASTIC", "1,0", "*EXPANSION", "1"]
    section = ["*SOLID SECTION,ELSET=EALL,MATERIAL=M", "1", "*INITIAL CONDITIONS,TYPE=TEMPERATURE"]
    step = ["*STEP", "*STATIC", "*BOUNDARY", f"NALL,1,{3 if np.any(points, axis=0)[2] else 2}"]
    results = [
        "*EL PRINT,ELSET=EALL",
        "S",
        "*NODE PRINT,NSET=NALL",
        "NT",
        output,
        "NT,U",
        "*END STEP",
    ]
    lines = ["*NODE,NSET=NALL", *rows, *cards, *material, *section, "NALL,0", *step]
    return "\n".join([*lines, "*TEMPERATURE", *heat, *results, ""])


if __name__ == "__main__":
    folder = Path(__file__).parent
    for stem, arguments in DECKS.items():
        (folder / f"{stem}.inp").write_text(deck(*arguments), encoding="utf-8")
        subprocess.run(["ccx", stem], cwd=folder, check=True, capture_output=True)
    for file in folder.iterdir():
        if file.suffix not in (".py", ".inp", ".dat", ".frd"):
            file.unlink()
