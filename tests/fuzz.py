"""Seeded fuzzing of the readers of curves, measures, TOML and tables: `python tests/fuzz.py`.

Each case damages a sound file at random. It must give a sound result or a clear error, within a
cap on time and on memory. A failure prints its seed, which `--first SEED --cases 1` replays.
"""

import argparse
import contextlib
import faulthandler
import io
import itertools
import random
import re
import resource
import signal
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np

from mmfbo import read_curve
from mmfbo._cli import main as command_line
from mmfbo._cli.config import read_config
from mmfbo._files.measures import read_measures

CPU_SECONDS_A_CASE = 10
MEMORY_ABOVE_START = 2**30

RAW_HEADER = (
    "Title: a\nPlotname: AC\nFlags: {}\nNo. Variables: 3\nNo. Points: {}\nOffset: 0\nVariables:\n"
    "\t0\ttime\ttime\n\t1\tv(y)\tvoltage\n\t2\ti(v1)\tcurrent dims=2\n"
)
CURVES = [
    ("t,y\n0,1.5\n1,2.5\n2,0.5\n3,1\n", {}),
    ('Lamp on\n"nm";"a";"b"\n600;0,25;1.000,5\n500;0,75;2\n400;;3\nEnd\n', {"column": "b"}),
    ("# t a\n1 10\n2 20\n\n# t b c\n1 5D0 6\n2 6 7\n", {"column": ("b", "c")}),
    ("Freq.\tV(a,b)\n1\t(-0.36dB,-16.4°)\n2\t(-1.3dB,-30°)\n", {}),
    ("1\t0.92,-0.27\t1+2j\n2\t0.7,-0.4\t3\n", {"column": 1}),
    ("176,36, 32822,795\n177,5, 5,5\n", {"decimal": ","}),
    ("##YFACTOR=1\n##NPOINTS=2\n##XYPOINTS=(XY..XY)\n1, 10\n4, 40\n##END=\n", {}),
    ("! a\n# MHz S DB R 50\n1 1 2 3 4 5 6 7 8\n2 1 2 3 4 5 6 7 8\n1 2 3 4 5\n", {"column": "S21"}),
    (
        "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Matrix Format] Lower\n[Network Data]\n"
        "1 1 0\n3 4 5 0\n2 1 0\n3 4 5 0\n[End]\n",
        {"column": "S12"},
    ),
    (
        "Pt\tf\t|Z|\t-Phase\n#\tHz\tohm\t°\n0\t1\t5\t20\n1\t2\t4\t30\n",
        {"column": (2, 3), "grid_column": 1},
    ),
    ("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,5e-6,\n0,0.2,\n1,0.3,\n2,0.1,\n", {}),
    ("t0 = 0\ndt = 0.5\nCH1\n7\n9\n", {}),
    ("time a b\n0:17:24 1 4k7\n0:17:25.5 2 1meg\n", {}),
    (
        RAW_HEADER.format("complex", 2) + "Values:\n0\t1,0\n\t2,3\n\t4,5\n1\t2,0\n\t6,7\n\t8,9\n",
        {"column": "y"},
    ),
    (
        f"AC Analysis\nIndex   frequency       v(y)\n{'-' * 30}\n0\t1.0\t0.5,\t-0.5\n\f\n"
        f"Index   frequency       v(y)\n{'-' * 30}\n1\t2.0\t0.25,\t-0.5\nAC Analysis\n"
        f"Index   frequency       db(a + b)\n{'-' * 30}\n0\t1.0\t3.0\n1\t2.0\t4.0\nTime = 1\n",
        {"column": "y"},
    ),
    (
        "<Qucs Dataset 1>\n<indep f 2>\n1\n2\n</indep>\n<indep r 2>\n5\n6\n</indep>\n"
        "<dep y f r>\n+1-j2\n3\n4\n5\n</dep>\n",
        {"sweep": 2},
    ),
]
OPTIONS = {
    "column": [0, 1, 2, -1, "y", "S11", (1, 2)],
    "grid_column": [0, 1, "t", False],
    "separator": [",", ";", " ", "\t", "|", ":", "\\"],
    "decimal": [".", ","],
    "encoding": ["utf-8", "utf-16", "cp932"],
    "lines": [(1, 3), (2, 99), (50, 60)],
    "grid": [[1, 2], [1.5]],
    "gaps": [True],
    "sort": [True],
    "sweep": [1, 2, "ac"],
}
CAMPAIGNS = [
    """budget = 9
goal = 1
seed = 0
patience = 5
[parameters]
a = [0, 1]
b = { low = 1e-3, high = 1, log = true, spread = "1%", unit = "m" }
n = { low = 1, high = 8, integer = true }
c = 2
[[constraints]]
sum = { a = 1, b = 2 }
high = 2.5
[target]
file = "y.csv"
column = "y"
lines = [1, 9]
tolerance = { column = 2 }
ignore = [[0, 0.5]]
output = { file = "out.txt", column = 1, sweep = 2 }
[simulator]
command = ["solver", "{{a}}"]
templates = ["y.csv"]
timeout = 10
runs = "runs"
""",
    """[parameters]
a = { choices = [2, 4, 8], log = true }
b = { series = "E24", low = 1, high = 100 }
c = { low = 0, high = 1, step = 0.25 }
[x0]
a = 4
b = 4.7
c = 0.5
[targets.gain]
grid = { start = 0, stop = 9, points = 10, log = false }
transform = "db"
unit = "dB"
[[targets.gain.limits]]
lower = -1
upper = [9, 5]
over = [0, 2]
tolerance = 0.5
[[targets.gain.limits]]
lower = -3
upper = { file = "y.csv", column = 1 }
over = [1, inf]
[targets.match]
file = "y.csv"
column = [1, 2]
pair = "db,deg"
tolerance = 0.1
[targets.level]
value = 1
grid = [0, 1, 2]
tolerance = 2
limits = [{ upper = 2 }]
""",
    """cost = "-q"
goal = -1
[parameters]
a = [0, 1]
[corners]
tt = { temp = 27, lib = "tt" }
hot = { temp = 125, lib = "ss" }
[measures]
output = "run.log"
pm = { lower = 60, upper = 90, tolerance = 5, unit = "deg", transform = "degrees" }
v = { value = 0.9, tolerance = 0.01, output = "dc.json", may_be_absent = true }
""",
    """cost = { a = 2 }
corners = ["tt", 85]
[parameters]
a = [0, 1]
[measures]
pm = { lower = 60 }
""",
]
MEASURES = [
    "Circuit: a\npm    =  6.02e+01 at=  1.7e-08\nv(out) = 6.7e+03,-1.0e+03\nts =   failed\n",
    " meas tran ts when err=2 cross=last failed!\nPM = 61,5 deg\npm = 61.5\n",
    'pm: MAX(v(a))=(20dB,-3°) FROM 0 TO 1\nts: v(b)=0.5 AT 1e-6\nMeasurement "v(out)" FAIL\'ed\n',
    'step 1\n{"pm": 61.5, "ts": null, "v(out)": [1], "ac": {"gain": "2", "y": [1, 2]}}\n',
]
IMPORTED = """[parameters]
a = [0, 1]
b = [0, 1]
[target]
value = 0
grid = [0, 1, 2]
transform = "abs"
"""
TABLES = [
    "a,b,file,status,note\n0.5,1,y.csv,,x\n0,0,,failed,\n",
    "b;a;0;1,5;2;2 (im)\n0,5;1;1;2;3;4\n0;0;1;;3;4\n",
    "# a b y1 y2 y3\n0.5 1 1 2 3\n",
]
RUNS = "a,corner,temp,lib,pm (deg),v,q\n0.5,tt,27,tt,61,0.9,3\n0.5,hot,125,ss,failed,1,\n"
EXPORT = "id,a,b\nbcd,0,1\n", "curve,grid,bcd,bcd (im)\ncurve,0,1,0\ncurve,1,1,1\ncurve,2,3,0\n"
VALUES = (
    "0 -1 1 2 0.5 1e308 -1e308 1e-320 inf -inf nan true false '' 'y' 'E24' 'db' '~none/a' '.' "
    '"\\u0000" [] [[]] [1] [2,1] [0,inf] [1,1] [-1e308,1e308] [1,"a"] [{}] {} {a=1} {file="y.csv"} '
    f"1979-05-27 {10**400} {2**63} 999999"
).split()
PIECES = [
    *',;\t |"#!%()[]{}=.+-eEdDj°\0\r\n\x1a\ufeff',
    *["nan", "inf", "1e999", "1e308", "-0", "dB", "##", "9", "１", "²", "#N/A", "\n\n", ", ", "x:"],
]


