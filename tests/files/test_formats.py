"""Touchstone files, workbooks and .npy files."""

import datetime
import io
import pickle
import re
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo import read_curve

T, Y = [1.0, 2.0, 998.0, 1002.0], [0.5, 1.25, -3.0, 1.002]


class Trap:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def network(ports):
    parts = np.random.default_rng(ports).uniform(-1, 1, (3, ports, ports, 2))
    return parts @ [1, 1j]


def touchstone(s, form):
    """Write version 1: a two-port column by column, and others by rows of four pairs at most."""
    angle = np.degrees(np.angle(s))
    pairs = {"RI": (s.real, s.imag), "MA": (abs(s), angle), "DB": (20 * np.log10(abs(s)), angle)}
    text = f"! 25 °C\n# MHz S {form} R 50\n"
    for f, matrix in zip((1.5, 2, 3), np.stack(pairs[form], axis=-1), strict=True):
        rows = [matrix.swapaxes(0, 1).reshape(4, 2)] if len(matrix) == 2 else matrix
        lines = [row[i : i + 4].ravel().tolist() for row in rows for i in range(0, len(row), 4)]
        text += f"{f}\t" + "\n".join("\t".join(map(repr, line)) for line in lines) + "\n"
    return text


@pytest.fixture
def skrf():
    pytest.importorskip("skrf")


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize(
    ("ports", "column", "i", "j"),
    [
        (1, "S11", 0, 0),
        (2, "S21", 1, 0),
        (2, "s12", 0, 1),
        (3, "S(2,3)", 1, 2),
        (4, "S21", 1, 0),
        (11, "S10,2", 9, 1),
    ],
)
def test_touchstone_gives_complex_values_in_hertz(skrf, read, form, ports, column, i, j):
    s = network(ports)
    for name in (f"a.S{ports}P", "stdout.log"):
        grid, values = read(touchstone(s, form), name, column=column)
        assert_array_equal(grid, [1.5e6, 2e6, 3e6])
        assert_allclose(values, s[:, i, j], rtol=1e-13)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("latin-1"),
        lambda text: text.replace("\t", ";"),
        lambda text: text.replace("\t", ","),
        lambda text: text.replace(".", ","),
        lambda text: text.replace("\n", " ! checked\n"),
        lambda text: text.replace("MHz S MA R 50", "r 75 s mhz"),
        lambda text: text + "! noise\n1.5 0.7 0.6 69 0.38\n3 2.7 0.4 -33 0.4\n",
    ],
)
def test_touchstone_reads_the_same_however_it_is_saved(skrf, read, change):
    s = network(2)
    curve = read(change(touchstone(s, "MA")), "a.s2p", column="S21")
    assert_allclose(curve, [[1.5e6, 2e6, 3e6], s[:, 1, 0]], rtol=1e-13)


@pytest.mark.parametrize(
    ("keywords", "row"),
    [
        ("[Two-Port Data Order] 12_21", "1 0 2 0 3 4 5 0"),
        ("[Two-Port Data Order] 21_12\n[Reference]\n50 75", "1 0 3 4 2 0 5 0"),
        ("[Two-Port Data Order] 21_12\n[Matrix Format] Upper", "1 0 3 4 5 0"),
    ],
)
def test_touchstone_version_2(skrf, read, keywords, row):
    text = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Number of Frequencies] 2\n"
    text += f"{keywords}\n[Network Data]\n1 {row}\n2 {row}\n[End]\n"
    assert_array_equal(read(text, "a.ts", column="S21"), [[1, 2], [3 + 4j, 3 + 4j]])
    with pytest.raises(ValueError, match="cut short"):
        read(text.replace("cies] 2", "cies] 3"), "a.ts", column="S21")


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        (touchstone(network(1), "RI"), "a.s2p", {"column": "S21"}, "line 3.*2 values.*suffix"),
        (touchstone(network(2), "RI")[:-30], "a.s2p", {"column": "S21"}, "line [45]"),
        (touchstone(network(2), "RI") * 2, "a.s2p", {"column": "S21"}, "line 8.*turns back"),
        (touchstone(network(2), "RI"), "a.s2p", {"column": "S31"}, "2-port"),
        (touchstone(network(2), "RI"), "a.s2p", {"column": "S21", "lines": (3, 4)}, "lines="),
        (touchstone(network(2), "RI"), "a.s2p", {}, 'column="S11"'),
        (touchstone(network(4), "RI"), "a.s4p", {"column": 1}, 'column="S11"'),
        (touchstone(network(1), "DB"), "a.s1p", {"column": (1, 2)}, "magnitudes and angles"),
        ("# Hz Y RI\n1 2 3\n4 5 6\n", "a.s1p", {"column": "S11"}, "Y-parameters"),
    ],
    ids=range(9),
)
def test_touchstone_that_would_be_misread_is_refused(skrf, read, content, name, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, name, **options)


