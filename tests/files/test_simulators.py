"""The output of SPICE and Qucs, read by a trace's name."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo import read_curve

CIRCUIT = """\
2 resistors and 1 capacitor
V1 in 0 dc 1 ac 1 pulse(0 1 1m 1n 1n 1 2)
R1 in a_very_long_name_of_a_node 500
R2 a_very_long_name_of_a_node out 500
C1 out 0 100n
"""
AC = ".ac dec 25 10 100k\n"
F = np.geomspace(10, 1e5, 101)
GAIN = 1 / (1 + 2j * np.pi * F * 1e-4)
RULE = "-" * 80
PRINTED = f"""\
Circuit: low pass
No. of Data Rows : 3
                low pass
                AC Analysis  Mon Jan  4 09:00:00  2027
{RULE}
Index   frequency       v(out)
{RULE}
0\t1.000000e+01\t9.000000e-01,\t-1.00000e-01\t
1\t1.000000e+02\t5.000000e-01,\t-5.00000e-01\t
\f
Index   frequency       v(out)
{RULE}
2\t1.000000e+03\t1.000000e-01,\t-3.00000e-01\t
\f
                low pass
                AC Analysis  Mon Jan  4 09:00:00  2027
{RULE}
Index   frequency       mag(v(out) + 1) v1#branch
{RULE}
0\t1.000000e+01\t2.000000e+00\t1.000000e+00,\t2.000000e+00\t
1\t1.000000e+02\t1.500000e+00\t3.000000e+00,\t4.000000e+00\t
2\t1.000000e+03\t1.250000e+00\t5.000000e+00,\t6.000000e+00\t

Total analysis time (seconds) = 0.001
"""
PRINTED_OUT = [[10, 100, 1000], [0.9 - 0.1j, 0.5 - 0.5j, 0.1 - 0.3j]]
DATASET = """\
<Qucs Dataset 0.0.19>
<indep f 2>
  +1e9
  +2e9
</indep>
<dep S[1,1] f>
  +0.1-j0.2
  -3e-1+j4e-01
</dep>
<indep R 2>
  50
  75
</indep>
<dep gain f R>
  1
  2
  3
  4
