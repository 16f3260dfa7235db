"""report.html of a replay."""

from collections.abc import Iterator
from typing import Any

from gbas_analysis.replay import triangle
from gbas_analysis.replay.debrief.record import Debrief
from gbas_analysis.replay.debrief.report import add_approaches, add_plan
from gbas_analysis.replay.findings import findings, integers_text, landing_lengths, left_out, run_lengths
from gbas_analysis.replay.outcome import EVENTS_SHOWN, RunOutcome
from gbas_analysis.replay.time_plots import TimePlots
from gbas_analysis.replay.wording import count_text, metres_text, percent_text, span_text, time_text
from gbas_analysis.reports.page import Page, cell_text
from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.reasons import CAUTION_TEXT, Action, Event, Reason

_LENGTHS = {
    "VPL": "vpl_m",
    "LPL": "lpl_m",
    "Vertical error, all solutions": "vertical_error_m",
    "Vertical error, while available": "vertical_error_available_m",
    "Vertical error, with fixed integers": "vertical_error_fixed_m",
    "Horizontal error, all solutions": "horizontal_error_m",
    "Horizontal error, while available": "horizontal_error_available_m",
    "Horizontal error, with fixed integers": "horizontal_error_fixed_m",
}


def report_page(outcome: RunOutcome, summary: dict[str, Any], debrief: Debrief) -> Page:
    first_fix_s = summary["time_to_first_fix_s"]
    page = Page("GBAS replay", span_text(outcome.first_s, outcome.last_s))
    page.answer(findings(summary))
    if landing := landing_lengths(summary):
        page.facts({f"Largest {name} on landing": text for name, text in landing.items()})
    facts = {
        "Epochs": f"{summary['epochs']:,}",
        "Available": percent_text(summary["availability"]),
        "First integer after": None if first_fix_s is None else f"{first_fix_s:g} s",
        **({} if landing else run_lengths(summary)),
    }
    page.facts({name: text for name, text in facts.items() if text})
    cautions = (
        f"Caution in {count_text(count, 'epoch')}: {CAUTION_TEXT[flag].replace(': ', ', so ')}."
        for flag, count in outcome.tally.cautions().items()
    )
    page.bullets([*summary["warnings"], *cautions])
    page.left_out(left_out(summary))
    _check(page, outcome, summary)
    add_approaches(page, debrief)
    _protection(page, outcome, summary)
    add_plan(page, debrief)
    _integers(page, outcome, summary)
    _modes_and_reasons(page, outcome)
    _satellites(page, outcome)
    page.heading("Inputs")
    page.table(("Setting", "Value"), ((name, _setting_text(value)) for name, value in summary["inputs"].items()))
    return page


def _runs(outcome: RunOutcome) -> Iterator[tuple[str, TimePlots]]:
    """With the words that begin each caption."""
    for number, timeline in enumerate(outcome.plotted, 1):
        yield f"Run {number} of {outcome.runs}. " * (outcome.runs > 1), TimePlots(timeline)


def _protection(page: Page, outcome: RunOutcome, summary: dict[str, Any]) -> None:
    tally = outcome.tally
    has_truth = bool(tally.total("compared"))
    page.heading("Error against protection level" if has_truth else "Protection levels")
    lateral = "The lateral error is across the runway. Without one, it is the whole horizontal error."
    for which, plots in _runs(outcome):
        page.figure(
            plots.protection("vertical_error_m", "vpl_m", "val_m"),
            f"{which}Where a point stands for several epochs, it shows the largest. "
            "What lies above the axis is drawn at its top.",
        )
        page.figure(
            plots.protection("lateral_error_m", "lpl_m", "lal_m"),
            which + (lateral if has_truth else "The same for the lateral protection level."),
        )
    with page.columns():
        if has_truth:
            page.figure(triangle.triangle_plot(tally), triangle.CAPTION)
        page.figure(triangle.availability_plot({"": tally}), triangle.AVAILABILITY_CAPTION)
    rows = [(title, *map(metres_text, summary[key].values())) for title, key in _LENGTHS.items()]
    page.table(("", "Median", "95%", "Largest"), [row for row in rows if row[1]])


