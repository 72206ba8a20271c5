"""The solver's numbers and sets, in files that other programs write or read."""

import shutil
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import femfit_core as ff
from support import box, close, femfit

#: Node 10 k + 10 is point k. Element 7 is the left brick, and 3 the right.
POINTS = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1, 2)], float)
BRICKS = np.array([[0, 1, 4, 3, 6, 7, 10, 9], [1, 2, 5, 4, 7, 8, 11, 10]])
LABELS = 10 * np.arange(12) + 10


def rows(table):
    return "".join(", ".join(f"{value:.12g}" for value in row) + "\n" for row in table)


DECK = f"""*NODE, NSET=All
{rows(np.c_[LABELS, POINTS])}*ELEMENT, TYPE=C3D8, ELSET=Left
7, {rows(LABELS[BRICKS[:1]])}*ELEMENT, TYPE=C3D8
3, {rows(LABELS[BRICKS[1:]])}*ELSET, ELSET=right
3,
*ELSET, ELSET=both
LEFT, Right
*NSET, NSET=wall, GENERATE
10, 100, 30
*SURFACE, NAME=end
3, S4
*SURFACE, NAME=lid, TYPE=ELEMENT
both, S2
*SURFACE, NAME=outside
left,
*SURFACE, NAME=spots, TYPE=NODE
wall
120
"""


def extent(mesh, name):
    points = ff.skin(mesh, name).points
    return [points.min(axis=0).tolist(), points.max(axis=0).tolist()]


@pytest.fixture
def deck(tmp_path):
    (tmp_path / "a.inp").write_bytes(DECK.encode())
    return tmp_path / "a.inp"


def test_a_deck(deck):
    mesh = ff.read(deck).mesh
    assert (mesh.point_ids.tolist(), mesh.cell_ids.tolist()) == (LABELS.tolist(), [7, 3])
    assert {n: c.tolist() for n, c in mesh.cell_sets.items()} == {
        "LEFT": [0], "RIGHT": [1], "BOTH": [0, 1],
    }  # fmt: skip
    assert mesh.point_sets["SPOTS"].tolist() == [0, 3, 6, 9, 11]
    assert extent(mesh, "wall") == [[0, 0, 0], [0, 1, 1]]
    assert extent(mesh, "end") == [[2, 0, 0], [2, 1, 1]]
    assert extent(mesh, "lid") == [[0, 0, 1], [2, 1, 1]]
    assert len(mesh.face_sets["OUTSIDE"]) == 5


def test_the_commands_take_sets(deck, tmp_path):
    info = femfit("info", deck).out
    assert all(text in info for text in ("numbered 10 to 120", "WALL (4)", "BOTH (2)", "LID (2)"))
    output = tmp_path / "b.vtu"
    printed = "\n energy (element, energy) for set BOTH and time 1.\n\n 7 1.\n 3 5.\n"
    deck.with_suffix(".dat").write_bytes(printed.encode())

    def report(*options):
        return femfit("fit", deck, "-o", output, "--json", *options).json["fields"]["energy"]

    close(report("--set", "right")["integral_after"], 5)
    close(report("--set", "lid")["integral_after"], 6)
    assert report("--regions", "left,right")["distance"] < 1e-13
    assert report("--fix", "wall=-4")["fixed_dofs"] == 4
    result = ff.read(output)
    close(result.fields["energy"]([0, 0.3, 0.6]), -4)
    assert result.mesh.point_ids.tolist() == LABELS.tolist()
    femfit("fit", deck, "-o", output, "--set", "lft").refused("lft", "LEFT")


def solve(folder, text):
    if not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    (folder / "job.inp").write_bytes(text.encode())
    subprocess.run(["ccx", "job"], cwd=folder, check=True, capture_output=True)
    return folder / "job.inp"


def one_element(kind, shape):
    points = np.array(ff.lattice(shape, 1), float)
    points += np.random.default_rng(0).uniform(-0.1, 0.1, points.shape)
    labels = np.arange(1, len(points) + 1)
    return points, (
        f"*NODE, NSET=N\n{rows(np.c_[labels, points])}*ELEMENT, TYPE={kind}, ELSET=E\n"
        f"1, {rows([labels])}*MATERIAL, NAME=M\n*ELASTIC\n1000, 0\n"
        "*DENSITY\n1\n*SPECIFIC HEAT\n1\n*CONDUCTIVITY\n1e-3\n"
        f"*SOLID SECTION, ELSET=E, MATERIAL=M\n{'1.' * (points.shape[1] == 2)}\n"
    )