</dep>
"""


@pytest.fixture
def ngspice(tmp_path):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")

    def run(cards, *flags, text=False):
        """Return the file "out" that ngspice wrote, or else what it printed."""
        (tmp_path / "a.cir").write_text(f"{CIRCUIT}{cards}.end\n")
        environment = {**os.environ, "SPICE_ASCIIRAWFILE": str(int(text))}
        with open(tmp_path / "log", "w") as log:
            command = ["ngspice", "-b", *flags, "a.cir"]
            subprocess.run(command, cwd=tmp_path, env=environment, stdout=log, timeout=60)
        return tmp_path / ("out" if (tmp_path / "out").exists() else "log")

    return run


def test_ngspice_prints_over_several_pages(ngspice):
    path = ngspice(f"{AC}.op\n.print ac v(in) v(out) vdb(out) i(V1) v(in,out) vp(out)\n")
    for options, expected in (
        ({"column": "V(out)"}, GAIN),
        ({"column": "vdb(out)"}, 20 * np.log10(abs(GAIN))),
        ({"column": "i(V1)"}, (GAIN - 1) / 1000),
        ({"column": "v(in,out)"}, 1 - GAIN),
        ({"column": ("vdb(out)", "vp(out)"), "pair": "db,rad"}, GAIN),
    ):
        assert_allclose(read_curve(path, **options), [F, expected], rtol=2e-5)
    with pytest.raises(ValueError, match=r"column=.*'v\(in\)'.*'vp\(out\)'"):
        read_curve(path)


@pytest.mark.parametrize("options", [{}, {"column": (2, 3)}, {"column": (2, 3), "grid_column": 1}])
def test_ngspice_prints_one_trace(ngspice, options):
    path = ngspice(f".control\n{AC[1:]}print v(out) > out\nquit\n.endc\n")
    assert_allclose(read_curve(path, **options), [F, GAIN], rtol=2e-5)


def test_a_fourier_analysis_between_two_tables_is_passed_over(ngspice):
    runs = f"tran 10u 2m\nprint v(in)\nfourier 1k v(out)\n{AC[1:]}print v(out)\n"
    path = ngspice(f".control\n{runs}quit\n.endc\n")
    assert "Harmonic Frequency" in path.read_text()
    assert_allclose(read_curve(path, column="v(out)"), [F, GAIN], rtol=2e-5)
    assert read_curve(path, column="v(in)")[0][-1] == 2e-3


def test_every_row_that_ngspice_prints_at_an_edge_is_kept(ngspice):
    path = ngspice(".tran 10u 2m\n.print tran v(in) v(a_very_long_name_of_a_node)\n")
    times, values = read_curve(path, column="v(a_very_long_name_of_a_node)")
    assert f"No. of Data Rows : {len(times)}\n" in path.read_text()
    late = times > 1.001e-3
    assert_allclose(values[late], 1 - np.exp((1e-3 - times[late]) / 1e-4) / 2, atol=1e-3)


@pytest.mark.parametrize("text", [False, True])
def test_ngspice_writes_several_plots(ngspice, text):
    path = ngspice(f".op\n{AC}.tran 10u 2m\n.dc V1 -1 1 0.5 R1 1k 2k 1k\n", "-r", "out", text=text)
    assert (b"Values:" in path.read_bytes()) == text
    with pytest.raises(ValueError, match="4 sweeps; pick one with sweep=: 1 'AC Analysis'"):
        read_curve(path, column="v(out)")
    assert_allclose(read_curve(path, column="v(out)", sweep="ac"), [F, GAIN], rtol=1e-9)
    assert_allclose(read_curve(path, column="out", sweep=3), [np.linspace(-1, 1, 5)] * 2, atol=1e-9)
    times, values = read_curve(path, column="v(out)", sweep="tran")
    assert_allclose(values, 1 - np.exp(np.minimum(1e-3 - times, 0) / 1e-4), atol=1e-3)


@pytest.mark.parametrize("text", [False, True])
def test_ngspice_writes_expressions(ngspice, text):
    path = ngspice(f".control\n{AC[1:]}write out vdb(out) v(in) - v(out)\nquit\n.endc\n", text=text)
    values = read_curve(path, column="vdb(out)")[1]
    assert values.dtype == float
    assert_allclose(values, 20 * np.log10(abs(GAIN)), rtol=1e-8)
    assert_allclose(read_curve(path, column=2)[1], 1 - GAIN, rtol=1e-8)


@pytest.mark.parametrize("blank", ["\t", " ", "    "])
def test_a_printed_table_however_it_is_saved(resaved, blank):
    content = PRINTED.replace("\t", blank)
    assert_array_equal(resaved(content, column="v(out)"), PRINTED_OUT)
    assert_array_equal(resaved(content, column="mag(v(out)+1)")[1], [2, 1.5, 1.25])
    assert_array_equal(resaved(content, column="I(V1)")[1], [1 + 2j, 3 + 4j, 5 + 6j])
    assert_array_equal(resaved(content, column=(2, 3), lines=(1, 13)), PRINTED_OUT)


def test_a_second_run_of_the_same_analysis_is_a_sweep(read):
    content = PRINTED + PRINTED.replace("9.000000e-01", "8.000000e-01")
    with pytest.raises(ValueError, match="2 sweeps"):
        read(content, column="v(out)")
    assert read(content, column="v(out)", sweep=2)[1][0] == 0.8 - 0.1j


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("1\t1.000000e+02\t5.000000e-01,\t-5.00000e-01\t", "", 13),
        ("0\t1.000000e+01\t9.000000e-01,\t-1.00000e-01\t", "", 9),
        ("\t-3.00000e-01", "", 13),
        ("-3.00000e-01", "-3.0Warning: singular matrix", 13),
    ],
)
def test_a_printed_row_is_never_lost(read, old, new, line):
    with pytest.raises(ValueError, match=f"line {line}:"):
        read(PRINTED.replace(old, new), column="v(out)")


def raw_header(flags, names, points, marker="Binary", more=""):
    variables = "".join(f"\t{i}\t{name}\tvoltage\n" for i, name in enumerate(names))
    return (
        f"Title: * 10 µF.asc\nDate: today\nPlotname: Some Analysis\nFlags: {flags}\n"
        f"No. Variables: {len(names)}\nNo. Points: {points:>12}\n{more}Variables:\n{variables}"
        f"{marker}:\n"
    )


def ltspice(flags, times, trace="<f4", encoding="utf-16-le", offset=0):
    """Return a transient in which V(a) counts the points, and V(b) is half of that."""
    columns = [np.array(times, "<f8"), *(np.arange(len(times), dtype=trace) / k for k in (1, 2))]
    more = f"Offset: {offset:.16e}\nCommand: LTspice\n"
    header = raw_header(f"real forward {flags}", ["time", "V(a)", "V(b)"], len(times), more=more)
    parts = columns if "FastAccess" in flags else [np.rec.fromarrays(columns)]
    return header.encode(encoding) + b"".join(part.tobytes() for part in parts)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("flags", "trace"), [("", "<f4"), ("FastAccess", "<f4"), ("double", "<f8")]
)
def test_ltspice_transients(read, flags, trace, encoding):
    content = ltspice(flags, [0, -1, 2, -3], trace, encoding, offset=10)
    assert_array_equal(read(content, column="v(b)"), [[10, 11, 12, 13], [0, 0.5, 1, 1.5]])
    assert_array_equal(read(content, column=2, grid_column="V(a)")[0], [0, 1, 2, 3])


def test_ltspice_steps(read):
    content = ltspice("stepped", [0, -1, 2, 0, 2])
    with pytest.raises(ValueError, match="2 sweeps; pick one with sweep="):
        read(content, column="V(a)")
    assert_array_equal(read(content, column="V(a)", sweep=2), [[0, 2], [3, 4]])
    for sweep in (3, "noise", "some"):
        with pytest.raises(ValueError, match=r"fits [02] sweeps"):
            read(content, column="V(a)", sweep=sweep)


def test_ltspice_frequency_responses(read):
    header = raw_header("complex forward log", ["frequency", "V(out)"], len(F))
    content = header.encode("utf-16-le") + np.column_stack([F, GAIN]).astype("<c16").tobytes()
    assert_array_equal(read(content), [F, GAIN])


RAW_TEXT = (
    raw_header("complex", ["frequency", "v(out)"], 2, "Values")
    + "0\t\t1e1,7e-310\n\t0.5,-0.25\n\n1\t\t1e2,7e-310\n\t0.25,-0.5\n"
)


@pytest.mark.parametrize("blank", ["\t", "  "])
def test_a_raw_file_of_text_however_it_is_saved(resaved, blank):
    curve = resaved(RAW_TEXT.replace("\t", blank), column="v(out)")
    assert_array_equal(curve, [[10, 100], [0.5 - 0.25j, 0.25 - 0.5j]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ltspice("", [0, 1, 2])[:-1], {}, "47 bytes of data"),
        (raw_header("real", ["time", "a"], 10**12).encode() + bytes(32), {}, "1,000,000,000,000"),
        (raw_header("real", ["time", "a"], 4).encode() + bytes(48), {}, "need 64"),
        (raw_header("real", ["time", "a"], 1).encode() + bytes(16), {}, "no sweep of two points"),
        (RAW_TEXT.replace("   2\n", f"{10**12}\n"), {}, "has 10 numbers"),
        (RAW_TEXT.replace("Variables: 2", f"Variables: {10**12}"), {}, "names 2"),
        (RAW_TEXT.replace("0.25,", "0.2?,"), {}, r"'0.2\?' where a number"),
        (RAW_TEXT, {"column": "v(in)"}, r"pick a trace.*'v\(out\)'"),
        (RAW_TEXT, {"lines": (1, 2)}, "lines= does not apply"),
        (DATASET.replace("f 2>", f"f {10**12}>"), {}, "line 2.*does not fit"),
        (DATASET.replace("  3\n", ""), {}, "line 14.*3 values"),
        (DATASET.replace("j0.2", "k0.2"), {}, "line 7"),
        (DATASET[:-7], {}, "ends within"),
        (DATASET, {"column": "gain"}, "sweep="),
    ],
    ids=range(14),
)
def test_output_that_would_be_misread_is_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_qucs_dataset(resaved):
    expected = [[1e9, 2e9], [0.1 - 0.2j, -0.3 + 0.4j]]
    assert_array_equal(resaved(DATASET, column="S[1,1]"), expected)
    assert_array_equal(resaved(DATASET[22 : DATASET.index("<indep R")]), expected)
    assert_array_equal(resaved(DATASET, column="gain", sweep=2), [[1e9, 2e9], [3, 4]])
