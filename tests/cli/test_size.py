"""On a large campaign, the commands do work in proportion. It is counted, and never timed."""

import hashlib

import numpy as np
import pytest
from cli_support import GRID, campaign, stored, succeed

from mmfbo._cli.config import read_config
from mmfbo._cli.render.panels import MOST_CHECKED
from mmfbo._gp.model import Model

COUNT = 1200
X = np.random.default_rng(0).random((COUNT, 2))


@pytest.fixture
def path(tmp_path):
    path = campaign(tmp_path, top=f"n_init = {2 * COUNT}")
    config = read_config(path)
    config.optimizer(config.checkpoint).tell(X, X[:, :1] + X[:, 1:] * GRID)
    return path


def watch(monkeypatch, owner, name, measure=lambda *_: 1):
    """Return a list that gets the measure of each call's arguments."""
    seen, function = [], getattr(owner, name)

    def watched(*args, **options):
        seen.append(measure(*args))
        return function(*args, **options)

    monkeypatch.setattr(owner, name, watched)
    return seen


def test_withdraw_and_cancel_work_out_each_id_a_few_times(path, capsys, monkeypatch):
    asked = [row.split()[0] for row in succeed(capsys, "ask", path, "-n", 200).splitlines()]
    digests = watch(monkeypatch, hashlib, "sha256")
    succeed(capsys, "withdraw", path, *range(1, 501))
    assert COUNT <= len(digests) < 2 * COUNT
    digests.clear()
    succeed(capsys, "cancel", path, *asked[100:])
    succeed(capsys, "cancel", path, "--all")
    assert 300 <= len(digests) < 600
    assert np.flatnonzero(stored(path).result().withdrawn).tolist() == list(range(500))
    assert not len(stored(path).pending)


def test_import_compares_each_row_with_few_that_were_told(path, capsys, monkeypatch):
    table = path.with_name("all.csv")
    succeed(capsys, "export", path, "--wide", "-o", table)
    compared = watch(monkeypatch, np, "isclose", lambda a, _: len(a) * (np.ndim(a) == 2))
    assert "imported 0 " in succeed(capsys, "import", path, table)
    assert COUNT <= sum(compared) < 2 * COUNT


@pytest.mark.parametrize("command", ["report", "plot"])
def test_the_model_check_is_of_a_sample(path, capsys, monkeypatch, command):
    sizes = watch(monkeypatch, Model, "__init__", lambda _, U, *rest: len(U))
    succeed(capsys, command, path)
    assert max(sizes) == MOST_CHECKED < COUNT
    if command == "report":
        assert 'class="withdrawn"' not in path.with_suffix(".html").read_text(encoding="utf-8")