@pytest.mark.parametrize(
    ("kind", "shape", "count"),
    [
        ("C3D4", "tetra", 4),
        ("C3D6", "wedge", 5),
        ("C3D8", "hexahedron", 6),
        ("CPS3", "triangle", 3),
        ("CPE4", "quad", 4),
    ],
)
def test_a_face_is_the_one_that_calculix_loads(tmp_path, kind, shape, count):
    """Heat that flows in for a moment warms the nodes of that face."""
    _, text = one_element(kind, shape)
    text += "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nN, 0\n"
    for k in range(1, count + 1):
        step = f"*HEAT TRANSFER, DIRECT\n1e-3, 1e-3\n*DFLUX\n1, S{k}, 1.\n*NODE PRINT, NSET=N\nNT"
        job = f"{text}*SURFACE, NAME=F\n1, S{k}\n*STEP\n{step}\n*END STEP\n"
        data = ff.read(solve(tmp_path, job))
        warm = np.flatnonzero(data.fields["temperature"].values > 0)
        assert ff.skin(data.mesh, "F").parent_points.tolist() == warm.tolist()


@pytest.mark.parametrize("suffix", [".frd", ".dat"])
def test_the_tensors_of_calculix(tmp_path, suffix):
    """With u = H x, E = 1000 and no contraction, stress is 1000 times the strain sym H."""
    points, text = one_element("C3D8", "hexahedron")
    slopes = 1e-3 * np.arange(1.0, 10).reshape(3, 3) ** 2
    held = [(n + 1, a + 1, a + 1, u) for (n, a), u in np.ndenumerate(points @ slopes.T)]
    text += f"*STEP\n*STATIC\n*BOUNDARY\n{rows(held)}*EL FILE\nS, E\n*EL PRINT, ELSET=E\nS, E\n"
    fields = ff.read(solve(tmp_path, text + "*END STEP\n").with_suffix(suffix)).fields
    stress, strain = (f for f in fields.values() if f.kind == "tensor")
    for i, j in np.ndindex(3, 3):
        entry = (slopes[i, j] + slopes[j, i]) / 2
        close(strain["xyz"[i] + "xyz"[j]].values, entry, 1e-3)
        close(stress["xyz"[i] + "xyz"[j]].values, 1000 * entry, 1e-3)
    assert (strain.engineering_shear, strain.meaning.guessed) == (False, ())


def test_an_frd_file_has_the_numbers_of_its_deck():
    result, given = (
        ff.read(Path(__file__).parent / f"calculix/solids.{suffix}").mesh
        for suffix in ("frd", "inp")
    )
    for name, cells in given.cells.items():
        assert np.array_equal(result.point_ids[result.cells[name]], given.point_ids[cells])
        assert np.array_equal(result.blocks[name].ids, given.blocks[name].ids)


