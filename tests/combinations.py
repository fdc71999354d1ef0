"""Campaigns that combine features at random, whose verdicts are worked out again here.

Run `python tests/combinations.py --seconds 300`, or `--first SEED --cases 1` to repeat a failure.
"""

import argparse
import itertools
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo

KINDS = [
    (0.5, 2.0),
    mmfbo.Real(0.5, 2.0, log=True),
    mmfbo.Real(0.5, 2.0, step=0.05),
    mmfbo.Integer(1, 2),
    mmfbo.Choice([0.5, 0.8, 1.0, 1.5, 2.0]),
    (1.0, 1.0),
]
TRANSFORMS = {
    None: lambda y: y,
    "abs": np.abs,
    "power": lambda y: np.abs(y) ** 2,
    "db": lambda y: 20 * np.log10(np.abs(y)),
}
CLOSE = 1e-7  # tolerances


class Curve:
    """A smooth curve of the design, what is wanted of it, and how its simulator misbehaves."""

    def __init__(self, rng, reference):
        self.grid = np.linspace(0, 1, rng.integers(6, 40))[:: rng.choice([1, -1])]
        self.transform = rng.choice([None, None, "abs", "power", "db"])
        self.turns = rng.uniform(0, 2) if self.transform and rng.random() < 0.5 else None
        self.waves = rng.uniform(0.5, 6, len(reference))
        points = rng.choice([0, 0, 9, 150])
        self.own_grid = np.r_[0, np.sort(rng.random(points)), 1] if points else None
        self.gappy = rng.random() < 0.3
        self.target = self.shown(self.at(reference, self.grid))
        self.tolerance = rng.uniform(0.02, 0.5)
        self.limits = [self.draw_limit(rng, k) for k in range(rng.choice([0, 1, 2, 3]))]

    def draw_limit(self, rng, k):
        """Return (low, high, sign, the bound at those ends, tolerance); signs differ by range."""
        first = rng.integers(len(self.grid))
        ends = np.sort(self.grid[[first, min(first + rng.integers(12), len(self.grid) - 1)]])
        low, high = np.clip(ends + rng.uniform(0, 0.02) * np.array([-1, 1]), 0, 1)
        sign = rng.choice([-1, 1])
        # Each holds for the reference design, so no two limits cross.
        edge = sign * (sign * self.target[(self.grid >= low) & (self.grid <= high)]).max()
        room = rng.uniform(0, 0.3, 2 if low < high and k else 1)
        return low, high, sign, np.resize(edge + sign * room, 2), rng.uniform(0.05, 2)

    def stated(self):
        sides = {1: "upper", -1: "lower"}
        return [
            mmfbo.Limit(**{sides[sign]: tuple(line)}, over=(low, high), tolerance=tolerance)
            for low, high, sign, line, tolerance in self.limits
        ] or self.target

    def at(self, x, t):
        y = 3 + np.sin(np.outer(t, self.waves) + x) @ np.sqrt(x) / len(x)
        return y if self.turns is None else y * np.exp(1j * self.turns * (t + x[0]))

    def shown(self, y):
        return TRANSFORMS[self.transform](y)

    def run(self, x, rng):
        """Return what a simulator gives: (t, y), with t None on the grid."""
        # A grid that jumped about from run to run would be noise.
        t = None if self.own_grid is None else self.own_grid ** (1 + x[0] / 10)
        y = self.at(x, self.grid if t is None else t)
        if self.gappy and rng.random() < 0.5:
            first = rng.integers(len(y))
            y[first : first + rng.choice([1, 2, len(y) // 4, len(y)])] = np.nan
        return t, y

    def on_grid(self, t, y):
        if t is None:
            return self.shown(y)
        joined = np.interp(self.grid, t, y.real)
        if np.iscomplexobj(y):
            joined = joined + 1j * np.interp(self.grid, t, y.imag)
            # Under a lower limit, the magnitude does not dip below both neighbours'.
            after = t.searchsorted(self.grid).clip(1, len(t) - 1)
            least = np.minimum(np.abs(y[after - 1]), np.abs(y[after]))
            for low, high, sign, *_ in self.limits:
                lifted = (sign < 0) & (self.grid >= low) & (self.grid <= high)
                joined = np.where(lifted & (np.abs(joined) < least), least, joined)
        return self.shown(joined)

    def margins(self, t, y):
        """Return (margin, place) at each judged point, and whether each limit has a given one."""
        values = self.on_grid(t, y)
        if not self.limits:
            margins = 1 - np.abs(values - self.target) / self.tolerance
            return list(zip(margins, self.grid, strict=True)), not np.isnan(y).all()
        found, seen = [], True
        for low, high, sign, line, tolerance in self.limits:
            places, judged = self.grid, values
            given = (places, y) if t is None else (t, y)
            seen &= (
                low == high or np.isfinite(given[1][(given[0] >= low) & (given[0] <= high)]).any()
            )
            if t is not None:
                own = np.r_[t, low, high]
                places = np.r_[places, own]
                judged = np.r_[values, self.shown(y), np.interp([low, high], t, self.shown(y))]
            inside = (places >= low) & (places <= high)
            bound = np.interp(places[inside], [low, high], line)
            found += zip(sign * (bound - judged[inside]) / tolerance, places[inside], strict=True)
        return found, seen


class Trial:
    """One campaign, and a record of it that owes nothing to the package."""

    def __init__(self, seed, folder):
        rng = self.rng = np.random.default_rng(seed)
        kinds = [KINDS[rng.integers(3)], *(KINDS[k] for k in rng.integers(6, size=rng.integers(4)))]
        self.bounds = {f"p{j}": kind for j, kind in enumerate(kinds)}
        reference = rng.uniform(0.6, 1.8, len(kinds))
        self.curves = {name: Curve(rng, reference) for name in "abc"[: rng.integers(1, 4)]}
        self.most = rng.choice([np.inf, 1.4 * len(kinds)])
        self.rule = rng.choice(
            [
                LinearConstraint(np.ones(len(kinds)), ub=self.most),
                NonlinearConstraint(sum, 0, self.most),
            ]
        )
        self.fails_above, self.path = rng.choice([2.0, 1.7]), Path(folder, f"{seed}.db")
        self.runs, self.withdrawn, self.seed = [], set(), seed
        self.open()

    def open(self):
        curves = self.curves.items()
        self.optimizer = mmfbo.Optimizer(
            self.bounds,
            {name: curve.stated() for name, curve in curves},
            grid={name: curve.grid for name, curve in curves},
            tolerance={name: curve.tolerance for name, curve in curves if not curve.limits} or None,
            transform={name: curve.transform for name, curve in curves},
            constraints=[self.rule] * bool(np.isfinite(self.most)),
            rng=self.seed,
            checkpoint=self.path,
        )

    def simulate(self, x):
        """Record a run, and return it as `tell` takes it."""
        runs = {name: curve.run(x, self.rng) for name, curve in self.curves.items()}
        self.runs.append((x, None if x[0] > self.fails_above else runs))
        told = {name: y if t is None else (t, y) for name, (t, y) in runs.items()}
        return self.runs[-1][1] and told

    def step(self):
        rng, optimizer = self.rng, self.optimizer
        standing = sorted(set(range(len(self.runs))) - self.withdrawn)
        action = rng.choice(["ask"] * 8 + ["batch"] * 2 + ["hold", "correct", "resume", "restate"])
        if action == "correct" and standing:
            self.withdrawn.add(row := int(rng.choice(standing)))
            if rng.random() < 0.5:
                optimizer.withdraw(row)
            else:
                optimizer.replace(row, self.simulate(self.runs[row][0]))
        elif action in ("resume", "restate"):
            if action == "restate":
                self.restate()
            self.open()
        else:
            last = list(self.bounds)[-1]
            fixed = {last: 1.0} if action == "hold" and last != "p0" else None
            X = optimizer.ask(rng.integers(2, 5) if action == "batch" else 1, fixed=fixed)
            assert all(map(self.is_feasible, X)) and (not fixed or (X[:, -1] == 1).all())
            for x in rng.permutation(X):
                if rng.random() < 0.05:
                    optimizer.cancel(x)
                else:
                    optimizer.tell(x, self.simulate(x))

    def restate(self):
        rng = self.rng
        if len(self.curves) > 1 and rng.random() < 0.3:
            del self.curves[rng.choice(list(self.curves))]
        elif (name := rng.choice(list(self.bounds))) == "p0":
            self.bounds[name] = (rng.uniform(0.5, 1), rng.uniform(1.1, 2))
        else:
            self.bounds[name] = KINDS[rng.integers(6)]

    def is_feasible(self, x):
        for value, kind in zip(x, self.bounds.values(), strict=True):
            low, high = kind if isinstance(kind, tuple) else (kind.low, kind.high)
            allowed = {mmfbo.Integer: [1, 2], mmfbo.Choice: KINDS[4].values}.get(
                type(kind), [value]
            )
            if getattr(kind, "step", None):
                allowed = [round(0.5 + 0.05 * k, 2) for k in range(31)]
            if not (low <= value <= high and value in allowed):
                return False
        return sum(x) <= self.most + 1e-9

    def judge(self, runs):
        """Return a run's points as (margin, curve, place), and whether it is seen and whole."""
        points, seen, whole = [], True, True
        for name, curve in self.curves.items():
            found, has_points = curve.margins(*runs[name])
            points += [(margin, name, at) for margin, at in found if not np.isnan(margin)]
            seen, whole = seen and has_points, whole and not np.isnan(runs[name][1]).any()
            spots = any(low == high for low, high, *_ in curve.limits)
            whole &= has_points and not (spots and runs[name][0] is not None)
        return points, seen, whole

    def check(self):
        result, best = self.optimizer.result(), -np.inf
        assert result.X.tolist() == [x.tolist() for x, _ in self.runs]
        for row, (x, runs) in enumerate(self.runs):
            if runs is None or row in self.withdrawn:
                assert np.isnan(result.margins[row])
                continue
            points, _, whole = self.judge(runs)
            margin = min(points, default=[np.inf])[0]
            assert not result.margins[row] > margin + CLOSE, "a margin flatters its run"
            if whole:
                assert abs(result.margins[row] - margin) < CLOSE, "a whole run's margin is wrong"
                if self.is_feasible(x) and not result.suspect[row]:
                    best = max(best, margin)
        if np.isnan(result.margin):
            assert best == -np.inf and not result.met and result.binding is None
            return "no answer"
        assert result.margin > best - CLOSE, f"a better design was seen: {best}\n{result}"
        (row, *_) = np.flatnonzero(
            (result.x == result.X).all(1) & (result.margins == result.margin)
        )
        points, seen, whole = self.judge(self.runs[row][1])
        assert self.is_feasible(result.x)
        assert not result.met or (seen and min(points)[0] > -CLOSE), "it is met on no evidence"
        assert not whole or result.met == (result.margin >= 0)
        point = result.binding
        if np.isnan(point.value):
            assert np.isnan(result.Y[row, point.index]), "a gap is blamed that is none"
        else:
            here = [
                m for m, name, at in points if name == point.curve and abs(at - point.at) < 1e-9
            ]
            assert abs(min(here) - result.margin) < 1e-6, "the binding point is not the worst"
        rows = result.table()
        assert all(row.met for row in rows) == result.met, f"the table disagrees\n{rows}"
        assert np.nanmin([row.margin for row in rows]) == result.margin, rows
        return "met" if result.met else "not met"


def campaign(seed, folder, steps=24):
    """Run one campaign, check it after every step, and return its last verdict."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        trial, verdict = Trial(seed, folder), "no answer"
        for _ in range(steps):
            try:
                trial.step()
            except mmfbo.SpaceExhausted:
                break
            verdict = trial.check()
    trial.path.unlink()
    return verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--cases", type=int, help="stop after this many")
    parser.add_argument("--seconds", type=float, default=300, help="or after this long")
    args = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    verdicts, end = [], time.monotonic() + args.seconds
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.islice(itertools.count(args.first), args.cases):
            try:
                verdicts.append(campaign(seed, folder))
            except Exception:
                verdicts.append("failed")
                print(f"seed {seed}: {traceback.format_exc(limit=-2)[-900:]}", flush=True)
            if time.monotonic() > end:
                break
    print("\n".join(f"{verdicts.count(word)} {word}" for word in sorted(set(verdicts))))
    return int("failed" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
