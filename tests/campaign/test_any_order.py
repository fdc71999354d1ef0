"""Ask, tell, cancel, withdraw, save and load in any order, against a plain model of the history."""

import pathlib
import tempfile

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from numpy.testing import assert_allclose, assert_array_equal
from sine import TARGET, arrays_of, f, optimizer

import mmfbo
from mmfbo._optimizer import ledger_of

PICKS = st.integers(0, 100)
DESIGNS = st.tuples(st.integers(0, 12), st.integers(0, 10)).map(lambda k: [k[0] / 10, k[1] / 10])
PROBLEMS = {
    "target": (TARGET, lambda y: 1 - np.abs(y - TARGET).max()),
    "limit": (mmfbo.Limit(upper=0.5), lambda y: 0.5 - y.max()),
}


class Campaigns(RuleBasedStateMachine):
    """The model is two lists: the pending designs, and rows of [design, curve, withdrawn]."""

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.path = pathlib.Path(self.folder.name, "run.db")
        self.pending, self.rows = [], []

    def teardown(self):
        self.folder.cleanup()

    @initialize(problem=st.sampled_from(sorted(PROBLEMS)))
    def start(self, problem):
        target, self.margin = PROBLEMS[problem]
        self.options = {"target": target, "x0": [0.45, 0.55], "method": mmfbo.Auto(noisy=False)}
        self.opt = optimizer(**self.options)

    def standing(self):
        return [index for index, row in enumerate(self.rows) if not row[2]]

    @rule(count=st.integers(1, 3))
    def ask(self, count):
        suspect = self.opt.result().suspect
        for x in self.opt.ask(count).tolist():
            assert x not in self.pending
            assert x not in [self.rows[i][0] for i in self.standing() if not suspect[i]]
            self.pending.append(x)

    @precondition(lambda self: self.pending)
    @rule(pick=PICKS, fails=st.booleans())
    def tell(self, pick, fails):
        x = self.pending.pop(pick % len(self.pending))
        self.rows.append([x, None if fails else f(x), False])
        self.opt.tell(*self.rows[-1][:2])

    @rule(x=DESIGNS)
    def tell_unasked(self, x):
        if all(np.abs(np.subtract(x, asked)).max() > 0.051 for asked in self.pending):
            self.rows.append([x, f(x), False])
            self.opt.tell(x, f(x))

    @precondition(lambda self: self.pending)
    @rule(pick=PICKS)
    def cancel(self, pick):
        self.opt.cancel(self.pending.pop(pick % len(self.pending)))

    @precondition(lambda self: self.rows)
    @rule(pick=PICKS, replace=st.booleans())
    def withdraw(self, pick, replace):
        index = pick % len(self.rows)
        x, _, withdrawn = self.rows[index]
        if withdrawn:
            with pytest.raises(ValueError, match="already withdrawn"):
                self.opt.withdraw(index)
        elif replace:
            self.opt.replace(index, f(x))
            self.rows.append([x, f(x), False])
        else:
            self.opt.withdraw(index)
        self.rows[index][2] = True

    @rule(attach=st.booleans())
    def save_and_load(self, attach):
        self.opt.save(self.path)
        first, second = (mmfbo.Optimizer.load(self.path) for _ in range(2))
        ledger_of(self.opt).detach()
        assert_array_equal(first.ask(2), self.opt.ask(2))
        self.opt = optimizer(**self.options, checkpoint=self.path) if attach else second

    @invariant()
    def agrees_with_the_model(self):
        result, campaign = self.opt.result(), ledger_of(self.opt).campaign
        assert self.opt.pending.tolist() == self.pending
        assert result.X.tolist() == [row[0] for row in self.rows]
        assert result.withdrawn.tolist() == [row[2] for row in self.rows]
        assert campaign.spent == len(self.standing())
        margins = [np.nan if y is None or gone else self.margin(y) for _, y, gone in self.rows]
        assert_allclose(result.margins, margins, atol=1e-12)
        usable = [
            i for i in self.standing() if self.rows[i][1] is not None and not result.suspect[i]
        ]
        best = max((margins[i] for i in usable if self.rows[i][0][0] <= 1), default=np.nan)
        assert_allclose(result.margin, best, atol=1e-12)
        # The method sees what it would if only the evaluations that stand had been told.
        fresh = optimizer(target=self.options["target"])
        for index in self.standing():
            fresh.tell(*self.rows[index][:2])
        expected = ledger_of(fresh).campaign.history.evidence()
        arrays = arrays_of(campaign.history.evidence())[1:], arrays_of(expected)[1:]
        for ours, theirs in zip(*arrays, strict=True):
            assert_array_equal(ours, theirs)


TestCampaigns = Campaigns.TestCase
TestCampaigns.settings = settings(
    max_examples=12,
    stateful_step_count=30,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
