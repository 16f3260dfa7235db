"""Times, shares, lengths and verdicts as messages and reports write them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gbas_core.gps_time import to_utc
from gbas_core.reasons import REASON_BY_LABEL

if TYPE_CHECKING:
    from gbas_analysis.reports.page import Tone


def time_text(time_s: float) -> str:
    return f"{to_utc(round(time_s)):%Y-%m-%d %H:%M:%S}"


def span_text(first_s: float, last_s: float) -> str:
    first, last = time_text(first_s), time_text(last_s)
    return f"{first} to {last[11:] if first[:10] == last[:10] else last} UTC"


def percent_text(share: float) -> str:
    """Rounded, but 100% means every epoch and 0% none."""
    text = f"{share:.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text) if 0 < share < 1 else text


def metres_text(length_m: float) -> str | None:
    return f"{length_m:.{3 if length_m < 0.1 else 2}f} m" if math.isfinite(length_m) else None


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def verdict(summary: Mapping[str, Any]) -> tuple[str, str, "Tone"]:
    """A headline, the sentence behind it and its tone, for a `Tally.summary`."""
    causes = [label for label in summary["reasons"] if label != "ok"]
    why = f"The commonest reason for no service: {REASON_BY_LABEL[causes[0]].text}." if causes else ""
    for key, error, level in (("misleading", "vertical", "VPL"), ("misleading_lateral", "lateral", "LPL")):
        if summary[key]:
            detail = (
                f"The service was available while the {error} error exceeded the {level}. Check the positions given"
            )
            return count_text(summary[key], "misleading epoch"), f"{detail}, then the error models.", "bad"
    if not summary["available"]:
        return "Never available", why, "warning"
    if not summary["compared_available"]:
        return (
            "Integrity not checked",
            f"No available epoch has a true position: give --truth. {why}".strip(),
            "neutral",
        )
    detail = (
        f"In the {count_text(summary['compared_available'], 'available epoch')} with a true position, the vertical "
        f"error stayed within {math.ceil(summary['largest_error_over_vpl'] * 100)}% of the VPL. {why}"
    )
    return "No misleading epoch", detail.strip(), "good" if summary["availability"] >= 0.5 else "warning"


def _approaches_text(approaches: list[dict[str, Any]]) -> str:
    there = [one["at_decision_height"]["available"] for one in approaches if one["at_decision_height"]]
    return f"Approaches: {len(approaches)}. Passed the decision height: {len(there)}. Available there: {sum(there)}."


def integers_text(summary: Mapping[str, Any]) -> str:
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


def check_verdict(summary: Mapping[str, Any]) -> tuple[str, str, "Tone"]:
    """A headline, the sentence behind it and its tone, for the check of someone else's positions."""
    check = summary["check"]
    if not check["bounded"]:
        return "No position was checked", "None of them is of an epoch at which the service was available.", "warning"
    detail = (
        f"The checked positions were bounded within the alert limits in {check['within_limits']:,} of "
        f"{count_text(summary['epochs'], 'epoch')}, with a median VPL of {metres_text(check['vpl_m']['median'])} "
        f"and LPL of {metres_text(check['lpl_m']['median'])}."
    )
    if check["wrong_fix"]:
        return f"Alarm: a wrong fix in {count_text(check['wrong_fix'], 'epoch')}", detail, "bad"
    return "No wrong fix was found", detail, "good" if 2 * check["within_limits"] >= summary["epochs"] else "warning"


def summary_text(summary: Mapping[str, Any]) -> str:
    headline, detail, _ = verdict(summary)
    figures = {
        "Median VPL": summary["vpl_m"]["median"],
        "95% vertical error": summary["vertical_error_m"]["p95"],
        "95% horizontal error": summary["horizontal_error_m"]["p95"],
    }
    modes = ", ".join(f"{mode} {count:,}" for mode, count in summary["modes"].items() if count)
    estimators = ", ".join(f"{name} {count:,}" for name, count in summary["estimators"].items() if count)
    lines = (
        f"{count_text(summary['epochs'], 'epoch')}, {percent_text(summary['availability'])} available."
        + (f" Solutions: {modes}. Estimator: {estimators}." if modes else ""),
        integers_text(summary) if modes else "",
        ", ".join(f"{name} {text}" for name, value in figures.items() if (text := metres_text(value))),
        f"{headline}. {detail}",
        "{}. {}".format(*check_verdict(summary)) if summary.get("check") else "",
        _approaches_text(summary["approaches"]) if summary.get("approaches") else "",
    )
    return "\n".join(filter(None, lines))