def test_a_measured_touchstone_file(skrf, shared):
    grid, values = read_curve(shared / "exports/ring_slot_measured.s1p", column="S11")
    assert (len(grid), grid[0], values[0]) == (101, 75e9, -0.067684517179 + 0.659208635995j)


def test_the_option_line_outranks_a_comment_on_a_pair(read):
    content = "! converted from dB and angle\n# GHz S RI R 50\n1 2 3\n4 5 6\n"
    assert_array_equal(read(content, "a.s1p", column=(1, 2))[1], [2 + 3j, 5 + 6j])


def test_half_a_matrix_needs_a_scikit_rf_that_fills_the_rest(skrf, read, monkeypatch):
    text = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Matrix Format] Upper\n"
    text += "[Network Data]\n1 1 0 -3 4 5 0\n2 1 0 -3 4 5 0\n[End]\n"
    assert read(text, "a.ts", column="S21")[1][0] == -3 + 4j
    monkeypatch.setattr("skrf.__version__", "1.4.1")
    with pytest.raises(ImportError, match=r"1\.4\.1 misreads"):
        read(text, "a.ts", column="S21")


def test_a_column_that_is_merely_called_s21_stays_real(read):
    assert_array_equal(read("# Hz dB\nf,S21\n1,-3\n2,-6\n", column="S21"), [[1, 2], [-3, -6]])


def test_only_a_parameter_by_name_needs_scikit_rf(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    content = "# GHz S RI R 50\n1 2 3\n4 5 6\n"
    assert_array_equal(read(content, "a.s1p", column=2), [[1, 4], [3, 6]])
    with pytest.raises(ImportError, match=r"pip install scikit-rf"):
        read(content, "a.s1p", column="S11")


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_nothing_is_unpickled(read, tmp_path):
    trap = Trap(tmp_path / "sprung")
    with pytest.raises(ValueError, match=r"a\.s2p"):
        read(pickle.dumps(trap), "a.s2p", column="S21")
    with pytest.raises(ValueError, match="pickled"):
        read(npy(np.array([trap, trap])), "a.npy")
    assert not trap.path.exists()


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (np.column_stack([T, Y]), {}),
        (np.asfortranarray(np.column_stack([T, Y])[::-1], ">f8"), {}),
        (np.array([T, Y]), {}),
        (np.array([T, [0, 1, 0, 1], Y]), {"column": 2}),
        (np.array(Y), {"grid": T}),
        (np.column_stack([[0, *T], [9, *Y]]), {"lines": (2, 5)}),
        (np.rec.fromarrays([Y, T, Y], names="y,t,z"), {"column": "z", "grid_column": "t"}),
    ],
)
def test_npy(read, array, options):
    assert_array_equal(read(npy(array), "a.npy", **options), [T, Y])


def test_complex_npy(read):
    values = np.array(Y) * (1 + 2j)
    assert_array_equal(read(npy(np.column_stack([T, values]))), [T, values])
    parts = np.column_stack([T, values.real, values.imag])
    assert_array_equal(read(npy(parts), column=(1, 2)), [T, values])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (npy(np.ones((2, 2, 2))), {}, r"shape \(2, 2, 2\)"),
        (npy(np.array(["a", "b"])), {}, "not numbers"),
        (npy(np.ones((4, 3))), {}, "column="),
        (npy(np.arange(12).reshape(3, 4)), {"column": 1}, "a row or a column"),
        (npy([[1, 2], [2, np.nan], [3, 1]]), {}, "line 2.*gaps="),
        (npy(np.ones(4))[:-3], {}, "cut short"),
        (npy(np.ones(4)).replace(b"(4,), }" + b" " * 12, b"(4000000000000,), }"), {}, "cut short"),
        (npy(np.ones(4))[:20], {}, "damaged"),
        (npy(np.ones(4)), {"decimal": ","}, "decimal= does not apply"),
    ],
    ids=range(9),
)
def test_npy_that_is_no_curve(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def workbook(**sheets):
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [["t", "y"], *zip(T, Y, strict=True)]


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        ROWS[1:],
        [["Sample 4"], [], *([None, *row] for row in ROWS), [], [None, 'a 3" wafer']],
        [[str(cell).replace(".", ",") for cell in row] for row in ROWS],
    ],
)
def test_a_workbook(read, rows):
    assert_array_equal(read(workbook(notes=[["run", 4]], data=rows), "a.xlsx"), [T, Y])