def test_exodus(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.e", "w", format="NETCDF3_64BIT_OFFSET") as file:
        sizes = {"num_dim": 3, "num_nodes": 12, "num_elem": 2, "num_el_blk": 2, "len_name": 8}
        sizes |= {"num_node_sets": 1, "num_side_sets": 1, "num_nod_ns1": 4, "num_side_ss1": 1}
        for k in (1, 2):
            sizes |= {f"num_el_in_blk{k}": 1, f"num_nod_per_el{k}": 8}
        for name, size in sizes.items():
            file.createDimension(name, size)

        def put(name, dims, values, kind="i4"):
            file.createVariable(name, kind, dims.split())[:] = values

        def names(*words):
            return np.array(words, "S8").view("S1").reshape(len(words), 8)

        put("coord", "num_dim num_nodes", POINTS.T, "f8")
        for k in (1, 2):
            put(f"connect{k}", f"num_el_in_blk{k} num_nod_per_el{k}", BRICKS[k - 1 : k] + 1)
            file[f"connect{k}"].elem_type = "HEX8"
        put("eb_prop1", "num_el_blk", [4, 9])
        put("eb_names", "num_el_blk len_name", names("steel", ""), "S1")
        put("node_num_map", "num_nodes", LABELS)
        put("elem_num_map", "num_elem", [7, 3])
        put("ns_prop1", "num_node_sets", [5])
        put("ns_names", "num_node_sets len_name", names("wall"), "S1")
        put("node_ns1", "num_nod_ns1", [1, 4, 7, 10])
        put("ss_prop1", "num_side_sets", [6])
        put("ss_names", "num_side_sets len_name", names("end"), "S1")
        put("elem_ss1", "num_side_ss1", [2])
        put("side_ss1", "num_side_ss1", [2])
    mesh = ff.read(tmp_path / "a.e").mesh
    assert (mesh.point_ids.tolist(), mesh.cell_ids.tolist()) == (LABELS.tolist(), [7, 3])
    assert {n: c.tolist() for n, c in mesh.cell_sets.items()} == {"steel": [0], "block_9": [1]}
    assert extent(mesh, "wall") == [[0, 0, 0], [0, 1, 1]]
    assert extent(mesh, "end") == [[2, 0, 0], [2, 1, 1]]


@pytest.mark.parametrize(
    "kind", ["2.2 0 .msh", "2.2 1 .msh", "4.1 0 .msh", "4.1 1 .msh", "0 0 .med"]
)
def test_what_gmsh_writes(tmp_path, kind):
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    version, binary, suffix = kind.split()
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MshFileVersion", float(version) or 4.1)
        gmsh.option.setNumber("Mesh.Binary", int(binary))
        model = gmsh.model
        for dim, tag in ((3, 1), (3, 2), (2, 1)):
            model.addDiscreteEntity(dim, tag)
        model.mesh.addNodes(3, 1, LABELS, POINTS.ravel())
        model.mesh.addElementsByType(1, 5, [7], LABELS[BRICKS[0]])
        model.mesh.addElementsByType(2, 5, [3], LABELS[BRICKS[1]])
        model.mesh.addElements(2, 1, [3], [[50]], [LABELS[[2, 5, 11, 8]]])
        model.addPhysicalGroup(3, [1], 1, "left one")
        model.addPhysicalGroup(3, [1, 2], 2, "both")
        model.addPhysicalGroup(2, [1], 1, "end")
        gmsh.write(str(tmp_path / f"a{suffix}"))
    finally:
        gmsh.finalize()
    mesh = ff.read(tmp_path / f"a{suffix}").mesh
    volumes = {
        name: ff.cell_field(mesh, np.ones(mesh.cell_count), cells=name).integral()
        for name in ("left one", "both", "end")
    }
    assert volumes == pytest.approx({"left one": 1, "both": 2, "end": 1})
    assert extent(mesh, "end") == [[2, 0, 0], [2, 1, 1]]
    if version != "2.2":  # for which Gmsh numbers afresh
        assert np.array_equal(mesh.points, POINTS[mesh.point_ids // 10 - 1])
        assert mesh.cell_ids[mesh.cell_sets["left one"]].tolist() == [7]


def test_xdmf_sets(tmp_path):
    def item(values, kind="Int"):
        shape, text = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
        return f'<DataItem Format="XML" NumberType="{kind}" Dimensions="{shape}">{text}</DataItem>'

    text = (
        f'<Xdmf><Domain><Grid><Topology TopologyType="Hexahedron">{item(BRICKS)}</Topology>'
        f'<Geometry GeometryType="XYZ">{item(POINTS, "Float")}</Geometry>'
        f'<Set Name="wall" SetType="Node">{item([0, 3, 6, 9])}</Set>'
        f'<Set Name="right" Type="Cell">{item([1])}</Set></Grid></Domain></Xdmf>'
    )
    (tmp_path / "a.xdmf").write_bytes(text.encode())
    mesh = ff.read(tmp_path / "a.xdmf").mesh
    assert extent(mesh, "wall") == [[0, 0, 0], [0, 1, 1]]
    assert mesh.cell_sets["right"].tolist() == [1]


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".pvtu", ".xdmf", ".msh"])
@pytest.mark.parametrize("element", ["nodes", "P2"])
def test_numbers_are_written_and_come_back(tmp_path, suffix, element):
    plain = box("triangle", 2)
    ids = {"point_ids": 2**33 + 3 * np.arange(9), "cell_ids": 90 - np.arange(8)}
    mesh = ff.Mesh(plain.points, plain.cells, **ids)
    ff.write(tmp_path / f"a{suffix}", {"u": ff.fit(lambda x: 1.0, ff.Space(mesh, element))})
    data = ff.read(tmp_path / f"a{suffix}")
    assert list(data.fields) == ["u"]
    (cells,) = data.mesh.cells.values()
    assert np.array_equal(data.mesh.point_ids[cells[:, :3]], mesh.point_ids[mesh.cells["triangle"]])
    assert (data.mesh.point_ids[cells[:, 3:]] == -1).all()
    assert np.array_equal(data.mesh.cell_ids, mesh.cell_ids)
