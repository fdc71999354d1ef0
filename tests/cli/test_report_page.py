"""`mmfbo report`, as a real browser shows it."""

import re

import numpy as np
import pytest

from mmfbo import Limit, Optimizer, explain, minimize
from mmfbo._cli import main
from mmfbo._cli.config import read_config
from tests.browser import CHROMIUM, Browser
from tests.cli_support import amplifier, campaign, refuse, succeed

NAME = "<b>Q</b> & $x^$ 增益"
NOTE = (
    "</td></table><script>document.title = 'ran'</script>\n<img src=x> \x1b[31mError\x1b[0m\0 "
    + "x" * 300
)
FILTER = """
seed = 0
budget = 40
[parameters]
f0 = { low = 500, high = 5000, log = true, unit = "Hz", spread = "2%" }
Q = [0.4, 2]
[target]
grid = { start = 100, stop = 1e5, points = 61, log = true }
transform = "db"
label = "<i>gain</i> $^$"
unit = "dB"
grid_label = "frequency"
grid_unit = "Hz"
[[target.limits]]
lower = -0.5
upper = 0.5
over = [100, 1000]
[[target.limits]]
upper = -20
over = [8000, 1e5]
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with Browser(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def write_filter_report(folder):
    """Report on a run in progress, with a failure, a spike, a withdrawal and a pending design."""
    path, f = folder / "filter.toml", np.geomspace(100, 1e5, 61)
    path.write_text(FILTER)
    config = read_config(path)
    optimizer, rng = config.optimizer(config.checkpoint), np.random.default_rng(0)
    for i, (f0, q) in enumerate([1900, 0.75] * np.exp(0.08 * rng.normal(size=(14, 2)))):
        y = 1 / (1 + 1j * f / f0 / q - (f / f0) ** 2)
        y[10] += 50 * (i == 9)
        optimizer.tell([f0, q], None if i == 2 else y, note=NOTE if i == 2 else None)
    optimizer.withdraw(4)
    optimizer.ask()
    before = config.checkpoint.read_bytes()
    assert main(["report", str(path), "-o", str(folder / "report.html")]) == 0
    assert config.checkpoint.read_bytes() == before
    return folder / "report.html", optimizer.result()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return write_filter_report(tmp_path_factory.mktemp("filter"))


def check_it_stands_alone(browser, path, width):
    browser.open(path, width)
    fetched = {sent["request"]["url"] for sent in browser.reported("Network.requestWillBeSent")}
    assert {url for url in fetched if not url.startswith("data:")} == {path.as_uri()}
    assert not browser.reported("Log.entryAdded")
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert browser.value("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")
    assert browser.texts("script, b, i") == []


@pytest.mark.parametrize(("width", "side_by_side"), [(1280, True), (360, False)])
def test_the_page_needs_no_network_and_fits_the_screen(browser, report, width, side_by_side):
    check_it_stands_alone(browser, report[0], width)
    tops = browser.value("[...document.images].map(i => i.getBoundingClientRect().top)")
    assert len(tops) == 5
    assert (tops[0] == tops[1]) == side_by_side


def test_it_gives_the_verdict_the_design_and_every_evaluation(browser, report):
    path, result = report
    browser.open(path, 1280)
    assert browser.texts(".verdict") == [
        f"The specification is met, with a margin of {result.margin:+.3g} tolerances."
    ]
    assert browser.texts("#best-design td")[:2] == ["f0", f"{result.x[0] / 1000:.10g} kHz"]
    assert "pass rate" in browser.texts("#verdict dt")
    states = browser.texts("#evaluations td:nth-child(3)")
    expected = {2: "failed", 4: "withdrawn", 9: "suspect", 14: "pending"}
    expected[int((result.x == result.X).all(axis=1).argmax())] = "answer"
    assert states == [expected.get(row, "") for row in range(15)]


def test_notes_stay_text(browser, report):
    browser.open(report[0], 1280)
    assert browser.value("document.title") == "filter: mmfbo report"
    shown = browser.value("document.querySelector('tr.failed details').lastChild.textContent")
    assert shown == NOTE.replace("\x1b[31mError\x1b[0m\0", "Error\ufffd")


def test_names_stay_text_in_a_bare_checkpoint(browser, tmp_path, capsys):
    t, path = np.linspace(0, 1, 9), tmp_path / "run.db"
    optimizer = Optimizer({NAME: (0, 1)}, {NAME: 0.3 * t, "\x01": t}, checkpoint=path)
    for a in (0.1, 0.2, 0.35, 0.5, 0.6):
        optimizer.tell([a], {NAME: a * t, "\x01": t})
    succeed(capsys, "report", path)
    check_it_stands_alone(browser, tmp_path / "run.html", 360)
    assert browser.texts("h3")[0] == browser.texts("#best-design td")[0] == NAME
    assert browser.texts(".verdict") == ["The best curve is within 0.05 of the target."]


def test_an_empty_campaign_has_a_page_and_gets_no_checkpoint(tmp_path, capsys):
    succeed(capsys, "report", campaign(tmp_path))
    assert "There is no answer yet" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert not (tmp_path / "fit.db").exists()


def test_the_campaigns_own_files_are_not_overwritten(tmp_path, capsys):
    path = campaign(tmp_path)
    assert "belongs to the campaign" in refuse(capsys, "report", path, "-o", path)


def write_decay_report(folder, loss, *, stray=0.0, repeats=1, tolerance=0.02):
    """Report on a bare checkpoint of a decay that was fitted to noisy data."""
    t = np.tile(np.linspace(0, 1, 25), repeats)

    def decay(x):
        return x[0] * np.exp(-x[1] * t)

    data = decay([1, 2]) + 0.024 * np.random.default_rng(0).standard_normal(len(t))
    data[12] += stray
    options = {"grid": t, "tolerance": tolerance, "loss": loss, "budget": 30, "rng": 0}
    bounds = {"size": (0.2, 3), "rate": (0.1, 6)}
    result = minimize(decay, bounds, data, checkpoint=folder / "decay.db", **options)
    assert main(["report", str(folder / "decay.db")]) == 0
    return folder / "decay.html", explain(result)


@pytest.mark.parametrize(
    ("loss", "tolerance", "verdict"),
    [
        ("squares", 0.02, "The least-squares fit has a reduced χ² of 1."),
        ("soft_l1", None, "The soft_l1 fit misses the target with a standard deviation of 0.02"),
    ],
)
def test_a_fit_has_its_errors_and_residuals(browser, tmp_path, loss, tolerance, verdict):
    path, told = write_decay_report(tmp_path, loss, repeats=2, tolerance=tolerance)
    check_it_stands_alone(browser, path, 360)
    assert browser.texts(".verdict")[0].startswith(verdict)
    assert not {"worst", "met", "margin"} & set(re.findall(r"[a-z]+", browser.texts("#verdict")[0]))
    values = [row[1] for row in told.table()[1:]]
    assert all("±" in value for value in values)
    for part in ("best-design", "errors-and-sensitivities"):
        assert browser.texts(f"#{part} td:nth-child(2)") == values
    assert browser.value("document.images[1].alt") == "The residuals of the best curve"


def test_a_lone_point_is_named_beside_the_verdict(browser, tmp_path):
    browser.open(write_decay_report(tmp_path, "max", stray=1.0)[0], 1280)
    (caution,) = browser.texts("#verdict .caution")
    assert "point at 0.5 stands apart" in caution


@pytest.fixture(scope="module")
def sign_off(tmp_path_factory):
    path = amplifier(tmp_path_factory.mktemp("amplifier"))[0]
    assert main(["report", str(path)]) == 0
    return path.with_suffix(".html")


@pytest.mark.parametrize("width", [1280, 360])
def test_a_sign_off_opens_with_one_screen(browser, sign_off, width):
    check_it_stands_alone(browser, sign_off, width)
    assert browser.value("document.querySelector('#verdict').getBoundingClientRect().bottom") < 800
    assert browser.texts(".verdict.unmet") and "idd = 24 µA, at corner fast" in browser.texts(
        "#verdict dd"
    )
    assert browser.texts("#limits .corner") == ["typical", "slow", "fast"]
    assert browser.texts("#limits .state") == ["met", "not met"]
    assert browser.texts("#limits .cell.unmet.worst") == ["50 ns-1"]
    assert browser.value("document.querySelector('.narrow').offsetWidth > 0") == (width == 360)
    pictures = browser.value("[...document.querySelectorAll('img')].map(i => i.alt.split(' ')[1])")
    assert pictures == ["best", "cost", "score"]
    states = browser.texts("#evaluations td:nth-child(3)")
    assert states == ["answer"] * 3 + ["failed", "pending"]


def test_limits_that_conflict_are_named_on_the_first_screen(browser, tmp_path, capsys):
    spec = {"speed": Limit(lower=3), "power": Limit(upper=4), "area": Limit(upper=9)}

    def simulate(x):
        return {"speed": x[0], "power": 2 * x[0], "area": x[0]}

    minimize(simulate, {"w": (1, 5)}, spec, budget=10, rng=0, checkpoint=tmp_path / "run.db")
    succeed(capsys, "report", tmp_path / "run.db")
    browser.open(tmp_path / "run.html", 1280)
    facts = zip(browser.texts("#verdict dt"), browser.texts("#verdict dd"), strict=True)
    named = {re.search("speed|power|area", text)[0] for key, text in facts if key == "conflict"}
    assert named == {"speed", "power"}
    assert "conflict" not in browser.texts("#sensitivities dt")


def test_of_two_runs_well_within_the_limits_the_answer_is_the_one_that_gives_the_margin(tmp_path):
    path = tmp_path / "twice.db"
    optimizer = Optimizer([(0, 1)], Limit(upper=1, tolerance=0.1), grid=[0, 1], checkpoint=path)
    for value in (0.8, 0.2):
        optimizer.tell([0.5], [value, value])
    assert optimizer.result().margin == pytest.approx(8)
    assert main(["report", str(path)]) == 0
    page = path.with_suffix(".html").read_text(encoding="utf-8")
    assert re.findall(r'<tr class="answer"><td>(\d)', page) == ["2"]
