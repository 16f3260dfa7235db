"""A campaign's results in words, as a page and as plots."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gbas_analysis.campaign.descriptions import DESCRIPTIONS
from gbas_analysis.campaign.detection import GRADIENTS_MM_KM, SPEEDS_M_S, WATCHED_S, Detection, konno_time_s
from gbas_analysis.campaign.families import FAMILIES
from gbas_analysis.campaign.outcome import TIME_TO_ALERT_S, ApproachOutcome
from gbas_analysis.campaign.run import Campaign
from gbas_analysis.replay.wording import percent_text
from gbas_analysis.reports.page import NO_VALUE, Page, Tone
from gbas_analysis.reports.style import BLUE, INK, MUTED, RED, SERIES, key_above, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_APPROACH_SPEED_M_S = 70.0


def _share(share: dict[str, Any] | None) -> str:
    if not share or not share["of"]:
        return NO_VALUE
    low = f"{100 * share['low']:.3g} to" if share["count"] else "under"
    return f"{share['count']:,} of {share['of']:,} ({low} {100 * share['high']:.3g}%)"


def _quantile(quantile: dict[str, Any], decimals: int) -> str:
    """With its limits, where the sample is large enough to give both."""
    value, low, high = (quantile[key] for key in ("value", "low", "high"))
    limits = "" if low is None or high is None else f" ({low:.{decimals}f} to {high:.{decimals}f})"
    return f"{value:.{decimals}f}{limits}"


def _searched(summary: dict[str, Any], key: str) -> int:
    return (summary["search"] or {}).get(key, 0)


def failures(summary: dict[str, Any]) -> int:
    return summary["failures"]["count"] + _searched(summary, "failures")


def headline(summary: dict[str, Any]) -> str:
    drawn, searched = summary["approaches"], _searched(summary, "approaches")
    parts = f" ({drawn:,} drawn at random, {searched:,} from a search for the worst)" if searched else ""
    return (
        f"{failures(summary) or 'None'} of {drawn + searched:,} approaches{parts} misled for longer than the "
        f"{TIME_TO_ALERT_S:g} s time to alert."
    )


def _tone(summary: dict[str, Any]) -> Tone:
    if failures(summary):
        return "bad"
    briefly = summary["misleading_epochs"] + _searched(summary, "misleading_epochs")
    wrong_fixes = summary["wrong_fixes"]["count"] + _searched(summary, "wrong_fixes")
    return (
        "warning"
        if briefly or wrong_fixes or summary["plugins"]["failed"] or not summary["available_epochs"]
        else "good"
    )


def _largest_errors(figures: dict[str, Any]) -> str:
    return f"{figures['max_vertical_ratio']:.2f} of the VPL and {figures['max_lateral_ratio']:.2f} of the LPL"


def findings(summary: dict[str, Any]) -> list[str]:
    protections = {"iono_bound": "VPL_iono, the bound on a front,", "consistency_check": "The consistency check"}
    lines = [f"{name} was turned off." for key, name in protections.items() if not summary["plan"][key]]
    plugins = summary["plugins"]
    if plugins["failed"]:
        lines.append(f"A plug-in failed in {plugins['failed']} approaches. The first: {plugins['first_failure']}")
    lines += [f"Approaches in which the plug-in {name} acted: {count}." for name, count in plugins["decided"].items()]
    spell = f" The longest spell was {summary['time_to_alert_s']:g} s." if summary["misleading_epochs"] else ""
    lines += [
        f"Failures among the drawn approaches: {_share(summary['failures'])}.",
        f"Their misleading epochs: {summary['misleading_epochs']:,} of {summary['available_epochs']:,} available "
        f"({summary['epochs']:,} in all).{spell}",
        f"Their largest errors while available: {_largest_errors(summary)}.",
        f"Approaches with a switch of mode: {_share(summary['switched'])}.",
    ]
    if summary["fixed"]["count"]:
        lines.append(
            f"Wrong fixes among the approaches that fixed integers: {_share(summary['wrong_fixes'])}. The largest "
            f"residual of a fixed ambiguity was {summary['max_fixed_residual_sigmas']:.1f} times its sigma."
        )
    if hours := summary["fault_free_hours"]:
        others = summary["approaches"] - summary["false_alarms"]["of"]
        lines.append(
            f"Approaches with a false alarm, an exclusion before any fault: {_share(summary['false_alarms'])}, "
            f"in {hours:.1f} fault-free hours."
            + (f" The other {others:,} had a front or a fault from their start." if others else "")
        )
    if found := summary["search"]:
        lines.append(
            f"The search flew {found['approaches']:,} more. Failures: {found['failures']:,}. Misleading epochs: "
            f"{found['misleading_epochs']:,}. Wrong fixes: {found['wrong_fixes']:,}. "
            f"Largest errors: {_largest_errors(found)}."
        )
    return lines


def page(campaign: Campaign) -> Page:
    summary, plan = campaign.summary, campaign.summary["plan"]
    report = Page(
        "Fault campaign",
        f"Seed {plan['seed']}; mode {plan['mode'] or 'drawn at random'}; reference receivers "
        f"{plan['receivers'] or 'drawn at random'}; fronts from Konno's threat space and from {plan['threat']}.",
    )
    detail = "Emulated evidence: it cannot reach a risk of 1e-9, and knows only the faults that the emulator has."
    report.verdict(headline(summary), detail, _tone(summary))
    report.paragraph(
        "Each approach flies an emulated aircraft to a runway, with the faults of one family. It fails if the service "
        "stays available for longer than the time to alert while the true error exceeds a protection level. The "
        "search alters the worst approaches to make them worse. Brackets hold confidence limits, each one-sided at "
        "95%, where there are enough approaches to give them."
    )
    report.bullets(findings(summary))
    _add_integrity(report, campaign)
    _add_detection(report, summary)
    report.heading("The families")
    report.table(
        ("Family", "What happens"),
        [(name, DESCRIPTIONS[name]) for name in summary["families"]],
        "Each family's worst approach is in cases/worst-FAMILY.toml, which gbas emulate runs again.",
    )
    return report


def _add_integrity(report: Page, campaign: Campaign) -> None:
    report.heading("Integrity")
    report.figure(
        _ratio_figure(campaign.by_family),
        "Each dot is one approach, at the available epoch where its vertical error was the largest share of its VPL. "
        "A dot beyond the line misled.",
    )
    report.table(
        ("Family", "Failures", "Longest misleading spell, s", "Largest error / VPL", "Its 99th percentile",
         "Fixed", "Wrong fixes", "Switches of mode", "Last minute available"),
        [
            (name, _share(one["failures"]), f"{one['time_to_alert_s']:g}", f"{one['max_vertical_ratio']:.2f}",
             _quantile(one["vertical_ratio_p99"], 2), one["fixed"]["count"], one["wrong_fixes"]["count"],
             one["switches"], percent_text(one["available_on_final"]["count"] / one["approaches"]))
            for name, one in campaign.summary["families"].items()
        ],
        "A fix counts as wrong if the error then exceeds the fixed solution's fault-free level, whatever the cause. "
        "The last column is the share of approaches whose service was unbroken in the minute before landing.",
    )  # fmt: skip


def _time_to_detect(figures: dict[str, Any]) -> str:
    if figures["detection_median_s"]:
        return _quantile(figures["detection_median_s"], 1)
    missed = figures["missed_detections"]
    return "none detected" if missed["count"] == missed["of"] else "not timed"


def _add_detection(report: Page, summary: dict[str, Any]) -> None:
    watched = {name: one for name, one in summary["families"].items() if "missed_detections" in one}
    if not watched:
        return
    report.heading("Detection")
    caption = "A fault is missed when nothing is excluded for it. Many are too small to see: the VPL must bound those."
    if any(FAMILIES[name].threat == "front" for name in watched):
        caption += " Fronts and storms are not timed, since they build up with no one moment of onset."
    report.table(
        ("Family", "Missed detections", "Largest error / VPL when missed", "Median time to detect, s"),
        [
            (name, _share(one["missed_detections"]),
             "none missed" if one["max_missed_ratio"] is None else f"{one['max_missed_ratio']:.2f}",
             _time_to_detect(one))
            for name, one in watched.items()
        ],
        caption,
    )  # fmt: skip
    if summary["detection"]:
        report.figure(
            detection_figure(summary["detection"]),
            "A separate trial times the station's monitor on fronts whose edge arrives at a known moment. Above: its "
            "time to detect (dots), and the time that Konno's eq. 10 and 11 predict (lines). Below: which fronts it "
            f"saw within {WATCHED_S:g} s, and the gentlest that it should see (line; his fig. 4).",
        )


def _ratio_figure(by_family: dict[str, list[ApproachOutcome]]) -> "Figure":
    figure, axes = new_figure(height_in=1.0 + 0.2 * len(by_family))
    figure.set_figwidth(4.8)  # so that a phone shows the dots and the limit together
    rng = np.random.default_rng(0)
    for row, outcomes in enumerate(by_family.values()):
        ratio = np.array([outcome["vertical_ratio"] for outcome in outcomes])
        spread = rng.uniform(-0.3, 0.3, len(ratio)) * min(1, len(ratio) / 20)
        axes.scatter(ratio, row + spread, 9, np.where(ratio > 1, RED, BLUE), linewidths=0)
    axes.axvline(1, color=RED, label="The error equals the VPL")
    axes.set_yticks(range(len(by_family)), by_family)
    axes.set(xlabel="Vertical error / VPL", xlim=(0, None), ylim=(len(by_family) - 0.4, -0.6))
    key_above(axes)
    return figure


def detection_figure(points: list[Detection]) -> "Figure":
    figure, grid = new_figure(2, 2, height_in=6.6, sharex=True, sharey="row")
    speed_m_s = np.geomspace(0.8 * SPEEDS_M_S[0], 1.2 * SPEEDS_M_S[-1], 2000)
    for (times, limits), first in zip(grid.T, points[:2], strict=True):
        threshold_m_s = first["threshold_m_s"]
        mine = [point for point in points if point["elevation_deg"] == first["elevation_deg"]]
        seen = [point for point in mine if point["detected_s"] is not None]
        for gradient, colour in zip(GRADIENTS_MM_KM, SERIES, strict=False):
            dots = [(one["speed_m_s"], one["detected_s"]) for one in seen if one["gradient_mm_km"] == gradient]
            times.plot(speed_m_s, konno_time_s(gradient, speed_m_s, threshold_m_s), color=colour, linewidth=1)
            times.plot(*np.array(dots, float).reshape(-1, 2).T, "o", color=colour, label=f"{gradient} mm/km")
        times.set(xscale="log", yscale="log", ylim=(0.5, WATCHED_S))
        times.set_title(
            f"Elevation {first['elevation_deg']:.0f}\N{DEGREE SIGN}, threshold {threshold_m_s * 1e3:.1f} mm/s"
        )
        limits.plot(speed_m_s, threshold_m_s * 1e6 / speed_m_s, color=INK, linewidth=1, label="Konno eq. 11")
        unseen = [point for point in mine if point["detected_s"] is None]
        for group, marker, colour, label in ((seen, "o", BLUE, "seen"), (unseen, "x", RED, "not seen")):
            x, y = [one["speed_m_s"] for one in group], [one["gradient_mm_km"] for one in group]
            limits.plot(x, y, marker, color=colour, label=label)
        limits.set(ylim=(0, 540), xlabel="Front's speed past the pierce point, m/s")
        limits.set_xticks(SPEEDS_M_S, map(str, SPEEDS_M_S))
        for axes in (times, limits):
            axes.axvline(_APPROACH_SPEED_M_S, color=MUTED, linestyle=":")
        times.text(0.96 * _APPROACH_SPEED_M_S, 0.56, "Konno's approach speed", color=MUTED, ha="right")
    grid[0, 0].set_yticks((1, 2, 5, 10, 20, 50, 100), ("1", "2", "5", "10", "20", "50", "100"))
    grid[0, 0].set_ylabel("Time to detect, s")
    grid[1, 0].set_ylabel("Gradient, mm/km")
    grid[0, 0].legend(loc="center left")
    grid[1, 0].legend(loc="upper right", ncols=3)
    return figure
