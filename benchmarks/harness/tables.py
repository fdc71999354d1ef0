"""Stored runs as Markdown tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks.harness.runs import Outcome, median, stored
from benchmarks.peers import RIVALS
from mmfbo.experiments._tables import markdown

LEGEND = """\
Each cell is the median number of evaluations to a good answer, and the share of runs solved.
A run that found none counts as twice its budget, and a star marks a median that rests on one.
A ratio is our median over that of the best local peer on the problem.
BoTorch has a smaller budget, and `>` marks a median run that found no good answer within it."""

Runs = dict[str, dict[str, list[Outcome]]]  # by method, then by problem


def load(
    out: Path, problems: Sequence[str], start: str, methods: Sequence[str], seeds: int
) -> Runs:
    """Return the stored runs of the methods, without those that have none."""
    runs = {
        method: {p: found for p in problems if (found := stored(out, p, start, method, seeds))}
        for method in methods
    }
    return {method: found for method, found in runs.items() if found}


def best_peer(runs: Runs, problem: str) -> list[Outcome]:
    """Return the runs of the local peer with the least median; of equals, the most often solved."""
    found = [runs[peer][problem] for peer in RIVALS if problem in runs.get(peer, {})]
    return min(found, key=lambda outcomes: (median(outcomes), -_share(outcomes)), default=[])


def table(title: str, problems: Sequence[str], runs: Runs, ours: Sequence[str]) -> str:
    """Return a row a problem and a row of geometric means, with a column a method and a ratio."""
    problems = [p for p in problems if any(p in found for found in runs.values())]
    if not problems:
        return f"### {title}\n\nNo runs are stored."
    columns = _columns(problems, runs, ours)
    rows = markdown(list(columns), list(zip(*columns.values(), strict=True)))
    return "\n\n".join([f"### {title}", rows, *_below_the_least(runs)])


def summary(parts: dict[str, Runs], ours: Sequence[str]) -> str:
    """Return a row for each table that has a ratio, with the problems where a peer needs fewer."""
    rows = []
    for title, runs in parts.items():
        for method in (method for method in ours if method in runs):
            own = runs[method]
            if ratio := _ratios(list(own), runs, method)[-2]:
                pairs = {p: (own[p], peer) for p in own if (peer := best_peer(runs, p))}
                lost = sum(median(mine) > median(peer) for mine, peer in pairs.values())
                rows.append([title, method, ratio, f"{lost} of {len(pairs)}"])
    header = ["set and start", "ours", "ours / best peer (solved)", "a peer needs fewer on"]
    return f"### Summary\n\n{markdown(header, rows)}" if len(rows) > 1 else ""


def pooled(title: str, groups: Sequence[Runs], ours: Sequence[str]) -> str:
    """Return the geometric means over all the problems of several sets."""
    runs: Runs = {}
    for group in groups:
        for method, found in group.items():
            runs.setdefault(method, {}).update(found)
    problems = list(dict.fromkeys(problem for found in runs.values() for problem in found))
    columns = _columns(problems, runs, ours)
    columns["problem"][-2] += f" of {len(problems)}"
    means = {name: cells[-2:] for name, cells in columns.items() if cells[-2]}
    return f"### {title}\n\n{markdown(list(means), list(zip(*means.values(), strict=True)))}"


def _below_the_least(runs: Runs) -> Iterator[str]:
    """Yield a warning wherever a run shows that good answers are judged too kindly."""
    for method, found in runs.items():
        for problem, outcomes in found.items():
            below = [
                min(o.errors) for o in outcomes if o.floor is not None and min(o.errors) < o.floor
            ]
            if below:
                yield (
                    f"On {problem}, {method} reached {min(below):.8g}, which is below the least "
                    "error known. Store the new least error, and make that problem's runs again."
                )


def _columns(problems: Sequence[str], runs: Runs, ours: Sequence[str]) -> dict[str, list[str]]:
    columns = {"problem": [*problems, "geometric mean", "seeds"]}
    for method, found in runs.items():
        cells = [_cell(found[p], method) if p in found else "" for p in problems]
        # A mean over fewer problems, or of BoTorch's lower bounds, compares with no other.
        whole = len(found) == len(problems) and method != "botorch"
        mean = _mean([median(found[p]) for p in found], list(found.values())) if whole else ""
        columns[method] = [*cells, mean, _seeds(list(found.values()))]
    for method in (method for method in ours if method in runs):
        if any(ratios := _ratios(problems, runs, method)):
            columns[f"{method} / best peer (solved)"] = ratios
        if "botorch" in runs:
            cells = [_to_botorch(runs[method].get(p), runs["botorch"].get(p)) for p in problems]
            columns[f"{method} / botorch"] = [*cells, "", ""]
    return columns


def _ratios(problems: Sequence[str], runs: Runs, method: str) -> list[str]:
    pairs = {p: (runs[method].get(p), best_peer(runs, p)) for p in problems}
    pairs = {p: pair for p, pair in pairs.items() if all(pair)}
    ratios = {p: median(own) / median(peer) for p, (own, peer) in pairs.items()}
    cells = [_ratio(ratios[p], *map(_share, pairs[p])) if p in pairs else "" for p in problems]
    if not pairs:
        return [*cells, "", ""]
    shares = np.mean([[_share(side) for side in pair] for pair in pairs.values()], axis=0)
    note = "" if len(pairs) == len(problems) else f" on {len(pairs)} of {len(problems)}"
    return [*cells, _ratio(gmean(list(ratios.values())), *shares) + note, ""]


def _ratio(ratio: float, own: float, peer: float) -> str:
    return f"{ratio:.2f} ({own:.0%} / {peer:.0%})"


def _to_botorch(own: list[Outcome] | None, theirs: list[Outcome] | None) -> str:
    if not own or not theirs:
        return ""
    if not _starred(theirs):
        return f"{median(own) / median(theirs):.2f}"
    bound = median(own) / _at_least(theirs)
    return f"<{bound:.2f}" if bound <= 1 else "undecided"


def _cell(outcomes: list[Outcome], method: str) -> str:
    figure = f"{median(outcomes):g}"
    if _starred(outcomes):
        figure = f">{_at_least(outcomes):g}" if method == "botorch" else f"{figure}*"
    coarse = np.median([outcome.coarse_runs for outcome in outcomes])
    return f"{figure} ({_share(outcomes):.0%})" + (f", {coarse:g} coarse" if coarse else "")


def _mean(medians: list[float], groups: list[list[Outcome]]) -> str:
    return f"{gmean(medians):.1f} ({np.mean([_share(group) for group in groups]):.0%})"


def _seeds(groups: list[list[Outcome]]) -> str:
    fewest, most = min(map(len, groups)), max(map(len, groups))
    return str(most) if fewest == most else f"{fewest} to {most}"


def _share(outcomes: list[Outcome]) -> float:
    return float(np.mean([outcome.solved for outcome in outcomes]))


def _starred(outcomes: list[Outcome]) -> bool:
    return _share(outcomes) <= 0.5


def _at_least(outcomes: list[Outcome]) -> float:
    """Return the median of the evaluations made, which the median count cannot be below."""
    return float(np.median([len(outcome.errors) for outcome in outcomes]))