def _check(page: Page, outcome: RunOutcome, summary: dict[str, Any]) -> None:
    if not (check := summary["check"]):
        return
    page.heading("The checked positions")
    caption = (
        "Each checked level is ours plus the distance between the two positions. "
        "What lies above the axis is drawn at its top."
    )
    for which, plots in _runs(outcome):
        page.figure(plots.check("vertical", "vpl", "val_m"), which + caption)
        page.figure(plots.check("lateral", "lpl", "lal_m"), f"{which}The same for the lateral level.")
    lengths = {"VPL": "vpl_m", "LPL": "lpl_m", "VPL, while both have fixed integers": "vpl_both_fixed_m"}
    rows = [(f"Checked {title}", *map(metres_text, check[key].values())) for title, key in lengths.items()]
    page.table(("", "Median", "95%", "Largest"), [row for row in rows if row[1]])
    words = {Reason.OK: "Bounded within the alert limits", Reason.WRONG_FIX: f"Wrong fix: {Reason.WRONG_FIX.text}"}
    words |= {one: f"Not within the limits: {one.text}" for one in (Reason.VPL_OVER_LIMIT, Reason.LPL_OVER_LIMIT)}
    page.table(
        ("The checked position", "Epochs", "Share"),
        (
            (words.get(reason, f"Not checked: {reason.text}"), count, percent_text(count / summary["epochs"]))
            for reason, count in outcome.tally.reasons("check_reasons").items()
        ),
    )


def _integers(page: Page, outcome: RunOutcome, summary: dict[str, Any]) -> None:
    page.heading("Fixed integers")
    page.paragraph(integers_text(summary))
    for which, plots in _runs(outcome) if summary["fixed"] else ():
        page.figure(
            plots.count("integers", "Fixed"), f"{which}The number of fixed integers that the solution rests on."
        )


def _modes_and_reasons(page: Page, outcome: RunOutcome) -> None:
    total = outcome.tally.total("epochs")
    page.heading("Modes and reasons")
    for which, plots in _runs(outcome):
        page.figure(plots.modes(), f"{which}The mode of each solution, and when the service was available.")
    page.table(
        ("Estimator", "Solutions"),
        outcome.tally.estimators().items(),
        "In DFree and IFree, the carrier estimator gives the position wherever its levels fit the limits better.",
    )
    reasons = outcome.tally.reasons().items()
    page.table(
        ("Service", "Epochs", "Share"),
        (
            (f"Unavailable: {reason.text}" if reason else "Available", count, percent_text(count / total))
            for reason, count in reasons
        ),
    )
    if outcome.service_events:
        page.table(
            ("UTC", "Event", "Reason"),
            map(_event_cells, outcome.service_events),
            f"Switches and outages, up to the first {EVENTS_SHOWN}. events.csv has every event.",
        )


def _event_cells(event: Event) -> tuple[str, str, str]:
    subject = "" if event.receiver is None else f"receiver {event.receiver + 1}"
    detail = " ".join(MODE_NAMES.get(word, word) for word in event.detail.split())
    detail = f"to {detail}" if event.action == Action.SWITCHED else detail
    return (
        time_text(event.time_s),
        f"{subject} {event.action} {detail}".strip(),
        event.plugin or event.reason.text,
    )


def _satellites(page: Page, outcome: RunOutcome) -> None:
    page.heading("Satellites")
    for which, plots in _runs(outcome):
        page.figure(plots.count("satellites", "Used"), f"{which}The number of satellites in the solution.")
        if strips := plots.satellites():
            page.figure(strips, f"{which}Each satellite above the mask.")
    if exclusions := outcome.exclusions():
        page.table(
            ("Left out because", "Satellite-epochs", "Satellites"),
            ((reason.text, count, " ".join(names)) for reason, (count, names) in exclusions.items()),
        )


def _setting_text(value: object) -> str:
    if isinstance(value, dict):
        given = (f"{name} {_setting_text(item)}" for name, item in value.items() if item is not None)
        return "; ".join(given) or cell_text(None)
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple) for item in value)
        return ("; " if nested else ", ").join(map(_setting_text, value)) or cell_text(None)
    return f"{value:.11g}" if isinstance(value, float) else cell_text(value)
