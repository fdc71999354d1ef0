"""The sections of a campaign's HTML report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mmfbo._base.engineering import engineering
from mmfbo._base.version import __version__
from mmfbo._cli.config import Config
from mmfbo._cli.render import text
from mmfbo._cli.render.evaluations import evaluations
from mmfbo._cli.render.html import Html, facts, more, page, plots, section, table, tag
from mmfbo._cli.render.limits import limits_table
from mmfbo._cli.render.panels import (
    Panel,
    curve_panels,
    curve_unit,
    grid_labels,
    model_checks,
    progress_panels,
)
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.lone_point import lone_point
from mmfbo._result import Result, curve_names, origin_of
from mmfbo._table.answer import corners_not_run, is_noisy, verdict_in_words

if TYPE_CHECKING:
    from mmfbo._campaign.campaign import Campaign
    from mmfbo._explain import Explanation

_OPENING = ("pass rate", "conflict")  # the findings of `explain` that the first screen gives
_NOT_REPEATED = ("conflict", "cost")  # under the sensitivities


def report(title: str, config: Config | None, optimizer: Optimizer) -> bytes:
    """Return the whole page."""
    from mmfbo._explain import explain

    result, campaign, told = optimizer.result(), ledger_of(optimizer).campaign, None
    if not math.isnan(result.fun):
        spreads = config.spreads if config else {}
        told = explain(result, spread=spreads or None, checkpoint=False)
    written = f"Written by mmfbo {__version__} on {datetime.now().astimezone():%Y-%m-%d %H:%M %Z}."
    body = [tag("h1", title), _opening(config, campaign, result, told)]
    if curve_names(result):
        body.append(_curves(config, result))
    if result.nfev:
        body.append(section("Progress", plots(progress_panels(config, result))))
    if told is not None:
        body.append(_sensitivities(config, result, told))
    if told is not None and curve_names(result) and not result.corners:
        body.append(_model_check(config, optimizer, result))
    body += [evaluations(config, campaign, result), tag("p", written, class_="aside")]
    return page(f"{title}: mmfbo report", *body)


def _opening(
    config: Config | None, campaign: Campaign, result: Result, told: Explanation | None
) -> Html:
    """Return the first screen: the verdict, the chief figures, the design and the limits."""
    words, met = _verdict(config, campaign, result, told)
    parts = [tag("p", words, class_="verdict" + {None: "", True: " met", False: " unmet"}[met])]
    if stray := lone_point(campaign.target, result.curve):
        parts.append(tag("p", stray, class_="caution"))
    beside = [] if told is None else [_best_design(config, result, told)]
    parts.append(tag("div", _figures(config, campaign, result, told), *beside, class_="opening"))
    if told is not None and not campaign.target.loss.is_fit and _is_judged(config, result):
        parts.append(section("Limits", *limits_table(result, text.units_of(config, result))))
    return tag("section", *parts, id="verdict")


def _is_judged(config: Config | None, result: Result) -> bool:
    """Whether there are limits or tolerances. A bare checkpoint shows the latter by their size."""
    tolerances = result.tolerance[np.isfinite(result.tolerance)]
    return text.is_specified(config, result) or (config is None and bool((tolerances != 1).any()))


def _verdict(
    config: Config | None, campaign: Campaign, result: Result, told: Explanation | None
) -> tuple[str, bool | None]:
    """Return the headline, and whether it is good news."""
    if told is None:
        return f"There is no answer yet: {text.printable(result.message)}.", None
    if campaign.target.loss.is_fit:
        return _fit_in_words(result, told), None
    if _is_judged(config, result):
        what = "specification" if text.has_limits(result) else "tolerance"
        verdict = verdict_in_words(result)
        if verdict in ("met", "not met"):
            verdict += " at every corner" * (result.met and bool(result.corners))
            verdict += f", with a margin of {result.margin:+.3g} tolerances"
        return f"The {what} is {verdict}.", result.met
    if config and config.goal is not None:
        met = campaign.meets(config.goal)
        return f"The goal is {'reached' if met else 'not reached'}.", met
    where = " at the corners run so far" * bool(corners_not_run(result))
    return f"The best curve is within {math.sqrt(result.fun):.3g} of the target{where}.", None


def _figures(
    config: Config | None, campaign: Campaign, result: Result, told: Explanation | None
) -> Html:
    from mmfbo._explain.explanation import findings

    pairs = [("evaluations", text.tally(config, campaign, result))]
    if told is not None:
        pairs[:0] = [
            *(pair for pair in findings(told) if pair[0] in _OPENING),
            *text.cost_of(config, result),
        ]
        if told.spread is not None and told.pass_rate is None:
            pairs[pairs.index(("pass rate", "unknown"))] = (
                "pass rate",
                "unknown; a note below says why",
            )
        figures = dict(text.scores(config, result, margin=False))  # which the headline gives
        # No one point decides a fit, and the table of limits has the worst point of the rest.
        if campaign.target.loss.is_fit or _is_judged(config, result):
            figures = {"g": figures["g"]} if is_noisy(result) or not text.has_limits(result) else {}
        pairs += figures.items()
    pairs += text.outlook(config, campaign, result)
    if waiting := len(campaign.pending):
        pairs.append(("pending", str(waiting)))
    return facts(pairs)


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
        unit = units.get(name, "")
        searched = " to ".join(engineering(end, unit, 6) for end in (bounds.low, bounds.high))
        if bounds.low == bounds.high:
            searched = "held fixed"
        elif value in (bounds.low, bounds.high):
            searched += "; at its bound"
        found = f"{with_error(value, error)} {unit}" if error > 0 else engineering(value, unit, 10)
        rows.append((name, found.rstrip(), searched))
    parts = [table(("parameter", "value", "searched"), rows)]
    if np.isfinite(told.stderr).any():
        words = "± is one standard error." + " Read the notes on the errors below." * bool(
            told.remarks
        )
        parts.append(tag("p", words, class_="aside"))
    return section("Best design", *parts)


def _curves(config: Config | None, result: Result) -> Html:
    names, whole, closer = curve_names(result), [], []
    for name in names:
        against = "its limits" if result.limits[name] else "the target"
        words = [f"The best {name} against {against}", f"How far the best {name} is from {against}"]
        if origin_of(result).target.loss.is_fit:
            words[1] = f"The residuals of the best {name}"
        first, second = zip(words, curve_panels(config, result, name), strict=True)
        whole.append(first)
        closer += [] if math.isnan(result.fun) else [second]
    heading = "Curve" if len(names) == 1 else "Curves"
    if _is_simple(result):
        return section(heading, plots(whole + closer))
    return section(heading, plots(whole, names), *_further(result, "A closer look", closer))


def _is_simple(result: Result) -> bool:
    """Whether there is just one curve, at no corners, so that all its pictures fit the page."""
    return len(result.segments) == 1 and not result.corners


def _further(result: Result, summary: str, panels: Sequence[tuple[str, Panel]]) -> list[Html]:
    """Return a curve's pictures after its first. Of several they are folded; corners have none."""
    if result.corners or not panels:
        return []
    return [plots(panels) if _is_simple(result) else more(summary, plots(panels))]


def _sensitivities(config: Config | None, result: Result, told: Explanation) -> Html:
    from mmfbo import plot
    from mmfbo._explain.explanation import findings

    header, *rows = told.table()
    parts = [
        table(header, rows),
        facts(pair for pair in findings(told) if pair[0] not in _NOT_REPEATED),
    ]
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
        for name in curve_names(result)
        if np.isfinite(told.sensitivity[:, result.segments[name]]).any()
    ]
    parts += _further(result, "Along each curve", panels)
    is_fit = origin_of(result).target.loss.is_fit
    return section("Errors and sensitivities" if is_fit else "Sensitivities", *parts)


def _model_check(config: Config | None, optimizer: Optimizer, result: Result) -> Html:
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
    pictures = _further(result, "For each curve", panels)
    return section("Model check", tag("p", words, class_="aside"), *pictures)
