import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import femfit_core as ff
from support import box, close, femfit, inside, mixed_solid, random_field

WRITTEN = [".vtu", ".vtk", ".pvd", ".pvtu", ".xdmf", ".msh"]
NAMES = ["von Mises", "a \"b\" 'c'", "x<y & z>1", "contrainte é€", "a/b", "100%", "$End", "]]>"]


@pytest.mark.parametrize("suffix", WRITTEN)
def test_names_components_and_partial_fields_survive(tmp_path, suffix):
    mesh = mixed_solid(True)
    fields = {name: random_field(ff.Space(mesh), seed=k) for k, name in enumerate(NAMES)}
    fields["s"] = ff.cell_field(
        mesh, np.ones((mesh.cell_count, 4)), components=["xx", "yy", "<zz>", "xy"]
    )
    fields["label"] = ff.cell_field(mesh, np.arange(mesh.cell_count), strict=False)
    fields["some"] = ff.cell_field(mesh, np.arange(mesh.cell_count), cells=[1, 4])
    ff.write(tmp_path / f"a b{suffix}", fields)
    read = ff.read(tmp_path / f"a b{suffix}").fields
    assert set(read) == set(fields)
    for name in NAMES:
        close(read[name](inside(3)), fields[name](inside(3)))
    assert read["s"].components == fields["s"].components
    assert read["label"].values.dtype.kind == "i"
    close(ff.fit(read["some"]).integral(), fields["some"].integral())


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf", ".msh"])
def test_a_series_is_fitted_step_by_step(tmp_path, suffix, monkeypatch):
    mesh = box("triangle", 3)
    steps = [(k / 3, {"c": random_field(ff.Space(mesh, "DG0"), seed=k)}) for k in range(3)]
    ff.write_steps(tmp_path / f"in{suffix}", steps)
    set_ups, set_up = [], ff.Fitter.__init__
    monkeypatch.setattr(ff.Fitter, "__init__", lambda *a, **k: set_ups.append(1) or set_up(*a, **k))
    run = femfit("fit", tmp_path / f"in{suffix}", "--step", "all", "-o", tmp_path / f"out{suffix}")
    assert ("all 3 steps" in run.out, len(set_ups)) == (True, 1)
    for (time, fields), data in zip(steps, ff.read_steps(tmp_path / f"out{suffix}"), strict=True):
        assert data.time == time
        close(data.fields["c"].values, ff.fit(fields["c"], "P1").values)
    one = "fit", tmp_path / f"in{suffix}", "-o", tmp_path / "one.vtu", "--step"
    assert "step 1 of 0..2" in femfit(*one, 1).out
    femfit(*one, 3).refused("no step 3")


def files_of_every_format(folder):
    field = random_field(ff.Space(box("triangle", 6), "P1"))
    for suffix in WRITTEN:
        ff.write(folder / f"a{suffix}", {"u": field})
    solved = Path(__file__).parent / "calculix"
    return [
        *(folder / f"a{suffix}" for suffix in WRITTEN),
        solved / "solids.frd",
        solved / "binary.frd",
    ]


def test_truncated_and_foreign_files_are_refused(tmp_path):
    files = files_of_every_format(tmp_path)
    for file in files:
        content = file.read_bytes()
        for share in (0.03, 0.3, 0.6, 0.9):
            (cut := tmp_path / f"cut{file.suffix}").write_bytes(
                content[: int(share * len(content))]
            )
            femfit("info", cut).refused(cut.name)
        for suffix in {".vtu", ".vtk", ".xdmf", ".msh", ".frd", ".e", ".med", ".inp"} - {
            file.suffix
        }:
            (other := tmp_path / f"other{suffix}").write_bytes(content)
            femfit("info", other).refused(other.name)


@pytest.mark.parametrize(
    ("suffix", "count"),
    [
        (".vtu", rb'(?<=NumberOfPoints=")49'),
        (".vtk", rb"(?<=POINTS )49"),
        (".msh", rb"(?<=\$Nodes\n)49"),
        (".msh", rb"(?<=\$Elements\n)72"),
        (".xdmf", rb'(?<=Dimensions=")49'),
        (".frd", rb" {9}63(?= )"),
    ],
)
def test_an_inflated_count_is_refused_without_allocating(tmp_path, suffix, count):
    file = next(file for file in files_of_every_format(tmp_path) if file.suffix == suffix)
    content, changes = re.subn(count, b" 2000000000", file.read_bytes(), count=1)
    assert changes
    (path := tmp_path / f"big{suffix}").write_bytes(content)
    ff.read(file)
    tracemalloc.start()
    with pytest.raises(ff.FemfitError, match="announces"):
        ff.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_failure_leaves_the_old_files(tmp_path):
    field = random_field(ff.Space(box("triangle", 2), "P1"))

    def steps():
        yield 0.0, {"u": field}
        raise KeyboardInterrupt

    for suffix in (".pvd", ".xdmf", ".msh"):
        (tmp_path / f"a{suffix}").write_text("old", encoding="utf-8")
        with pytest.raises(KeyboardInterrupt):
            ff.write_steps(tmp_path / f"a{suffix}", steps())
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["old"] * 3


def test_a_format_that_cannot_hold_the_cells_says_so(tmp_path):
    with pytest.raises(ff.FemfitError, match=r"triangle10.*\.vtu"):
        ff.write(tmp_path / "a.xdmf", {"u": random_field(ff.Space(box("triangle", 2), "HCT"))})
