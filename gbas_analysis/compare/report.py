"""A comparison as tables, for the terminal and the page alike, and the page's plot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from gbas_analysis.compare.runs import CommonEpochs
from gbas_analysis.replay.timeline import Timeline
from gbas_analysis.replay.wording import count_text, percent_text, span_text
from gbas_analysis.reports.page import NO_VALUE, Page, cell_text
from gbas_analysis.reports.style import MODE_NAMES, SERIES, key_above, length_axis, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "GBAS comparison"
_SPANS_SHOWN = 10
_COUNTS = {
    "misleading": "Misleading epochs", "misleading_lateral": "Misleading, lateral", "hazardous": "Hazardous epochs",
    "largest_error_over_vpl": "Largest error / VPL", "fixed": "Epochs with fixed integers",
}  # fmt: skip
_SPREADS = {
    "vpl_m": "VPL", "lpl_m": "LPL", "vertical_error_available_m": "Vertical error while available",
    "vertical_error_available_in_all_m": "The same while every run is available",
    "horizontal_error_available_m": "Horizontal error while available",
}  # fmt: skip
_RATES = {
    "missed_detections": "Missed detections", "false_alarms": "False alarms", "failures": "Failures",
    "available_on_final": "Available on final", "detection_median_s": "Median time to detect, s",
}  # fmt: skip
_MEANINGS = {
    "missed_detections": "Approaches in which nothing was excluded for the fault.",
    "false_alarms": "Approaches with an exclusion before any fault, of those that began without one.",
    "failures": "Approaches that misled for longer than the time to alert.",
    "available_on_final": "Approaches whose service was unbroken in the minute before landing.",
    "detection_median_s": "Only the faults that were detected count, and fronts are not timed.",
}
_DIFFERENCES = {
    "lost": "service lost", "gained": "service gained", "reason": "another reason for no service",
    "mode": "another mode", "estimator": "another estimator", "satellites": "another number of satellites",
    "integers": "another number of fixed integers", "position": "another position", "levels": "other protection levels",
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Sheet:
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""


def sheets(summary: dict[str, Any]) -> list[Sheet]:
    names = [run["name"] for run in summary["runs"]]
    settings = [[key, *map(_setting, values)] for key, values in summary["settings"].items()]
    body = (_of_runs if summary["kind"] == "runs" else _of_campaigns)(summary, names)
    return [one for one in (Sheet("Settings that differ", ["", *names], settings), *body) if one.rows]


def findings(summary: dict[str, Any]) -> Iterator[str]:
    first = summary["runs"][0]["name"]
    for one in summary["differences"]:
        if summary["kind"] == "runs":
            where = f"{one['epochs']:,} of {count_text(summary['common_epochs'], 'common epoch')}"
            yield f"{one['name']} differs from {first} in {where}{_kinds(one['by_kind'], ': ')}."
            continue
        clear = [_RATES[key].lower() for key in _RATES if one.get(key) and one[key]["low"] * one[key]["high"] > 0]
        yield f"{one['name']} against {first}, over all families: " + (
            f"a change beyond the confidence limits in {', '.join(clear)}."
            if clear
            else "no change beyond the confidence limits."
        )
        if paired := one["paired"]:
            changed = _kinds({name: kind["count"] for name, kind in paired["by_kind"].items()})
            yield f"Both flew the same {paired['approaches']:,} approaches: {changed or 'none came out differently'}."


def _kinds(counts: dict[str, int], before: str = "") -> str:
    named = ((_DIFFERENCES.get(name, name.replace("_", " ")), count) for name, count in counts.items())
    listed = ", ".join(f"{name} in {count:,}" for name, count in named if count)
    return listed and before + listed


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}={item}" for key, item in value.items())
    return (
        ", ".join(map(_setting, value)) or "none"
        if isinstance(value, list)
        else NO_VALUE
        if value is None
        else str(value)
    )


def _of_runs(summary: dict[str, Any], names: list[str]) -> Iterator[Sheet]:
    runs = summary["runs"]

    def spread(figures: dict[str, float | None]) -> str:
        return NO_VALUE if figures["max"] is None else " / ".join(f"{value:.2f}" for value in figures.values())

    rows = [
        ["Epochs in all", *(f"{run['epochs']:,}" for run in runs)],
        ["Available", *(percent_text(run["availability"]) for run in runs)],
        *([title, *(cell_text(run[key]) for run in runs)] for key, title in _COUNTS.items()),
        *([title, *(spread(run[key]) for run in runs)] for key, title in _SPREADS.items()),
        ["Fixed integers, median of those epochs", *(f"{run['integers']['median'] or 0:g}" for run in runs)],
        ["Modes", *(_kinds({MODE_NAMES.get(mode, mode): n for mode, n in run["modes"].items()}) for run in runs)],
    ]
    title = f"On the {count_text(summary['common_epochs'], 'common epoch')}"
    yield Sheet(title, ["", *names], rows, "Lengths are median / 95% / largest, in metres.")
    rows = [
        [
            run["name"],
            one["source"],
            one["reason"],
            f"{one['first_s']:g}",
            str(one["count"]),
            " ".join(one["satellites"]),
        ]
        for run in runs
        for one in run["exclusions"] or ()
    ]
    header = ["Run", "End", "Reason", "First, s", "Count", "Satellites"]
    caption = "The end that excluded is the station (lgf) or the aircraft. Times count from the first common epoch."
    yield Sheet("Exclusions", header, rows, caption)
    for one in summary["differences"]:
        spans = sorted(sorted(one["spans"], key=lambda span: -span["epochs"])[:_SPANS_SHOWN], key=lambda s: s["from_s"])
        rows = [
            [
                f"{span['from_s']:g}",
                f"{span['until_s']:g}",
                cell_text(span["largest_distance_m"]),
                _kinds(span["by_kind"]),
            ]
            for span in spans
        ]
        caption = f"The longest {len(spans)} of {one['span_count']:,}. " * (one["span_count"] > len(spans))
        header = ["From, s", "Until, s", "Positions apart by up to, m", "What differs, and in how many epochs"]
        yield Sheet(f"Where {one['name']} differs", header, rows, f"{caption}Times count from the first common epoch.")


def _of_campaigns(summary: dict[str, Any], names: list[str]) -> Iterator[Sheet]:
    runs, differences = summary["runs"], summary["differences"]
    header = ["Family", *names, *(f"Change, {name}" if len(names) > 2 else "Change" for name in names[1:])]
    for key, title in _RATES.items():
        timed, rows = key.endswith("_s"), []
        for family in (*(() if timed else ["all"]), *runs[0]["families"]):
            own, changes = ([one["families"].get(family, one)[key] for one in group] for group in (runs, differences))
            if any(figure and figure.get("of", 1) for figure in own):
                rows.append([family, *(_limits(one, timed) for one in own), *(_limits(c, timed, "+") for c in changes)])
        limits = (
            f"Brackets hold confidence limits, each one-sided at {summary['confidence']:.0%}, where both are known."
        )
        yield Sheet(title, header, rows, f"{_MEANINGS[key]} {limits}")


def _limits(figure: dict[str, Any] | None, timed: bool, sign: str = "") -> str:
    def text(value: float) -> str:
        return f"{value:{sign}.1f}" if timed else f"{value:{sign}.{2 if 0 < abs(value) < 0.001 else 1}%}"

    if not figure or figure.get("of") == 0:
        return NO_VALUE
    value = f"{figure['count']} of {figure['of']}" if "of" in figure else text(figure["value"])
    low, high = figure["low"], figure["high"]
    return value if low is None or high is None or math.isinf(high - low) else f"{value} ({text(low)} to {text(high)})"


def page(summary: dict[str, Any], tables: list[Sheet], aligned: CommonEpochs | None) -> Page:
    result = Page(TITLE, span_text(aligned.time_s[0], aligned.time_s[-1]) if aligned else "Fault campaigns")
    result.bullets([*findings(summary), *summary["warnings"]])
    if aligned:
        caption = "Where a point stands for several epochs, it shows the worst. The bars mark outages."
        result.figure(_plot([run["name"] for run in summary["runs"]], aligned), caption)
    for sheet in tables:
        result.heading(sheet.title)
        result.table(sheet.header, sheet.rows, sheet.caption)
    return result


def _plot(names: list[str], aligned: CommonEpochs) -> "Figure":
    figure, (error, level, count, outage) = new_figure(4, height_in=7.5, sharex=True, height_ratios=(3, 3, 2, 1.2))
    for index, (name, epochs, colour) in enumerate(zip(names, aligned.epochs, cycle(SERIES))):
        line = Timeline()
        series = {key: np.abs(epochs[key].astype(float)) for key in ("up_error_m", "vpl_m", "satellites", "available")}
        line.add(aligned.time_s, series)
        elapsed_s = line.low("time_s") - aligned.time_s[0]
        style = {"color": colour, "linewidth": 1.1 if index else 2.6}  # so that equal runs both show
        error.plot(elapsed_s, line.high("up_error_m"), label=f" {plain(name[-30:])}", **style)
        level.plot(elapsed_s, line.high("vpl_m"), **style)
        count.plot(elapsed_s, line.low("satellites"), drawstyle="steps-post", **style)
        outage.plot(elapsed_s, np.where(line.low("available"), np.nan, index), "|", color=colour, markersize=7)
    error.set(ylabel="Vertical error, m", ylim=(0, None))
    level.set_ylabel("VPL, m")
    length_axis(level, min(level.get_ylim()[1], 100), np.concatenate([epochs["vpl_m"] for epochs in aligned.epochs]))
    count.set(ylabel="Satellites used")
    count.locator_params("y", integer=True)
    outage.set(ylabel="Outages", xlabel="Time from the first common epoch, s", yticks=[], ylim=(len(names) - 0.4, -0.6))
    key_above(error)
    return figure
