"""A replay's results in words, from its summary: for the report's banner and for the terminal."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gbas_analysis.replay.debrief.record import MOST_LISTED, MOST_PLOTTED
from gbas_analysis.replay.debrief.wording import landings_finding, largest_on_landing_m
from gbas_analysis.replay.wording import count_text, metres_text, percent_text
from gbas_analysis.reports.findings import Finding, listed, worst_first
from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.reasons import REASON_BY_LABEL

Summary = Mapping[str, Any]
_ON_LANDING = {"VPL": "vpl_m", "LPL": "lpl_m", "vertical error": "vertical_error_m", "lateral error": "lateral_error_m"}


def findings(summary: Summary) -> list[Finding]:
    integrity = _integrity(summary)
    found = [
        *([landings_finding(summary["approaches"])] if summary["approaches"] else []),
        *([_check(summary)] if summary["check"] else []),
    ]
    return worst_first([integrity, *found] if integrity.tone == "bad" else [*found, integrity])


def _integrity(summary: Summary) -> Finding:
    if count := summary["misleading_epochs"]:
        parts = (
            ("misleading", "the vertical error exceeded the VPL"),
            ("misleading_lateral", "the lateral error exceeded the LPL"),
        )
        told = listed(f"{words} in {summary[key]:,}" for key, words in parts if summary[key])
        detail = (
            f"Of the {count_text(summary['available'], 'available epoch')}, {told}. Check the positions given, and "
            "then the error models."
        )
        return Finding(count_text(count, "misleading epoch"), detail, "bad")
    causes = [label for label in summary["reasons"] if label != "ok"]
    why = f" Where there was no service, it was most often because {REASON_BY_LABEL[causes[0]].text}." if causes else ""
    if not summary["available"]:
        return Finding("Never available", why.strip(), "warning")
    service = f" The service was available in {percent_text(summary['availability'])} of the epochs.{why}"
    seldom = summary["availability"] < 0.5
    if not summary["compared_available"]:
        detail = f"No available epoch has a true position: give --truth.{service}"
        return Finding("Integrity not checked", detail, "warning" if seldom else "neutral")
    vertical, lateral = (math.ceil(100 * summary[f"largest_error_over_{level}"]) for level in ("vpl", "lpl"))
    detail = (
        f"In the {count_text(summary['compared_available'], 'available epoch')} with a true position, the errors "
        f"stayed within {vertical}% of the VPL and {lateral}% of the LPL.{service}"
    )
    return Finding("No misleading epoch", detail, "warning" if seldom else "good")


def _check(summary: Summary) -> Finding:
    """Of someone else's positions."""
    check = summary["check"]
    if not check["bounded"]:
        return Finding(
            "No position was checked", "None of them is of an epoch at which the service was available.", "warning"
        )
    vpl, lpl = (metres_text(largest_on_landing_m(summary["approaches"], f"checked_{key}_m")) for key in ("vpl", "lpl"))
    levels = (
        f". On landing, their VPL was at most {vpl} and their LPL at most {lpl}."
        if vpl
        else f", with a median VPL of {metres_text(check['vpl_m']['median'])} "
        f"and LPL of {metres_text(check['lpl_m']['median'])}."
    )
    detail = (
        f"The checked positions were bounded within the alert limits in {check['within_limits']:,} of "
        f"{count_text(summary['epochs'], 'epoch')}{levels}"
    )
    if check["wrong_fix"]:
        return Finding(f"Alarm: a wrong fix in {count_text(check['wrong_fix'], 'epoch')}", detail, "bad")
    detail += (
        " A fix that is wrong by less than our own protection level may raise no alarm."
        if check["claimed_fixed"]
        else " None of them claimed fixed integers, so none could raise the alarm."
    )
    return Finding(
        "No wrong fix was found", detail, "good" if 2 * check["within_limits"] >= summary["epochs"] else "warning"
    )


def left_out(summary: Summary) -> Iterator[str]:
    if unchecked := summary["available"] - summary["compared_available"]:
        yield f"The errors of {count_text(unchecked, 'available epoch')} are not checked, for lack of a true position."
    if (flown := len(summary["approaches"])) > MOST_PLOTTED:
        yield f"Only the first {MOST_PLOTTED} approaches are drawn. epochs.csv has the deviations of all."
    if flown == MOST_LISTED:
        yield f"Any approach after the first {MOST_LISTED:,} is not judged."


def integers_text(summary: Summary) -> str:
    if not summary["fixed"]:
        return "No integer was fixed."
    small_s = summary["time_to_half_metre_s"]
    small = (
        "never brought both levels to 0.5 m" if small_s is None else f"brought both levels to 0.5 m after {small_s:g} s"
    )
    return (
        f"Integers were fixed in {count_text(summary['fixed'], 'epoch')}, first after "
        f"{summary['time_to_first_fix_s']:g} s: usually {summary['integers']['median']}, "
        f"and at most {summary['integers']['max']}. Relative to the station, they {small}."
    )


def run_lengths(summary: Summary) -> dict[str, str]:
    lengths_m = {
        "Median VPL": summary["vpl_m"]["median"],
        "95% vertical error": summary["vertical_error_m"]["p95"],
        "95% horizontal error": summary["horizontal_error_m"]["p95"],
    }
    return {name: text for name, length_m in lengths_m.items() if (text := metres_text(length_m))}


def landing_lengths(summary: Summary) -> dict[str, str]:
    """The largest of each. Those of the whole run may be mostly of the time spent waiting on the ground."""
    lengths_m = {name: largest_on_landing_m(summary["approaches"], key) for name, key in _ON_LANDING.items()}
    return {name: text for name, length_m in lengths_m.items() if (text := metres_text(length_m))}


def summary_text(summary: Summary) -> str:
    landing = ", ".join(f"{name} {text}" for name, text in landing_lengths(summary).items())
    modes = ", ".join(f"{MODE_NAMES[mode]} {count:,}" for mode, count in summary["modes"].items() if count)
    estimators = ", ".join(f"{name} {count:,}" for name, count in summary["estimators"].items() if count)
    lines = (
        f"{count_text(summary['epochs'], 'epoch')}, {percent_text(summary['availability'])} available."
        + (f" Solutions: {modes}. Estimator: {estimators}." if modes else ""),
        integers_text(summary) if modes else "",
        ", ".join(f"{name} {text}" for name, text in run_lengths(summary).items()),
        landing and f"Largest on landing: {landing}",
        *map(str, findings(summary)),
    )
    return "\n".join(filter(None, lines))
