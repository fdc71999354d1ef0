"""A header is believed, and nothing that looks like data is dropped in silence."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo import read_curve

STUDY = """\
Data:    1 Response  (y = volume)
         1 Predictor (x = pressure)
         3 Observations
Model:   2 Parameters
Residual sum:    1.5E-01
Data:   y¦x
10.07¦77.6
14.73¦114.9
17.94¦141.1
"""
SCOPE = "X¦CH1¦CH2¦Start¦Increment¦\nSequence¦Volt¦Volt¦-1e-3¦5e-6¦\n0¦0.2¦1.5¦\n1¦0.3¦2.5¦\n"
Z = np.array([3 - 4j, -5 + 12j])
PARTS = {
    "re": Z.real,
    "im": Z.imag,
    "-im": -Z.imag,
    "mag": abs(Z),
    "db": 20 * np.log10(abs(Z)),
    "deg": np.degrees(np.angle(Z)),
    "-deg": -np.degrees(np.angle(Z)),
    "rad": np.angle(Z),
}


def pair_table(header, form):
    rows = zip((1, 2), *(PARTS[part].tolist() for part in form.split(",")), strict=True)
    return header + "\n" + "".join(f"{f}¦{a!r}¦{b!r}\n" for f, a, b in rows)


@pytest.mark.parametrize("options", [{}, {"lines": (7, 9)}, {"sort": True}])
def test_a_preamble_whose_lines_start_with_numbers_does_not_hide_the_header(table, options):
    for column in (None, 1):
        with pytest.raises(ValueError, match="grid_column="):
            table(STUDY, column=column, **options)
    expected = [[77.6, 114.9, 141.1], [10.07, 14.73, 17.94]]
    assert_array_equal(table(STUDY, grid_column="x", **options), expected)


@pytest.mark.parametrize(
    "header",
    [
        "y1¦x1", "f(x)¦x", "v(t)¦t", "Magnitude¦Freq", "Abs¦Wavelength", "Abs¦nm", "dB¦MHz",
        "counts¦2theta", "Signal¦Zeit",
    ],
)  # fmt: skip
def test_other_names_that_put_the_grid_second(table, header):
    with pytest.raises(ValueError, match="grid_column="):
        table(f"{header}\n10.07¦77.6\n14.73¦114.9\n17.94¦141.1\n")


def test_nists_files_are_never_read_with_their_axes_swapped(shared):
    paths = sorted((shared / "nist").glob("*.dat"))
    assert len(paths) == 27
    for path in paths:
        lines = tuple(
            map(int, re.search(r"Data +\(lines (\d+) to +(\d+)", path.read_text()).groups())
        )
        y, x, *_ = np.loadtxt(path, skiprows=lines[0] - 1).T
        for options in ({}, {"sort": True}, {"lines": lines}, {"column": 1}, {"column": "y"}):
            with pytest.raises(ValueError, match="grid_column="):
                read_curve(path, **options)
        grid, values = read_curve(path, grid_column=1, column="y", sort=True)
        assert_array_equal(grid, np.unique(x))
        assert_allclose(values, [y[x == point].mean() for point in grid])


@pytest.mark.parametrize("grid", ["Time", "Bias"])
@pytest.mark.parametrize(
    "counter", ["Point", "Index", "No.", "#", "Sample", "Sequence", "pt", "DataPoint", ""]
)
def test_a_counter_is_not_the_grid(table, counter, grid):
    content = f"{counter}¦{grid}¦V\n1¦0.5¦7\n2¦0.75¦9\n3¦1.5¦8\n"
    with pytest.raises(ValueError, match="grid_column="):
        table(content, column="V")
    assert_array_equal(table(content, column="V", grid_column=grid), [[0.5, 0.75, 1.5], [7, 9, 8]])


@pytest.mark.parametrize(
    "header", ['"t","V"', "Messung,Time (s),V", "Pt,Time,V\n#,s,V", "Point #,U,V", "Point U in V"]
)
def test_other_ways_to_head_a_counter(read, header):
    with pytest.raises(ValueError, match="grid_column="):
        read(f"{header}\n1,0.5,7\n2,0.75,9\n3,1.5,8\n", column=2)


def test_a_counter_is_the_grid_where_nothing_else_could_be(table):
    assert_array_equal(table("Point¦V\n1¦7\n2¦9\n"), [[1, 2], [7, 9]])
    content = "Sample¦left¦right\n1¦0.5¦7\n2¦0.1¦9\n3¦1.5¦8\n"
    assert_array_equal(table(content, column="right"), [[1, 2, 3], [7, 9, 8]])


@pytest.mark.parametrize("header", ["step¦loss¦score", "n¦low¦high", "Sample 4", "t¦x¦y"])
def test_a_grid_of_whole_numbers_is_no_counter(table, header):
    content = f"{header}\n1¦0.5¦7\n2¦0.75¦9\n3¦1.5¦8\n"
    assert_array_equal(table(content, column=2), [[1, 2, 3], [7, 9, 8]])


def test_an_oscilloscopes_start_and_increment_give_the_times(table):
    assert_allclose(table(SCOPE, column="CH2"), [[-1e-3, -0.995e-3], [1.5, 2.5]])
    assert_array_equal(table(SCOPE, column="CH2", grid_column=0)[0], [0, 1])
    one = "X¦CH1¦Start¦Increment¦\nSequence¦Volt¦-1e-3¦5e-6¦\n0¦0.2¦\n1¦0.3¦\n2¦0.1¦\n"
    assert_allclose(table(one), [[-1e-3, -0.995e-3, -0.99e-3], [0.2, 0.3, 0.1]])
    assert_allclose(table(one, lines=(4, 5)), [[-0.995e-3, -0.99e-3], [0.3, 0.1]])


@pytest.mark.parametrize(
    "content",
    [
        "XOrg:,-0.5\nXInc:,0.25\nPoint,V\n0,7\n1,9\n2,8\n",
        "Start time;-0,5\nSample interval;0,25\n0;7,0\n1;9,0\n2;8,0\n",
        "XStart,-0.5\nXIncrement,0.25\nX,V\n0,7\n1,9\n2,8\n",
        "X,V,Increment,Start\nSequence,Volt,0.25,-0.5\n0,7\n1,9\n2,8\n",
        "CH1(V),t0 =-5e-1s, tInc = 2.5e-1s,\n7\n9\n8\n",
    ],
)
def test_a_start_and_an_increment_in_the_preamble(read, content):
    assert_array_equal(read(content), [[-0.5, -0.25, 0], [7, 9, 8]])


@pytest.mark.parametrize(
    "preamble",
    [
        "Time interval:,2.0uS",
        "t0,0\ndt,2 ms",
        "Sample Interval,2e-6",
        "XInc (us),1",
        "x0,0\nXInc,0.5",
        "Sample Rate: 1000 Hz",
        "Sampling frequency (kHz),48",
    ],
)
def test_an_increment_that_does_not_settle_the_times_is_named(read, preamble):
    with pytest.raises(ValueError, match=r"gives an increment.*grid_column="):
        read(f"{preamble}\nindex,CH1\n1,7.5\n2,9.5\n")
    assert_array_equal(read(f"{preamble}\nTime,CH1\n1,7.5\n2,9.5\n")[0], [1, 2])


@pytest.mark.parametrize("above", ["# t0 = 0, dt = 0.01", "time step: 0.01\nx,y", "t,y,dt\ns,V,s"])
def test_a_solvers_step_is_no_increment(read, above):
    assert_array_equal(read(f"{above}\n0,7.5\n1,9.5\n2,8.5\n")[0], [0, 1, 2])


def test_values_alone_still_take_a_grid_of_their_length(read):
    assert_array_equal(read("t0 = 0\ndt = 0.5\nV\n7\n9\n", grid=[0, 500]), [[0, 500], [7, 9]])
    assert_array_equal(read("t0 = 0\ndt = 0.5\nV\n7\n9\n", grid=[0.25]), [[0.25], [8]])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("f¦Zre¦-Zim", "re,-im"),
        ("f¦Z'¦−Z''", "re,-im"),
        ("freq/Hz¦Re(Z)/Ohm¦-Im(Z)/Ohm", "re,-im"),
        ("f¦Zre¦Zim_neg", "re,-im"),
        ("f¦-ImZ¦ReZ", "-im,re"),
        ("f¦Zi¦Zr", "im,re"),
        ("f¦Zre¦Zim*-1", "re,-im"),
        ("f¦zreal¦negzimag", "re,-im"),
        ("f¦Re (kOhm)¦Im (kΩ)", "re,im"),
        ("f¦LogMag (dB)¦Phase (deg)", "db,deg"),
        ("f¦In-phase¦Quadrature", "re,im"),
        ("f¦Re(E_theta)¦Im(E_theta)", "re,im"),
        ("f¦Zmod¦Zphz", "mag,deg"),
        ("f¦|Z|/Ohm¦Phase(Z)/deg", "mag,deg"),
        ("Frequency (Hz)¦Z (Ω)¦-Phase (°)", "mag,-deg"),
        ("Freq(Hz)¦S11(DB)¦S11(DEG)", "db,deg"),
        ("f¦Magnitude (dB)¦Phase (rad)", "db,rad"),
        ("f¦gain_db¦phase_deg", "db,deg"),
        ("f¦Gain¦Phase\nHz¦dB¦deg", "db,deg"),
        ("f¦AngleRad¦Amplitude", "rad,mag"),
    ],
)
def test_the_names_of_a_pair_say_what_it_is(table, header, form):
    assert_allclose(table(pair_table(header, form), column=(1, 2)), [[1, 2], Z])


@pytest.mark.parametrize(
    ("header", "form", "pair"),
    [
        ("f¦mag¦phase", "mag,rad", "mag,rad"),
        ("f¦vdb(out)¦vp(out)", "db,rad", "db,rad"),
        ("f¦Gain¦Phase(deg)", "db,deg", "db,deg"),
        ("f¦|Z|¦-Phase", "mag,-deg", "mag,deg"),
        ("f¦R¦θ", "mag,deg", "mag,deg"),
        ("f¦gainmag¦gainphase", "mag,deg", "mag,deg"),
        ("f¦Magnitud¦Fase", "mag,deg", "mag,deg"),
        ("f¦20 log|H|¦Phase (deg)", "db,deg", "db,deg"),
        ("f¦Return Loss (dB)¦Phase (deg)", "db,deg", "db,deg"),
        ("f¦Mag¦-Phase_lag (deg)", "mag,-deg", "mag,deg"),
        ("f¦Re (Ohm)¦Im (kOhm)", "re,im", "re,im"),
        ("f¦Modulus¦P", "mag,deg", "mag,deg"),
        ("f¦im¦b", "re,im", "re,im"),
        ("The magnitude and then the phase", "mag,deg", "mag,deg"),
        ("The impedance and its phase in deg", "mag,deg", "mag,deg"),
        ("Columns are f then Z' then -Z''", "re,-im", "re,-im"),
    ],
)
def test_an_option_says_what_the_names_leave_open(table, header, form, pair):
    content = pair_table(header, form)
    with pytest.raises(ValueError, match=f'pair="{pair}"'):
        table(content, column=(1, 2))
    assert_allclose(table(content, column=(1, 2), pair=pair), [[1, 2], Z])


def test_a_header_above_the_chosen_lines_still_counts(table):
    content = pair_table("f¦Zre¦-Zim", "re,-im") + pair_table("Second run of the day", "re,-im")
    for lines in ((2, 3), (5, 6)):
        assert_array_equal(table(content, column=(1, 2), lines=lines)[1], Z)


def test_a_dash_in_a_name_is_no_minus(read):
    assert_array_equal(read("f,Z - real,Z - imag\n1,3,-4\n2,-5,12\n", column=(1, 2))[1], Z)


def test_a_negated_column_alone_is_read_as_it_stands(table):
    assert_array_equal(table(pair_table("f¦Zre¦-Zim", "re,-im"), column="-Zim")[1], -Z.imag)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": (1, 2)}, 'cannot be negative.*pair="db,deg"'),
        ({"column": 1, "pair": "db,deg"}, "column= must give two"),
        ({"column": (1, 2), "pair": "re,deg"}, "pair must be"),
        ({"column": 1, "sweep": 1}, "sweep= does not apply"),
        ({"column": 1, "sweep": 0}, "sweep must be"),
    ],
)
def test_a_pair_or_a_sweep_that_makes_no_sense(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("f,mag,deg\n1,-3,45\n2,-6,60\n", **options)


@pytest.mark.parametrize("at", [0, 2])
@pytest.mark.parametrize(
    "row",
    [
        "500m¦100m",
        "1meg¦3",
        "4k7¦2µ",
        "10kHz¦-3dB",
        "1MEG¦1MEG",
        "2.5ms¦1.5?",
        "1meg¦0.5x",
        "1.0-100¦2.0-101",
    ],
)
def test_a_row_with_unit_prefixes_is_never_dropped(table, row, at):
    rows = ["1¦1.5", "2¦1.6"]
    rows.insert(at, row)
    with pytest.raises(ValueError, match=f"line {at + 2}:"):
        table("t¦v\n" + "\n".join(rows))


def test_a_column_with_unit_prefixes_does_not_give_way_to_the_next(table):
    content = "t¦a¦b\n1¦100m¦5\n2¦4k7¦6\n"
    with pytest.raises(ValueError, match=r"column 1 has '100m'.*column="):
        table(content)
    assert_array_equal(table(content, column="b"), [[1, 2], [5, 6]])
    with pytest.raises(ValueError, match=r"column 0 has '1k'.*grid_column="):
        table("f¦a¦b\n1k¦1¦5\n2k¦2¦6\n")


@pytest.mark.parametrize("cell", ["", "#REF!", "nan"])
def test_a_grid_that_is_all_gaps_does_not_give_way_to_the_next(read, cell):
    with pytest.raises(ValueError, match="grid_column="):
        read(f"t,a,b\n{cell},1,5\n{cell},2,6\n")


@pytest.mark.parametrize(
    "header", ["2theta¦counts", "nm¦10K", "300K", "2θ¦I0", "2027-01-04¦9:00:00"]
)
def test_names_that_start_with_digits_are_no_rows(table, header):
    assert_array_equal(table(f"{header}\n1¦1.5\n2¦1.6\n"), [[1, 2], [1.5, 1.6]])


def test_clock_times_are_seconds(table):
    assert_array_equal(table("t¦v\n0:17:24¦1.5\n25:00:00.5¦2\n"), [[1044, 90000.5], [1.5, 2]])
    content = "clock¦t¦v\n9:00:00¦0¦1.5\n9:00:02¦2¦2.5\n"
    assert_array_equal(table(content, grid_column="t"), [[0, 2], [1.5, 2.5]])
    for row in ("17:24¦1", "0:17:24¦overload"):
        with pytest.raises(ValueError, match="line 2"):
            table(f"t¦v\n{row}\n1:00:00¦1.5\n2:00:00¦2\n")
    with pytest.raises(ValueError, match="grid_column="):
        table("v¦clock\n1.5¦1:00:00\n2.5¦2:00:00\n")
