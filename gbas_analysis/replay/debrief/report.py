"""The debrief's part of a replay's report: the plan view, and each approach."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gbas_analysis.replay.debrief.cutting import FlownApproach
from gbas_analysis.replay.debrief.outlines import outline_ecef_m, path_ends_ecef_m, title
from gbas_analysis.replay.debrief.record import MOST_PLOTTED, Debrief
from gbas_analysis.replay.wording import percent_text, span_text, time_text
from gbas_analysis.reports.page import NO_VALUE, Page
from gbas_analysis.reports.style import BLUE, GREEN, INK, MUTED, ORANGE, RED, key_above, length_axis, new_figure, plain
from gbas_core.approach import Approach
from gbas_core.arrays import Floats
from gbas_core.broadcast import Station
from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import WEEK_S
from gbas_core.reasons import REASON_BY_LABEL

_AT_DECISION = {
    "Vertical error, m": "vertical_error_m", "VPL, m": "vpl_m", "VAL, m": "val_m",
    "Lateral error, m": "lateral_error_m", "LPL, m": "lpl_m", "LAL, m": "lal_m",
}  # fmt: skip


def add_debrief(page: Page, debrief: Debrief) -> None:
    if debrief.station and np.isfinite(debrief.track[:, 0]).any():
        page.heading("Plan view")
        closer = title(debrief.approach) if debrief.approach else "the track"
        page.figure(_plan(debrief, debrief.station), f"From above: the whole field, and a closer look at {closer}.")
    if (approach := debrief.approach) is None:
        return
    page.heading("Approaches")
    for marked, figures in debrief.marks.items():
        page.paragraph(_mark_text(marked, figures["error_enu_m"]))
    if not debrief.listed:
        page.paragraph(f"The vehicle flew no approach to {title(approach)}: it never closed in along the path.")
        return
    numbered = list(enumerate(debrief.listed, 1))
    page.table(
        ("Approach", "Begun, UTC", "Duration, s", "Available", "Misleading epochs", "At the decision height"),
        ((number, *_overview(figures)) for number, figures in numbered),
    )
    if passed := [(number, one["at_decision_height"]) for number, one in numbered if one["at_decision_height"]]:
        page.table(
            (
                "Approach",
                "Left, m",
                "Beyond, m" if approach.glide_path_deg == 90 else "Above, m",
                *_AT_DECISION,
                "Integers",
            ),
            ((number, *_lengths(there), there["integers"]) for number, there in passed),
            f"Deviations from the path, errors and levels at the decision height, {approach.decided_at_m:g} m above "
            + ("the pad. The lateral error is the whole horizontal one." if approach.to_pad else "the threshold."),
        )
    for number, flown in enumerate(debrief.plotted, 1):
        page.heading(f"Approach {number}: {title(flown.approach)}", 3)
        span = span_text(flown.rows["time_s"][0], flown.rows["time_s"][-1])
        page.figure(
            _approach_plot(flown),
            f"{span}. Above: the height flown, and the computed position's deviation from the path. Below: errors, "
            "protection levels and alert limits. Dotted lines mark the decision height, and shading an outage.",
        )
    if len(debrief.listed) > MOST_PLOTTED:
        page.paragraph(f"Only the first {MOST_PLOTTED} are drawn. epochs.csv has the deviations of all.")


def _mark_text(approach: Approach, error_enu_m: list[float] | None) -> str:
    text = f"The levels include {approach.mark_accuracy_m:.2f} m for the error of the mark of {title(approach)}. "
    if error_enu_m is None:
        return text + "No truth trajectory covers the moment of marking, so the errors here leave that error out."
    return text + (
        "By the truth, it was marked with an error of {:+.2f} m east, {:+.2f} m north and {:+.2f} m up. The errors in "
        "this report are relative to the mark: the station's part of that error cancels, and the rest is included."
    ).format(*error_enu_m)


def _lengths(there: dict[str, Any]) -> list[str]:
    names = ("lateral_deviation_m", "vertical_deviation_m", *_AT_DECISION.values())
    return [
        NO_VALUE if there[name] is None else f"{there[name]:z.{3 if abs(there[name]) < 0.1 else 2}f}" for name in names
    ]


def _overview(figures: dict[str, Any]) -> list[object]:
    there, state = figures["at_decision_height"] or {}, "not passed"
    if there:
        state = "available" if there["available"] else f"unavailable: {REASON_BY_LABEL[there['reason']].text}"
    begun = time_text(figures["gps_week"] * WEEK_S + figures["tow_s"])[11:]
    misleading = None if figures["largest"]["vertical_error_m"] is None else figures["misleading"]
    return [begun, round(figures["duration_s"]), percent_text(figures["availability"]), misleading, state]


def _plan(debrief: Debrief, station: Station) -> Figure:
    def level(ecef_m: Floats) -> Floats:
        return to_enu_m(ecef_m, station.reference_ecef_m)[..., :2].T

    figure, (whole, close) = new_figure(1, 2, height_in=4.6)
    track_m, available = level(debrief.track[:, :3]), debrief.track[:, 3] > 0
    for axes in (whole, close):
        axes.plot(*np.where(available, track_m, np.nan), color=BLUE, linewidth=1.2, label="Available")
        axes.plot(*track_m[:, ~available], ".", color=RED, markersize=3, label="Unavailable")
        axes.plot(0, 0, "^", color=GREEN, markersize=9, label="Station")
        for approach in station.approaches:
            axes.fill(*level(outline_ecef_m(approach)), facecolor=f"{MUTED}55", edgecolor=INK, linewidth=1)
            axes.plot(*level(path_ends_ecef_m(approach)), "--", color=ORANGE, label="Path")
            at_m = level(np.array(approach.threshold_ecef_m))
            axes.plot(*at_m, "+", color=INK)
            axes.annotate(plain(title(approach)), at_m, (6, -16), textcoords="offset points", clip_on=True)
        axes.set(xlabel="East of the station, m", ylabel="North, m")
    whole.set_aspect("equal", "datalim")
    if flown := debrief.approach:
        ring_m = level(outline_ecef_m(flown))
        centre_m, reach_m = ring_m[:, :-1].mean(1), np.ptp(ring_m, axis=1).max() * (2 if flown.to_pad else 0.8)
    else:
        low_m, high_m = np.nanpercentile(track_m, (1, 99), axis=1)
        centre_m, reach_m = (low_m + high_m) / 2, max(0.6 * (high_m - low_m).max(), 1)
    close.set(xlim=centre_m[0] + reach_m * np.array([-1, 1]), ylim=centre_m[1] + reach_m * np.array([-1, 1]))
    close.set_aspect("equal")
    key_above(whole)
    return figure


def _approach_plot(flown: FlownApproach) -> Figure:
    approach, rows, decision = flown.approach, flown.rows, flown.decision_row()
    figure, ((profile, deviations), (vertical, lateral)) = new_figure(2, 2, height_in=5.6)
    top_m = max(np.nanmax(rows["above_threshold_m"]), approach.decided_at_m, approach.crossing_height_m)
    profile.plot(rows["to_threshold_m"], rows["above_threshold_m"], color=BLUE, label="Flown")
    path_m = (approach.path_distance_m(top_m), 0), (top_m, approach.crossing_height_m)
    profile.plot(*path_m, "--", color=ORANGE, label="Path")
    profile.axhline(approach.decided_at_m, color=INK, linestyle=":", linewidth=1)
    if approach.to_pad:
        profile.plot(approach.course_width_m * np.array([-1, 1]), (0, 0), color=MUTED, linewidth=4, label="Pad")
    profile.set(xlabel=f"Before the {'pad' if approach.to_pad else 'threshold'}, m", ylabel="Height, m")
    profile.invert_xaxis()

    elapsed_s = rows["time_s"] - rows["time_s"][0]
    deviations.plot(elapsed_s, rows["lateral_deviation_m"], color=BLUE, label="Left of the path")
    above = "Beyond it" if approach.glide_path_deg == 90 else "Above it"
    deviations.plot(elapsed_s, rows["vertical_deviation_m"], color=GREEN, label=above)
    deviations.set_ylabel("Deviation, m")
    for axes, axis, level, limit in ((vertical, "vertical", "vpl", "val"), (lateral, "lateral", "lpl", "lal")):
        if np.isfinite(rows[f"{axis}_error_m"]).any():
            axes.plot(elapsed_s, rows[f"{axis}_error_m"], color=INK, linewidth=1, label="Error")
        axes.plot(elapsed_s, rows[f"{level}_m"], color=BLUE, label=level.upper())
        axes.plot(elapsed_s, rows[f"{limit}_m"], "--", color=RED, label=limit.upper())
        axes.set_ylabel(f"{axis.capitalize()}, m")
        length_axis(axes, axes.get_ylim()[1], rows[f"{level}_m"])
    for axes in (deviations, vertical, lateral):
        outage = {"where": ~rows["available"], "transform": axes.get_xaxis_transform()}
        axes.fill_between(elapsed_s, 0, 1, color=RED, alpha=0.12, linewidth=0, **outage)
        axes.set_xlabel("Time, s")
        if decision is not None:
            axes.axvline(elapsed_s[decision], color=INK, linestyle=":", linewidth=1)
    for axes in figure.axes:
        key_above(axes)
    return figure