def test_a_sheet_is_picked_by_its_name_or_its_column(read):
    content = workbook(dark=[["t", "z"], [1, 2], [3, 4]], light=ROWS)
    with pytest.raises(ValueError, match="sheet= from 'dark', 'light'"):
        read(content)
    with pytest.raises(ValueError, match="'ligth' is not one of"):
        read(content, sheet="ligth")
    assert_array_equal(read(content, sheet="light"), [T, Y])
    assert_array_equal(read(content, column="z"), [[1, 3], [2, 4]])


@pytest.mark.parametrize("cell", [None, "#DIV/0!", "=A1*2"])
def test_a_cell_without_a_value_is_a_gap(read, cell):
    content = workbook(data=[[1, 0.5], [2, cell], [3, 1.5]])
    with pytest.raises(ValueError, match="sheet 'data': line 2"):
        read(content)
    assert_array_equal(read(content, gaps=True)[1], [0.5, np.nan, 1.5])


@pytest.mark.parametrize("options", [{}, {"column": "b"}, {"gaps": True}])
@pytest.mark.parametrize(
    "rows",
    [
        [["t", "a", "b"], *([f"=ROW()*{i}", i, i * i] for i in (1, 2, 3))],
        [["a", "t", "b"], *([f"=ROW()*{i}", None, i] for i in (1, 2, 3))],
        [["t", "b"], [0, 5], ["=A2+1", 6], ["=A3+1", 7]],
        [["t", "b"], [0, 5], [1, 6], ["=A3+1", "=B3+1"]],
        [["t", "b"], ["=0", "=5"], [1, 6], [2, 7]],
    ],
)
def test_a_grid_of_formulas_without_saved_values_is_refused(read, rows, options):
    with pytest.raises(ValueError, match="formula but no saved value"):
        read(workbook(data=rows), **options)


def test_values_that_are_such_formulas_do_not_give_way_to_others(read):
    rows = [["t", "a", "b"], *([i, "=A2*2", i * i] for i in (1, 2, 3))]
    with pytest.raises(ValueError, match=r"column 1.*no saved value"):
        read(workbook(data=rows))
    assert_array_equal(read(workbook(data=rows), column="b"), [[1, 2, 3], [1, 4, 9]])
    with pytest.raises(ValueError, match="sheet="):
        read(workbook(raw=ROWS, scaled=[["=raw!A2", "=raw!B2"], ["=raw!A3", "=raw!B3"]]))


def with_saved(content, cell):
    """Return a workbook as a program saves it that puts this in place of each formula's cell."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"><f>.*?</c>", cell + b"</c>", old.read(name)))
    return file.getvalue()


def test_what_was_saved_with_a_formula_counts_unless_it_is_a_placeholder(read):
    content = workbook(data=[[1, "=1+1"], [2, "=1+1"]])
    assert_array_equal(read(with_saved(content, b"><f>1+1</f><v>2</v>")), [[1, 2], [2, 2]])
    with pytest.raises(ValueError, match="no saved value"):
        read(with_saved(content, b"><f>1+1</f><v>0</v>"))
    content = workbook(data=[*ROWS, ["=blank", "=blank"]])
    assert_array_equal(read(with_saved(content, b' t="str"><f>""</f><v></v>')), [T, Y])


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([datetime.time(0, 0), datetime.time(0, 17, 24, 500_000)], [0, 1044.5]),
        ([datetime.timedelta(seconds=-90), datetime.timedelta(hours=49)], [-90, 176_400]),
        (["0:17:24", "1:00:00"], [1044, 3600]),
    ],
)
def test_clock_times_in_a_workbook_are_seconds(read, times, expected):
    rows = [["time", "a", "b"], [times[0], 1, 3], [times[1], 2, 4]]
    assert_array_equal(read(workbook(data=rows), column="b"), [expected, [3, 4]])
    assert_array_equal(read(workbook(data=[row[:2] for row in rows])), [expected, [1, 2]])


def test_the_names_of_a_pair_count_in_every_format(read):
    rows = [["f", "Z'", '-Z"'], [1, 5, 2], [2, 4, 1]]
    array = np.rec.fromrecords(rows[1:], names=rows[0])
    for content in (workbook(data=rows), npy(array)):
        assert_array_equal(read(content, column=(1, 2)), [[1, 2], [5 - 2j, 4 - 1j]])
    polar = read(touchstone(network(1), "DB"), "a.s1p", column=(1, 2), pair="db,deg")
    assert_allclose(polar[1], network(1)[:, 0, 0], rtol=1e-13)


def test_a_workbook_names_its_library(read, monkeypatch):
    content = workbook(data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"pip install openpyxl"):
        read(content)


@pytest.mark.parametrize(("member", "message"), [("y.npy", "npz"), ("content.xml", "no .xlsx")])
def test_other_archives_are_named(read, member, message):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(ValueError, match=message):
        read(file.getvalue())
