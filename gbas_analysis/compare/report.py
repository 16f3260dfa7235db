"""A comparison as tables, for the terminal and the page alike, and the page's plots."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbas_analysis.compare.findings import RATES, clock_times, differences_text, findings, kinds_text, left_out
from gbas_analysis.compare.runs import SPANS_LISTED, CommonEpochs
from gbas_analysis.replay.timeline import Timeline
from gbas_analysis.replay.wording import clock_text, count_text, number_text, percent_text, span_text, time_of
from gbas_analysis.reports.page import NO_VALUE, Page, cell_text
from gbas_analysis.reports.style import MODE_NAMES, plain
from gbas_core.signals import MODES
from protocol.messages import reason_text

TITLE = "GBAS comparison"
_SPANS_SHOWN = 10
_COUNTS = {
    "misleading_epochs": "Misleading epochs", "misleading": "Of these, beyond the VPL",
    "misleading_lateral": "Of these, beyond the LPL", "hazardous": "Hazardous epochs",
    "largest_error_over_vpl": "Largest error / VPL", "fixed": "Epochs with fixed integers",
}  # fmt: skip
_LENGTHS = {
    "Median VPL": ("vpl_m", "median"),
    "95% VPL": ("vpl_m", "p95"),
    "Median LPL": ("lpl_m", "median"),
    "95% LPL": ("lpl_m", "p95"),
    "95% vertical error while all runs are available": ("vertical_error_available_in_all_m", "p95"),
    "95% horizontal error while all runs are available": ("horizontal_error_available_in_all_m", "p95"),
    "Largest vertical error while available": ("vertical_error_available_m", "max"),
    "Largest horizontal error while available": ("horizontal_error_available_m", "max"),
}
_ENDS = {"lgf": "station", "air": "aircraft"}
_PLOTS = (
    ("vpl_m", "VPL, m", "val_m"),
    ("vertical_error_m", "Vertical error, m", None),
    ("lpl_m", "LPL, m", "lal_m"),
    ("horizontal_error_m", "Horizontal error, m", None),
)
_MEANINGS = {
    "missed_detections": "Approaches in which nothing was excluded for the fault.",
    "false_alarms": "Approaches with an exclusion before any fault, of those that began without one.",
    "failures": "Approaches that misled for longer than the time to alert.",
    "available_on_final": "Approaches whose service was unbroken in the minute before landing.",
    "detection_median_s": "Only the faults that were detected count, and fronts are not timed.",
}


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
    return [one for one in (*body, Sheet("Settings that differ", ["", *names], settings)) if one.rows]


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

    def lengths(key: str, statistic: str) -> list[str]:
        return [NO_VALUE if (one := run[key][statistic]) is None else f"{number_text(one)} m" for run in runs]

    rows = [
        ["Epochs in all", *(f"{run['epochs']:,}" for run in runs)],
        ["Available", *(percent_text(run["availability"]) for run in runs)],
        *([title, *(cell_text(run[key]) for run in runs)] for key, title in _COUNTS.items()),
        *([title, *lengths(*keys)] for title, keys in _LENGTHS.items()),
        ["Fixed integers, median of those epochs", *(f"{run['integers']['median'] or 0:g}" for run in runs)],
        *([f"Epochs in {MODE_NAMES[mode]}", *(cell_text(run["modes"].get(mode, 0)) for run in runs)] for mode in MODES),
    ]
    title = f"On the {count_text(summary['common_epochs'], 'common epoch')}"
    yield Sheet(title, ["", *names], rows)
    for run in runs:
        yield _spells(f"When {run['name']} misled", run["misleading_spells"], {})
    cause = {"Cause": lambda spell: reason_text(spell["reason"])}
    what = {
        "Positions apart by up to, m": lambda spell: cell_text(spell["largest_distance_m"]),
        "What differs, and in how many epochs": lambda spell: kinds_text(spell["by_kind"]),
    }
    for one in summary["differences"]:
        yield _spells(f"Outages of {one['name']} that {names[0]} did not have", one["outages_added"], cause)
        yield _spells(f"Outages of {names[0]} that {one['name']} did not have", one["outages_removed"], cause)
        yield _spells(f"Where {one['name']} differs", one["spans"], what)
    rows = [
        [
            run["name"],
            _ENDS.get(one["source"], one["source"]),
            reason_text(one["reason"]),
            clock_text(time_of(summary["first_common_epoch"]) + one["first_s"]),
            str(one["count"]),
            " ".join(one["satellites"]),
        ]
        for run in runs
        for one in run["exclusions"] or ()
    ]
    yield Sheet("Exclusions", ["Run", "By the", "Because", "First, UTC", "Count", "Satellites"], rows)


def _spells(title: str, spells: list[dict[str, Any]], columns: Mapping[str, Callable[[Any], str]]) -> Sheet:
    shown = sorted(sorted(spells, key=lambda spell: -spell["epochs"])[:_SPANS_SHOWN], key=lambda one: one["from_s"])
    rows = [[*clock_times(one), f"{one['epochs']:,}", *(cell(one) for cell in columns.values())] for one in shown]
    caption = f"Only the longest {len(shown)} are shown. summary.json has up to {SPANS_LISTED}."
    return Sheet(title, ["From, UTC", "Until", "Epochs", *columns], rows, caption * (len(spells) > len(shown)))


def _of_campaigns(summary: dict[str, Any], names: list[str]) -> Iterator[Sheet]:
    runs, differences = summary["runs"], summary["differences"]
    header = ["Family", *names, *(f"Change, {name}" if len(names) > 2 else "Change" for name in names[1:])]
    for key, title in RATES.items():
        timed, rows = key.endswith("_s"), []
        for family in (*(() if timed else ["all"]), *runs[0]["families"]):
            own, changes = ([one["families"].get(family, one)[key] for one in group] for group in (runs, differences))
            if any(figure and figure.get("of", 1) for figure in own):
                rows.append([family, *(_limits(one, timed) for one in own), *(_limits(c, timed, "+") for c in changes)])
        limits = (
            f"Brackets hold confidence limits, each one-sided at {summary['confidence']:.0%}, where both are known."
        )
        yield Sheet(title, header, rows, f"{_MEANINGS[key]} {limits}")
    counts = {
        family: [run["families"].get(family, run)["misleading_epochs"] for run in runs]
        for family in ("all", *runs[0]["families"])
    }
    rows = [[family, *(f"{count:,}" for count in own)] for family, own in counts.items() if any(own)]
    yield Sheet("Misleading epochs", ["Family", *names], rows, "Those within the time to alert count too.")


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
    result.answer(findings(summary))
    for text in differences_text(summary):
        result.paragraph(text)
    result.bullets(summary["warnings"])
    result.left_out(left_out(summary))
    for sheet in tables:
        result.heading(sheet.title)
        result.table(sheet.header, sheet.rows, sheet.caption)
        if aligned and sheet is tables[0]:
            _add_plots(result, [run["name"] for run in summary["runs"]], aligned)
    return result


def _add_plots(page: Page, names: list[str], aligned: CommonEpochs) -> None:
    from gbas_analysis.replay.time_plots import TimePlots  # matplotlib is slow to import

    keys = ("available", "misleading", "satellites", "val_m", "lal_m", *(key for key, *_ in _PLOTS))
    timeline = Timeline()
    timeline.add(aligned.time_s, {key: np.stack([one[key] for one in aligned.epochs], 1, dtype=float) for key in keys})
    plots, numbers = TimePlots(timeline), [f"Run {number}" for number in range(1, len(names) + 1)]
    labels = [plain(f"{number}: {name[-24:]}") for number, name in zip(numbers, names, strict=True)]
    page.heading("Against time")
    key = " ".join(f"{number} is {name}." for number, name in zip(numbers, names, strict=True))
    page.figure(plots.service_of_runs(numbers), f"{key} Where a point stands for several epochs, it shows the worst.")
    for series, label, limit in _PLOTS:
        if np.isfinite(timeline.high(series)).any():
            caption = f"{label.removesuffix(', m')} of each run. What lies above the axis is drawn at its top."
            page.figure(plots.of_runs(series, labels if len(names) < 4 else numbers, label, limit), caption)
    page.figure(plots.counts_of_runs("satellites", numbers, "Satellites"), "The number of satellites used.")
