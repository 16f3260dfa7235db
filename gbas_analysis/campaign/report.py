"""A campaign's results as a page."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gbas_analysis.campaign.descriptions import DESCRIPTIONS
from gbas_analysis.campaign.detection import GRADIENTS_MM_KM, SPEEDS_M_S, WATCHED_S, Detection, konno_time_s
from gbas_analysis.campaign.families import FAMILIES
from gbas_analysis.campaign.findings import figures_text, findings, left_out, share_text
from gbas_analysis.campaign.outcome import ApproachOutcome, severity
from gbas_analysis.campaign.run import Campaign
from gbas_analysis.replay.wording import percent_text
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import BLUE, INK, MUTED, RED, SERIES, key_above, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_APPROACH_SPEED_M_S = 70.0


def _quantile(quantile: dict[str, Any]) -> str:
    """With its limits, where the sample is large enough to give both."""
    value, low, high = (quantile[key] for key in ("value", "low", "high"))
    limits = "" if low is None or high is None else f" ({low:.1f} to {high:.1f})"
    return f"{value:.1f}{limits}"


def page(campaign: Campaign) -> Page:
    summary, plan = campaign.summary, campaign.summary["plan"]
    report = Page(
        "Fault campaign",
        f"Seed {plan['seed']}; mode {plan['mode'] or 'drawn at random'}; reference receivers "
        f"{plan['receivers'] or 'drawn at random'}; fronts from Konno's threat space and from {plan['threat']}.",
    )
    report.answer(findings(summary))
    report.bullets(figures_text(summary))
    report.left_out(left_out(summary))
    report.heading("Integrity")
    report.paragraph(
        "Each approach flies an emulated aircraft to a runway, with the faults of one family. It fails if the service "
        "stays available for longer than the time to alert while the true error exceeds a protection level. The "
        "search alters the worst approaches to make them worse, and an approach counts once however many of its copies "
        "fail. Brackets hold confidence limits, each one-sided at 95%, where there are enough approaches to give them."
    )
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
    report.figure(
        _ratio_figure(campaign.by_family),
        "Each dot is one approach, at the available epoch where its error was the largest share of its VPL or LPL. "
        "A dot beyond the line misled.",
    )
    report.table(
        ("Family", "Failures", "Longest misleading spell, s", "Largest error / VPL", "Largest error / LPL",
         "Wrong fixes", "Switches of mode", "Last minute available"),
        [
            (name, share_text(one["failures"]), f"{one['time_to_alert_s']:g}", f"{one['max_vertical_ratio']:.2f}",
             f"{one['max_lateral_ratio']:.2f}", "{count} of {of}".format(**one["wrong_fixes"]), one["switches"],
             percent_text(one["available_on_final"]["count"] / one["approaches"]))
            for name, one in campaign.summary["families"].items()
        ],
        "Wrong fixes are of the approaches that fixed integers. "
        "A fix counts as wrong if the error then exceeds the fixed solution's fault-free level, whatever the cause. "
        "The last column is the share of approaches whose service was unbroken in the minute before landing.",
    )  # fmt: skip


def _time_to_detect(figures: dict[str, Any]) -> str:
    if figures["detection_median_s"]:
        return _quantile(figures["detection_median_s"])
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
            (name, share_text(one["missed_detections"]),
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
        ratio = np.array([severity(outcome)[1] for outcome in outcomes])
        spread = rng.uniform(-0.3, 0.3, len(ratio)) * min(1, len(ratio) / 20)
        axes.scatter(ratio, row + spread, 9, np.where(ratio > 1, RED, BLUE), linewidths=0)
    axes.axvline(1, color=RED, label="The error equals the level")
    axes.set_yticks(range(len(by_family)), by_family)
    axes.set(xlabel="Error / protection level", xlim=(0, None), ylim=(len(by_family) - 0.4, -0.6))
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
