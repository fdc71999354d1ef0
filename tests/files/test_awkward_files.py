"""Delimited text that is easy to misread: each file is read rightly, or refused with its cause."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo._files.columns import Typed

SAVED = [("utf-8", "\n"), ("latin-1", "\r\n"), ("utf-16", "\r\n"), ("mac-roman", "\r")]
POLAR = "Freq.\tV(out)\n1\t(-20dB,-90°)\n2\t(0.0e+000dB,1.8e+002°)\n"
CARTESIAN = "Freq.\tV(out)\n1\t0,-0.1\n2\t-1.0e+00,0.0e+00\n"
JCAMP = "##YFACTOR=0.001\n##XYDATA=(X++(Y..Y))\n1 10 20 30\n4 40 50 60\n"
TABLES = "Gain\nf,gain\n1,10\n2,20\n3,30\n\nNoise\nf,low,high\n1,0.1,0.5\n2,0.2,0.6\nEnd\n"


def saved(text, encoding, end, separator=None):
    return text.replace("\t", separator or "\t").replace("\n", end).encode(encoding)


@pytest.mark.parametrize(("encoding", "end"), SAVED)
@pytest.mark.parametrize(
    "content",
    [
        "name: U1\0\0\0\n300;3.1\n301;3.2\n",
        "nm;U1" + "\0" * 60 + "\n300;3.1\n301;3.2\n",
        "nm;U1\0\n300;3.1\0\n301;3.2\0\n",
    ],
)
def test_padding_with_zeros_is_not_binary(read, content, encoding, end):
    assert_array_equal(read(saved(content, encoding, end)), [[300, 301], [3.1, 3.2]])


@pytest.mark.parametrize("row", ["301;3.\0\0", "301;3\0\0002", "\0\0\0\0\0\0\0"])
def test_zeros_in_place_of_lost_digits_are_damage(read, row):
    with pytest.raises(ValueError, match="line 2"):
        read(f"300;3.1\n{row}\n302;3.3\n303;3.4\n")


@pytest.mark.parametrize(("encoding", "end"), SAVED)
@pytest.mark.parametrize("separator", "\t; ")
@pytest.mark.parametrize("content", [POLAR, CARTESIAN])
def test_ltspice_gives_complex_values(read, content, separator, encoding, end):
    grid, values = read(saved(content, encoding, end, separator), column="V(out)")
    assert_array_equal(grid, [1, 2])
    assert_allclose(values, [-0.1j, -1], atol=1e-15)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (POLAR.replace("\t", ","), {}),
        (POLAR.replace("°", "\ufffd"), {}),
        (POLAR.replace("°", "").replace("Freq.", "Freq.\tV(out)\nStep Information: R=1K"), {}),
        ('1,"0,-0.1"\n2,"-1.0,0"\n', {}),
        ("1\t(0.1,-90°)\n2\t(1,180°)\n", {}),
        ("f\tV(a,b)\tI(R1)\n1\t0,-0.1\t1.5,2\n2\t-1.0,0\t1.5,2\n", {"column": "V(a,b)"}),
        ("1,0-0.1i\n2,-1\n", {}),
        (" (1.0e+00+0.0e+00j)  (0.0e+00-1.0e-01j)\n (2.0e+00+0.0e+00j)  (-1.0e+00+0.0e+00j)\n", {}),
        ("f,re,im\n2,-1,0\n1,0,-0.1\n", {"column": (1, 2)}),
        ("f;im;re\n1;-0,1;0\n2;0;-1\n", {"column": ["re", "im"]}),
        ("1 0 -0.3\n2 -1 0\n1 0 0.1\n", {"column": (1, 2), "sort": True}),
        ("0 -0.1\n-1 0\n", {"column": (0, 1), "grid": [1, 2]}),
        ("0 1 0.1\n2 -1 0\n1 0 -0.1\n", {"column": (1, 2), "sort": True, "grid": [1, 2]}),
        (
            "Index frequency v(out)\n0\t1.0e+00\t0.0e+00,\t-1.0e-01\t\n1\t2.0\t-1.0,\t0.0\t\n",
            {"grid_column": 1, "column": (2, 3)},
        ),
    ],
)
def test_other_spellings_of_complex_values(read, content, options):
    assert_allclose(read(content, **options), [[1, 2], [-0.1j, -1]], atol=1e-15)


def test_a_long_pair_of_columns_is_read_to_the_last_bit(read):
    parts = np.random.default_rng(0).normal(size=(2000, 2))
    rows = "".join(f"{i},{a!r},{b!r}\n" for i, (a, b) in enumerate(parts.tolist()))
    assert_array_equal(read(rows, column=(1, 2))[1], parts @ [1, 1j])


def test_a_gap_in_one_part_is_a_gap(read):
    content = "1,0.5,2\n2,0.5,\n3,0.5,2\n"
    assert np.isnan(read(content, column=(1, 2), gaps=True)[1]).tolist() == [False, True, False]
    with pytest.raises(ValueError, match=r"line 2.*column 2"):
        read(content, column=(1, 2))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (POLAR + "3\t(-3dB,\n", {}, "line 4"),
        (CARTESIAN + "3\t0.5\n", {}, "line 4"),
        ("1;0,5\n2;0,-5\n3;0,7\n", {}, "line 2"),
        (POLAR + "Step Information: R=2K\n1\t(0dB,0°)\n", {}, "line 4.*lines="),
        ("f,gain,Phase (deg)\n1,2,3\n4,5,6\n", {"column": (1, 2)}, "pair="),
        ("1,2,3\n4,5,6\n", {"column": (1, 1)}, "both the real and the imaginary"),
        ("1 1+2j 3\n4 1+2j 6\n", {"column": (1, 2)}, "complex already"),
        ("Title: a\nNo. Variables: 2\nNo. Points: 2\nValues:\n0\t1\n1\t2\n", {}, "SPICE raw"),
    ],
)
def test_doubtful_complex_values_are_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"column": 1}, {"column": -1, "lines": (3, 4)}, {"separator": " ", "sort": True}],
)
@pytest.mark.parametrize(
    "content",
    [
        JCAMP,
        JCAMP.replace("0.001", "1"),
        JCAMP.replace(" ", ","),
        "##XFACTOR=10\n##XYPOINTS=(XY..XY)\n1, 10\n4, 40\n",
        "##TITLE=packed\n##XYDATA=(X++(Y..Y))\n1 10-20\n3 40+50\n",
        "##NPOINTS=4\n##PEAK TABLE=(XY..XY)\n12,20 13,50\n14,10 15,90\n",
    ],
)
def test_jcamp_is_refused_by_name(read, content, options):
    with pytest.raises(ValueError, match="JCAMP"):
        read(content, **options)


def test_jcamp_that_is_a_plain_table_is_read(read):
    content = "##YFACTOR=1.0\n##NPOINTS=2\n##XYPOINTS=(XY..XY)\n1.5, 10\n4, 40\n##END=\n"
    assert_array_equal(read(content), [[1.5, 4], [10, 40]])


@pytest.mark.parametrize("separator", "\t;, ")
@pytest.mark.parametrize(
    "header",
    ["y\tx", "Data: y\tx", "Data:\ty\tx", "Data:\ny\tx", "# Raw data: Y\tX", "Counts\tTime(s)"],
)
def test_a_header_that_puts_the_grid_second_is_heeded(read, header, separator):
    content = f"{header}\n10\t1.5\n20\t2.5\n".replace("\t", separator)
    with pytest.raises(ValueError, match="grid_column="):
        read(content)
    assert_array_equal(read(content, grid_column=1), [[1.5, 2.5], [10, 20]])


def test_an_even_column_named_like_a_grid_is_heeded(read):
    with pytest.raises(ValueError, match="grid_column="):
        read("voltage,Time (s)\n0.1,0\n0.4,1\n0.5,2\n")
    assert read("voltage,frequency\n0,10\n1,14\n2,15\n")[0].tolist() == [0, 1, 2]


def test_a_grid_without_its_values_does_not_pass_for_values(read):
    with pytest.raises(ValueError, match="no values under"):
        read("t\ty\n1\t\n2\t\n")


@pytest.mark.parametrize("header", ["t x", "x y", "voltage frequency", "y u"])
def test_other_headers_leave_the_grid_first(read, header):
    assert_array_equal(read(f"{header}\n10 1\n20 2\n"), [[10, 20], [1, 2]])


@pytest.mark.parametrize("separator", [", ", ",\t", ",   "])
@pytest.mark.parametrize("options", [{}, {"separator": ","}, {"column": 1}])
def test_commas_that_both_separate_and_mark_decimals(read, separator, options):
    content = "176,36, 32822,795\n177, -5,5\n178,5, 7\n".replace(", ", separator)
    expected = [[176.36, 177, 178.5], [32822.795, -5.5, 7]]
    assert_array_equal(read(content, decimal=",", **options), expected)


@pytest.mark.parametrize(
    ("content", "options"),
    [("176,36, 32822,795\n177,5, 5,5\n", {}), ("176,36,32822,795\n177,5,5,5\n", {"decimal": ","})],
)
def test_such_commas_never_pass_for_four_columns(read, content, options):
    with pytest.raises(ValueError, match="may be decimal marks"):
        read(content, column=1, **options)


@pytest.mark.parametrize(
    "content",
    [
        "ch1,ch2\n0.1,0.5\n0.3,0.2\n0.2,0.4\n",
        "".join(f"{np.sin(t):.2f},{np.cos(t):.2f}\n" for t in np.arange(40) / 3),
        "0,0.1\n0,0.2\n0,0.1\n5,0.9\n5,0.8\n5,0.9\n",
        "f,dB\n1e6,0\n1e6,-40\n",
        "1e3,0\n1e6,0\n1e6,-40\n1e7,-40\n",
        "1e3,0\n1e6,-3\n1e6,-40\n1e7,-80\n",
    ],
)
def test_sorting_is_not_advised_where_it_would_make_up_a_curve(read, content):
    with pytest.raises(ValueError, match=r"the grid (turns back|repeats)") as refusal:
        read(content)
    assert "sort=" not in str(refusal.value)


def test_sorting_is_advised_for_shuffled_rows(read):
    with pytest.raises(ValueError, match="sort=True"):
        read("".join(f"{t} 0.5\n" for t in (3, 1, 4, 5, 9, 2, 6, 8, 7)))


def test_a_channel_without_a_time_column(read):
    values = read("a,b\n0.1,0.5\n0.3,0.2\n0.2,0.4\n", column="a", grid_column=False)
    assert_array_equal(values, [[0, 1, 2], [0.1, 0.3, 0.2]])


def test_a_typed_number_may_be_a_place_or_a_name(read):
    content = "x-axis,2,3\nsecond,Volt,Volt\n0,0.2,0.3\n1,2.2,3.3\n"
    with pytest.raises(ValueError, match="ambiguous"):
        read(content, column=Typed(2))
    for column, value in ((2, 0.3), ("2", 0.2), (Typed(3), 0.3), (Typed(1), 0.2)):
        assert read(content, column=column)[1][0] == value


@pytest.mark.parametrize(("encoding", "end"), SAVED)
@pytest.mark.parametrize("separator", "\t;, ")
def test_a_name_picks_its_table(read, separator, encoding, end):
    content = saved(TABLES.replace(",", "\t"), encoding, end, separator)
    assert_array_equal(read(content, column="gain"), [[1, 2, 3], [10, 20, 30]])
    assert_array_equal(read(content, column="High"), [[1, 2], [0.5, 0.6]])
    assert_array_equal(read(content, column=("low", "high"))[1], [0.1 + 0.5j, 0.2 + 0.6j])


@pytest.mark.parametrize("mark", ["", "# "])
def test_tables_whose_grids_follow_on_are_not_joined(read, mark):
    content = f"{mark}t a\n1 10\n2 20\n{mark}t b\n3 5\n4 6\n"
    assert_array_equal(read(content, column="a"), [[1, 2], [10, 20]])
    assert_array_equal(read(content, column="b"), [[3, 4], [5, 6]])


def test_words_amid_the_rows_start_no_table(read):
    rows = "t a\n1 10\n2 20\n{}\n3 30\n4 40\n"
    for aside in ("t a", "\n# lamp changed"):
        assert_array_equal(read(rows.format(aside), column="a")[0], [1, 2, 3, 4])
    with pytest.raises(ValueError, match="line 4"):
        read(rows.format("sensor overflow"), column="a")


def test_a_name_in_two_tables_picks_neither(read):
    with pytest.raises(ValueError, match="lines="):
        read("t,a\n1,10\n2,20\n\nt,b,a\n1,5,6\n2,6,7\n", column="a")