def damage(rng, text):
    """Return text after a few edits, some of which repeat a piece very many times."""
    for _ in range(rng.choice([0, 1, 1, 2, 3, 6])):
        i = rng.randrange(len(text) + 1)
        j = min(i + rng.choice([0, 1, 1, 3, 12]), len(text))
        lines = text.split("\n")
        piece = rng.choice([rng.choice(PIECES), text[i:j] * 2, "", rng.choice(lines) + "\n"])
        if rng.random() < 0.01:
            piece = piece[:20] * (30_000 // (len(piece[:20]) + 1))
        text = text[:i] + piece + text[j:]
    return text


def damage_bytes(rng, data):
    return damage(rng, data.decode("latin-1")).encode("latin-1", "replace")


def workbook():
    """Return the members of a small workbook, or None without openpyxl."""
    with contextlib.suppress(ImportError):
        import openpyxl

        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in (["t", "y"], [1, 0.5], [2, 1.25], [3, "2", "=A2"]):
            book.active.append(row)
        book.save(file)
        with zipfile.ZipFile(file) as archive:
            names = (name for name in archive.namelist() if "core" not in name)  # it has the date
            return {name: archive.read(name) for name in names}


WORKBOOK = workbook()


def raw_file(rng):
    """Return binary SPICE plots, some of which claim far more points than they have."""
    flags, types = rng.choice(
        [("real", "f8,f8,f8"), ("complex", "c16,c16,c16"), ("real forward", "f8,f4,f4")]
    )
    encoding = rng.choice(["utf-8", "utf-16-le"])
    flags += rng.choice(["", "", " fastaccess"])
    header = RAW_HEADER.format(flags, rng.choice([3] * 8 + [0, 10**12])) + "Binary:\n"
    points = np.array([(0, 1, 2), (1, 3, 4), (2, 5, 6)], types).tobytes()
    if rng.random() < 0.5:
        return damage(rng, header).encode(encoding) + points
    return damage_bytes(rng, (header.encode(encoding) + points) * rng.choice([1, 2]))


def curve_file(rng):
    """Return a file's content, and options to read it with."""
    file, kind = io.BytesIO(), rng.random()
    if kind < 0.1:
        table = np.arange(6.0).reshape(3, 2)
        np.save(file, rng.choice([table, table.T, table * 1j, table.view("f8,f8")[:, 0]]))
        return damage_bytes(rng, file.getvalue()), {}
    if kind < 0.13 and WORKBOOK:
        victim = rng.choice([*WORKBOOK, *["xl/worksheets/sheet1.xml", None] * 5])
        with zipfile.ZipFile(file, "w") as archive:
            for name, data in WORKBOOK.items():
                content = damage_bytes(rng, data) if name == victim else data
                archive.writestr(zipfile.ZipInfo(name), content)
        return file.getvalue() if victim else damage_bytes(rng, file.getvalue()), {}
    if kind < 0.23:
        return raw_file(rng), {"column": "v(y)"}
    text, options = rng.choice(CURVES)
    data = damage(rng, text).encode(rng.choice(["utf-8"] * 3 + ["utf-16", "cp1252"]), "replace")
    return damage_bytes(rng, data) if kind > 0.9 else data, options


def curve_case(rng, folder):
    data, options = curve_file(rng)
    for key in rng.sample(sorted(OPTIONS), rng.choice([0, 0, 1, 2])):
        options = {**options, key: rng.choice(OPTIONS[key])}
    if isinstance(options.get("column"), tuple) and rng.random() < 0.3:
        options = {**options, "pair": rng.choice(["re,-im", "mag,rad", "db,deg"])}
    path = folder / rng.choice(["curve.txt"] * 9 + ["curve.s2p"])
    path.write_bytes(data)
    try:
        grid, values = read_curve(path, **options)
    except ValueError as error:
        return clear(error, path)
    assert grid.shape == values.shape == (len(grid),)
    assert grid.dtype == float and values.dtype in (float, complex)
    assert np.isfinite(grid).all() and (grid[1:] > grid[:-1]).all()
    assert "gaps" in options or "grid" in options or "sort" in options or (values == values).all()
    return "read"


def measures_case(rng, folder):
    data = damage(rng, rng.choice(MEASURES)).encode(rng.choice(["utf-8"] * 3 + ["utf-16"]))
    path, units = folder / "run.log", {"pm": "deg", "ts": "", "v(out)": "", "ac.gain": ""}
    path.write_bytes(damage_bytes(rng, data) if rng.random() < 0.1 else data)
    try:
        values, others = read_measures(path, units)
    except ValueError as error:
        return clear(error, path)
    assert values.keys() <= units.keys() and not units.keys() & set(others)
    assert all(type(value) in (float, complex) for value in values.values())
    return "read"


def toml_case(rng, folder):
    text = rng.choice(CAMPAIGNS)
    if rng.random() < 0.3:
        text = damage(rng, text)
    for _ in range(rng.choice([1, 1, 2])):
        found = list(re.finditer(r'(?<== )(?:\[[^\n=]*\]|"[^"\n]*"|[\w.+-]+|\{[^{}\n]*\})', text))
        if found and rng.random() < 0.9:
            at = rng.choice(found)
            text = text[: at.start()] + rng.choice(VALUES) + text[at.end() :]
    path = folder / "campaign.toml"
    path.write_text(text, encoding="utf-8")
    (folder / "y.csv").write_text("t,y,band\n0,1,0.5\n1,2,0.5\n2,3,1\n9,3,1\n")
    try:
        read_config(path).optimizer(None)
    except OSError as error:
        assert error.filename
        return "refused"
    except ValueError as error:
        return clear(error, path)
    return "read"


def table_case(rng, folder):
    is_sign_off = rng.random() < 0.2
    (folder / "campaign.toml").write_text(CAMPAIGNS[2] if is_sign_off else IMPORTED)
    (folder / "y.csv").write_text("t,y\n0,1\n2,3\n")
    (folder / "campaign.db").unlink(missing_ok=True)
    words = ["--traceback", "import", folder / "campaign.toml", folder / "table.csv"]
    table = damage(rng, RUNS if is_sign_off else rng.choice(TABLES))
    if not is_sign_off and rng.random() < 0.3:
        table, curves = (damage(rng, text) if rng.random() < 0.6 else text for text in EXPORT)
        (folder / "curves.csv").write_text(curves, encoding="utf-8")
        words += ["--curves", folder / "curves.csv"]
    (folder / "table.csv").write_text(table, encoding="utf-8")
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            assert command_line(list(map(str, words))) == 0
    except ValueError as error:
        assert str(error).startswith(str(folder)) and not (folder / "campaign.db").exists(), error
        return "refused"
    return "read"


def clear(error, path):
    """Check that an error names the file, and was put into words by mmfbo and not by a library."""
    assert str(error).startswith(str(path)) and len(str(error)) < 3000, str(error)[:300]
    origin = error
    while (
        origin.__context__
        and str(origin.__context__)
        and not isinstance(origin.__context__, tomllib.TOMLDecodeError)  # quoted, with its place
        and str(error).endswith(str(origin.__context__))
    ):
        origin = origin.__context__
    frame = traceback.extract_tb(origin.__traceback__)[-1]
    assert "mmfbo" in Path(frame.filename).parts and frame.line.startswith("raise"), repr(origin)
    return "refused"


def too_slow(*_):
    raise SystemExit(f"a case took more than {CPU_SECONDS_A_CASE} s")


def cap_memory():
    # The libraries and their buffers are mapped first, so that the cap is on the readers alone.
    with contextlib.suppress(ImportError):
        import skrf  # noqa: F401
    import scipy.optimize  # noqa: F401

    with contextlib.suppress(OSError):
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (mapped + MEMORY_ABOVE_START, hard))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--cases", type=int, help="stop after this many")
    parser.add_argument("--seconds", type=float, default=300, help="or after this long")
    args = parser.parse_args()
    cap_memory()
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGPROF, too_slow)
    faulthandler.enable()
    counts, end = Counter(), time.monotonic() + args.seconds
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.islice(itertools.count(args.first), args.cases):
            case = [*[curve_case, toml_case, curve_case] * 3, table_case, measures_case][seed % 11]
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_A_CASE)
            try:
                counts[f"{case.__name__} {case(random.Random(seed), Path(folder))}"] += 1
            except (Exception, SystemExit):
                counts["failed"] += 1
                print(f"seed {seed}: {traceback.format_exc(limit=-2)[-900:]}", flush=True)
            if time.monotonic() > end:
                break
    signal.setitimer(signal.ITIMER_PROF, 0)
    print("\n".join(f"{count} {outcome}" for outcome, count in sorted(counts.items())))
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
