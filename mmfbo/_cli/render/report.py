"""The sections of a campaign's HTML report."""

from __future__ import annotations

import math
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mmfbo._base.version import __version__
from mmfbo._cli.config import Config, stated_spread
from mmfbo._cli.ledger import describe, design_id
from mmfbo._cli.render.html import Html, facts, folded, page, plots, section, table, tag
from mmfbo._cli.render.panels import curve_panels, curve_unit, grid_labels, model_checks
from mmfbo._cli.render.text import gist, has_tolerance, outlook, printable, scores, tally
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.lone_point import lone_point
from mmfbo._result import Result, is_noisy, lacks_points, origin_of, verdict_in_words

if TYPE_CHECKING:
    from mmfbo._explain import Explanation

_MOST_COLUMNS = 12  # With more parameters than this, a design folds into one cell.
_NOTE_WIDTH = 80  # letters of a note that show before it is opened


def report(title: str, config: Config | None, optimizer: Optimizer) -> bytes:
    """Return the whole page."""
    from mmfbo import plot
    from mmfbo._explain import explain

    result, told = optimizer.result(), None
    if not math.isnan(result.fun):
        told = explain(result, spread=stated_spread(config) or None, checkpoint=False)
    written = f"Written by mmfbo {__version__} on {datetime.now().astimezone():%Y-%m-%d %H:%M %Z}."
    body = [tag("h1", title), _verdict(config, optimizer, result, told)]
    if told is not None:
        body.append(_best_design(config, result, told))
    body.append(_curves(config, result))
    if result.nfev:
        progress = ("The score of each evaluation", partial(plot.convergence, result))
        body.append(section("Progress", plots([progress])))
    if told is not None:
        body += [_sensitivities(config, result, told), _model_check(config, optimizer)]
    body += [_evaluations(config, optimizer, result), tag("p", written, class_="aside")]
    return page(f"{title}: mmfbo report", *body)


def _verdict(
    config: Config | None, optimizer: Optimizer, result: Result, told: Explanation | None
) -> Html:
    met: bool | None = None
    campaign, limited = ledger_of(optimizer).campaign, any(result.limits.values())
    tolerances = result.tolerance[np.isfinite(result.tolerance)]
    banded = has_tolerance(config) if config else (tolerances != 1).any()
    if told is None:
        words = f"There is no answer yet: {printable(result.message)}."
    elif campaign.target.loss.is_fit:
        words = _fit_in_words(result, told)
    elif limited or banded:
        met, what = result.met, "specification" if limited else "tolerance"
        words = f"The {what} is {verdict_in_words(result)}"
        plain = not (lacks_points(result) or is_noisy(result))
        words += f", with a margin of {result.margin:+.3g} tolerances." if plain else "."
    elif config and config.goal is not None:
        met = campaign.meets(config.goal)
        words = f"The goal is {'reached' if met else 'not reached'}."
    else:
        words = f"The best curve is within {math.sqrt(result.fun):.3g} of the target."
    kind = {None: "", True: " met", False: " unmet"}[met]
    pairs = [("evaluations", tally(config, campaign, result))]
    if told is not None:
        figures = scores(config, result, margin=False)  # which the headline gives
        # No one point decides a fit, and noise alone takes its g past 1 about half the time.
        pairs += [pair for pair in figures if pair[0] == "g" or not campaign.target.loss.is_fit]
    pairs += outlook(config, campaign, result)
    if waiting := len(optimizer.pending):
        pairs.append(("pending", str(waiting)))
    parts = [tag("p", words, class_=f"verdict{kind}")]
    if stray := lone_point(campaign.target, result.curve):
        parts.append(tag("p", stray, class_="caution"))
    return tag("section", *parts, facts(pairs), id="verdict")


def _fit_in_words(result: Result, told: Explanation) -> str:
    loss = origin_of(result).target.loss_name
    fit = f"The {'least-squares' if loss == 'squares' else loss} fit"
    if told.reduced_chi2 is None:
        return f"{fit} has no more points than parameters, so nothing tests it."
    if told.noise is None:
        return f"{fit} has a reduced χ² of {told.reduced_chi2:.3g}."
    return f"{fit} misses the target with a standard deviation of {told.noise:.3g}."


