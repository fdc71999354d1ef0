"""The options for pairs and sweeps, as a campaign's file and the command line give them."""

import shutil

import pytest
from cli_support import refuse, stored, succeed
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo._cli.config import read_config

CAMPAIGN = """\
[parameters]
a = [0, 1]
[target]
file = "bode.csv"
column = [1, 2]
pair = "db,deg"
tolerance = { column = 3 }
"""
DATASET = (
    "<indep f 2>\n1\n2\n</indep>\n<indep r 2>\n5\n6\n</indep>\n<dep y f r>\n1\n2\n3\n4\n</dep>\n"
)
FILTER = """\
budget = 15
goal = 1
seed = 0
[parameters]
R = { low = 100, high = 1e4, log = true }
[target]
value = -3.0103
grid = [1591.55]
tolerance = 0.05
transform = "db"
output = OUTPUT
[simulator]
command = ["ngspice", "-b", FLAGS "a.cir"]
templates = ["a.cir"]
"""
CIRCUIT = """\
low pass
V1 in 0 dc 0 ac 1
R1 in out {{R}}
C1 out 0 100n
.ac dec 100 1k 10k
.print ac v(in) v(out)
.end
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bode.csv").write_text("1,0,0,0.5\n2,-20,-90,0.25\n")
    (tmp_path / "lab.toml").write_text(CAMPAIGN)
    return tmp_path / "lab.toml"


def test_a_target_that_is_a_pair_has_a_plain_column_of_tolerances(path):
    (curve,) = read_config(path).curves.values()
    assert_allclose(curve.target, [1, -0.1j], atol=1e-15)
    assert_array_equal(curve.tolerance, [0.5, 0.25])


def test_flags_say_what_a_pair_is_and_pick_a_sweep(path, capsys):
    tell = ("tell", path, "new", "y.txt", "--set", "a=0.5")
    path.with_name("y.txt").write_text("f,mag,phase\n1,2,0\n2,3,90\n")
    assert '--pair "mag,deg"' in refuse(capsys, *tell, "--column", "1,2")
    succeed(capsys, *tell, "--column", "1,2", "--pair", "mag,deg")
    path.with_name("y.txt").write_text(DATASET)
    assert "--sweep" in refuse(capsys, *tell)
    succeed(capsys, *tell, "--sweep", "2")
    assert_allclose(stored(path).result().Y, [[2, 3j], [3, 4]], atol=1e-15)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize(
    ("file", "flags"),
    [('file = "out.raw", ', '"-r", "out.raw",'), ("", "")],
    ids=["raw", "printed"],
)
def test_a_campaign_reads_ngspice_as_it_comes(path, capsys, file, flags):
    output = f'{{ {file}column = "v(out)", sweep = "ac" }}'
    path.write_text(FILTER.replace("OUTPUT", output).replace("FLAGS", flags))
    path.with_name("a.cir").write_text(CIRCUIT)
    succeed(capsys, "run", path)
    assert stored(path).result().x[0] == pytest.approx(1000, rel=0.015)
