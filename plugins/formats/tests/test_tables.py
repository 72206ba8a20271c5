import numpy as np
import pytest

import femfit_core as ff
from support import close

POINTS, VALUES = [[1.5, 2], [3, -4.25], [5, 6]], [10.5, 20, 30]
PLAIN = "x,y,höhe\n1.5,2,10.5\n3,-4.25,20\n5,6,30\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ff.read(tmp_path / "a.csv", **options)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        GERMAN,
        GERMAN.replace(";", "\t"),
        *(PLAIN.replace(",", separator) for separator in ("\t", "|", "   ", " , ")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n", "\n,,\n")),
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        "Survey of 2024, sheet 3\n\n" + PLAIN + "end of table\n",
        "sep=;\n" + GERMAN,
        "# a remark\n# " + PLAIN.replace(",", " "),
        '"x","y","höhe"\n"1,5","2","10,5"\n"3","-4,25","20"\n"5","6","30"\n',
        'name,Latitude,höhe,Longitude\n"a, b",2,10.5,1.5\nc,-4.25,20,3\nd,6,30,5\n',
        PLAIN.replace("x,y", "Easting (m),Northing (m)"),
        PLAIN.replace("höhe\n", "höhe\nm,m,m\n"),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    data = read(tmp_path, content)
    close(data.mesh.points, POINTS)
    close(data.fields["höhe"].values, VALUES)


def test_no_header(tmp_path):
    data = read(tmp_path, PLAIN.partition("\n")[2])
    close(data.mesh.points, POINTS)
    close(data.fields["column3"].values, VALUES)


def test_missing_values_are_counted(tmp_path):
    data = read(tmp_path, PLAIN + "7,8,NA\n,9,1\n")
    assert np.isnan(data.fields["höhe"].values).tolist() == [False, False, False, True]
    assert any("1 rows have NA" in note and "line 6" in note for note in data.notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y,lon,lat,h\n1,2,3,4,5\n", "ambiguous.*--coordinates"),
        ("a,b,c\n1,2,3\n", "no column is named"),
        ("1,2,3,4\n5,6,7,8\n", "no header"),
        ("x;y;h\n1,234;2,345;3,456\n", "ambiguous.*--decimal"),
        (PLAIN + "1,2\n", "line 5 has 2 columns"),
        (PLAIN + "1,oops,3\n", "'oops' on line 5"),
        ("x,y,h\n", "no numbers"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, content, cause):
    with pytest.raises(ff.FemfitError, match=cause):
        read(tmp_path, content)


def test_options_settle_it(tmp_path):
    data = read(tmp_path, "a;b;c\n1,234;2,345;3,456\n", coordinates="c,a", decimal="comma")
    close(data.mesh.points, [[3.456, 1.234]])