def _best_design(config: Config | None, result: Result, told: Explanation) -> Html:
    from mmfbo._explain.explanation import with_error

    units, rows = config.units if config else {}, []
    parameters = (result.bounds or {}).items()
    for (name, bounds), value, error in zip(parameters, result.x, told.stderr, strict=True):
        searched = f"{bounds.low:.6g} to {bounds.high:.6g}"
        if bounds.low == bounds.high:
            searched = "held fixed"
        elif value in (bounds.low, bounds.high):
            searched += "; at its bound"
        text = with_error(value, error) if error > 0 else f"{value:.10g}"
        rows.append((name, f"{text} {units.get(name, '')}".rstrip(), searched))
    parts = [table(("parameter", "value", "searched"), rows)]
    if np.isfinite(told.stderr).any():
        words = "± is one standard error." + " Read the notes on the errors below." * bool(
            told.remarks
        )
        parts.append(tag("p", words, class_="aside"))
    return section("Best design", *parts)


def _curves(config: Config | None, result: Result) -> Html:
    parts = []
    for name in result.segments:
        against = "its limits" if result.limits[name] else "the target"
        words = [f"The best {name} against {against}", f"How far the best {name} is from {against}"]
        if origin_of(result).target.loss.is_fit:
            words[1] = f"The residuals of the best {name}"
        panels = list(zip(words, curve_panels(config, result, name), strict=True))
        parts += [*_subheading(result, name), plots(panels[: 1 if math.isnan(result.fun) else 2])]
    return section("Curve" if len(result.segments) == 1 else "Curves", *parts)


def _subheading(result: Result, name: str) -> list[Html]:
    return [tag("h3", name)] if len(result.segments) > 1 else []


def _sensitivities(config: Config | None, result: Result, told: Explanation) -> Html:
    from mmfbo import plot
    from mmfbo._explain.explanation import findings

    header, *rows = told.table()
    parts = [table(header, rows), facts(findings(told))]
    panels = [
        (
            f"How {name} changes with each parameter",
            partial(
                plot.sensitivity,
                told,
                name=name,
                yunit=curve_unit(config, name),
                **grid_labels(config, name),
            ),
        )
        for name, part in result.segments.items()
        if np.isfinite(told.sensitivity[:, part]).any()
    ]
    is_fit = origin_of(result).target.loss.is_fit
    return section("Errors and sensitivities" if is_fit else "Sensitivities", *parts, plots(panels))


def _model_check(config: Config | None, optimizer: Optimizer) -> Html:
    panels = [
        (f"Predicted against observed values of {name}", panel)
        for name, check in model_checks(config, optimizer).items()
        for panel in check
    ]
    words = (
        "Each evaluation is predicted from the others. A good model keeps to the diagonal, and "
        "about 95% of its points lie within two standard deviations."
    )
    if not panels:
        words = "The model cannot be checked until three evaluations have succeeded."
    return section("Model check", tag("p", words, class_="aside"), plots(panels))


def _evaluations(config: Config | None, optimizer: Optimizer, result: Result) -> Html:
    pending, units = optimizer.pending, config.units if config else {}
    if not result.nfev and not len(pending):
        return section("Evaluations", tag("p", "None yet. Use mmfbo run, or ask and tell."))
    limited, wide = any(result.limits.values()), len(result.names) > _MOST_COLUMNS
    figures = result.margins if limited else result.g
    kinds = _kinds(result) + ["pending"] * len(pending)
    rows = []
    for i, x in enumerate([*result.X, *pending]):
        told = i < result.nfev
        note = (result.notes[i] if told else None) or ""
        design = [folded("design", describe(result.names, x))] if wide else map("{:.7g}".format, x)
        score = f"{figures[i]:.4g}" if told and not math.isnan(figures[i]) else ""
        remark = folded(gist(note)[:_NOTE_WIDTH], note) if note.strip() else ""
        rows.append((str(i + 1) if told else "", design_id(x), kinds[i], score, *design, remark))
    names = [f"{name} ({units[name]})" if name in units else name for name in result.names]
    header = (
        "no.",
        "id",
        "state",
        "margin" if limited else "g",
        *(["x"] if wide else names),
        "note",
    )
    parts = [table(header, rows, kinds)]
    if result.suspect.any():
        words = "A suspect curve is contradicted by its neighbours. It is kept, but not used."
        parts.append(tag("p", words, class_="aside"))
    return section("Evaluations", *parts)


def _kinds(result: Result) -> list[str]:
    """Return a word for each evaluation that is not an ordinary one."""
    answer = (result.x == result.X).all(axis=1) & (result.g == result.fun) & ~result.suspect
    masks = {
        "withdrawn": result.withdrawn,
        "suspect": result.suspect,
        "failed": np.isnan(result.g),
        "answer": answer & (answer.cumsum() == 1),
        "for explain": result.for_explain,
    }
    return list(np.select(list(masks.values()), list(masks), "").tolist())
