"""The debrief's part of a replay's report: each approach, and the plan view."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gbas_analysis.replay.debrief.cutting import FlownApproach
from gbas_analysis.replay.debrief.outlines import outline_ecef_m, path_ends_ecef_m, title
from gbas_analysis.replay.debrief.record import Debrief
from gbas_analysis.replay.debrief.wording import outcome_text, switches_text, touchdown_text
from gbas_analysis.replay.wording import clock_text, number_text, percent_text, span_text, time_of
from gbas_analysis.reports.page import NO_VALUE, Page
from gbas_analysis.reports.style import (
    BLUE,
    GREEN,
    INK,
    MODE_COLOURS,
    MODE_NAMES,
    MUTED,
    ORANGE,
    RED,
    key_above,
    length_axis,
    new_figure,
    plain,
)
from gbas_core.approach import Approach
from gbas_core.arrays import Floats
from gbas_core.broadcast import Station
from gbas_core.geodesy import azimuth_elevation_rad, enu_axes, to_enu_m
from gbas_core.reasons import REASON_BY_LABEL
from gbas_core.signals import MODES

_AT_DECISION = {
    "Vertical error, m": "vertical_error_m", "VPL, m": "vpl_m", "VAL, m": "val_m",
    "Lateral error, m": "lateral_error_m", "LPL, m": "lpl_m", "LAL, m": "lal_m",
}  # fmt: skip
_FINAL_HEIGHTS = 2  # the deviations' axis fits the flight below this many decision heights
_GAP_STEPS = 5  # a step this many times the usual one breaks the track


def add_approaches(page: Page, debrief: Debrief) -> None:
    if (approach := debrief.approach) is None:
        return
    page.heading("Approaches")
    if not debrief.listed:
        page.paragraph(f"The vehicle flew no approach to {title(approach)}: it never closed in along the path.")
    else:
        _add_tables(page, approach, list(enumerate(debrief.listed, 1)))
    for marked, figures in debrief.marks.items():
        page.paragraph(_mark_text(marked, figures["error_enu_m"]))
    for number, (flown, figures) in enumerate(zip(debrief.plotted, debrief.listed, strict=False), 1):
        page.heading(f"Approach {number}: {title(flown.approach)}", 3)
        page.paragraph(outcome_text(number, figures))
        span = span_text(flown.rows["time_s"][0], flown.rows["time_s"][-1])
        page.figure(
            _approach_plot(flown),
            f"{span}. Above: the height flown, and the computed position's deviation from the path, at the scale of "
            "the final descent and with the mode as a strip at the top. Below: errors, protection levels and alert "
            "limits. Dotted lines mark the decision height, and shading marks an outage.",
        )


def add_plan(page: Page, debrief: Debrief) -> None:
    if debrief.station and np.isfinite(debrief.track[:, 0]).any():
        page.heading("Plan view")
        closer = title(debrief.approach) if debrief.approach else "the track"
        page.figure(_plan(debrief, debrief.station), f"From above: the whole field, and a closer look at {closer}.")


def _add_tables(page: Page, approach: Approach, numbered: list[tuple[int, dict[str, Any]]]) -> None:
    page.table(
        ("Approach", "Landing allowed", "Touched down", "Begun, UTC", "Available", "Misleading epochs", "Mode"),
        ((number, *_overview(figures)) for number, figures in numbered),
        "A landing is allowed if the service is available at every epoch from the decision height to the ground. The "
        "touchdown is where the antenna was when it stopped descending.",
    )
    if not (passed := [(number, one["at_decision_height"]) for number, one in numbered if one["at_decision_height"]]):
        return
    vertical = approach.glide_path_deg == 90
    course_rad, _ = azimuth_elevation_rad(enu_axes(approach.threshold_ecef_m) @ approach.axes[0])
    page.table(
        ("Approach", "Left, m", "Beyond, m" if vertical else "Above, m", *_AT_DECISION, "Integers"),
        ((number, *_lengths(there), there["integers"]) for number, there in passed),
        f"Deviations from the path, errors and levels at the decision height, {approach.decided_at_m:g} m above "
        + ("the pad. The lateral error is the whole horizontal one. " if approach.to_pad else "the threshold. ")
        + f"Left is as seen along the approach's course of {round(float(np.degrees(course_rad))) % 360} degrees true"
        + (", and beyond is past the pad's centre in that direction." if vertical else "."),
    )


def _mark_text(approach: Approach, error_enu_m: list[float] | None) -> str:
    text = f"The levels include {approach.mark_accuracy_m:.2f} m for the error of the mark of {title(approach)}. "
    if error_enu_m is None:
        return text + "No truth trajectory covers the moment of marking, so the errors here leave that error out."
    east, north, up = (f"{part_m:+z.2f} m" for part_m in error_enu_m)
    return text + (
        f"By the truth, it was marked with an error of {east} east, {north} north and {up} up. The errors in "
        "this report are relative to the mark: the station's part of that error cancels, and the rest is included."
    )


def _lengths(there: dict[str, Any]) -> list[str]:
    names = ("lateral_deviation_m", "vertical_deviation_m", *_AT_DECISION.values())
    return [NO_VALUE if there[name] is None else number_text(there[name]) for name in names]


def _overview(figures: dict[str, Any]) -> list[object]:
    allowed = "yes" if figures["allowed"] else "not attempted"
    if refusal := figures["refused"]:
        allowed = f"no: {REASON_BY_LABEL[refusal['reason']].text}"
    return [
        allowed,
        touchdown_text(figures) or "not seen",
        clock_text(time_of(figures)),
        percent_text(figures["availability"]),
        "not checked" if figures["largest"]["vertical_error_m"] is None else figures["misleading"],
        switches_text(figures),
    ]


def _plan(debrief: Debrief, station: Station) -> Figure:
    def level(ecef_m: Floats) -> Floats:
        return to_enu_m(ecef_m, station.reference_ecef_m)[..., :2].T

    figure, (whole, close) = new_figure(1, 2, height_in=4.6)
    steps_s = np.abs(np.diff(debrief.track[:, 4], append=debrief.track[-1, 4]))
    gaps = np.flatnonzero(steps_s > _GAP_STEPS * np.median(steps_s)) + 1
    track = np.insert(debrief.track, gaps, np.nan, axis=0)
    track_m, available = level(track[:, :3]), track[:, 3] > 0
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
    deviations.plot(elapsed_s, rows["lateral_deviation_m"], color=BLUE, label="Left")
    above = "Beyond" if approach.glide_path_deg == 90 else "Above"
    deviations.plot(elapsed_s, rows["vertical_deviation_m"], color=GREEN, label=above)
    before_flare = approach.to_pad | (rows["to_threshold_m"] > 0)
    final = rows[before_flare & (rows["above_threshold_m"] < _FINAL_HEIGHTS * approach.decided_at_m)]
    if len(final):
        largest_m = max(np.abs(final[f"{axis}_deviation_m"]).max() for axis in ("lateral", "vertical"))
        deviations.set_ylim(-1.5 * largest_m - 0.01, 1.5 * largest_m + 0.01)
    deviations.set_ylabel("Deviation, m")
    for axes, axis, level, limit in ((vertical, "vertical", "vpl", "val"), (lateral, "lateral", "lpl", "lal")):
        if np.isfinite(rows[f"{axis}_error_m"]).any():
            axes.plot(elapsed_s, rows[f"{axis}_error_m"], color=INK, linewidth=1, label="Error")
        axes.plot(elapsed_s, rows[f"{level}_m"], color=BLUE, label=level.upper())
        axes.plot(elapsed_s, rows[f"{limit}_m"], "--", color=RED, label=limit.upper())
        axes.set_ylabel(f"{axis.capitalize()}, m")
        length_axis(axes, axes.get_ylim()[1], rows[f"{level}_m"])
    solved = np.isfinite(rows["above_threshold_m"])
    for index in np.unique(rows["mode"][solved]).tolist():
        held, mode = solved & (rows["mode"] == index), MODES[index]
        strip = {"color": MODE_COLOURS[mode], "label": MODE_NAMES[mode], "transform": deviations.get_xaxis_transform()}
        deviations.fill_between(elapsed_s, 0.95, 1, where=held | np.append(False, held[:-1]), linewidth=0, **strip)
    for axes in (deviations, vertical, lateral):
        outage = {"where": ~rows["available"], "transform": axes.get_xaxis_transform()}
        axes.fill_between(elapsed_s, 0, 1, color=RED, alpha=0.12, linewidth=0, **outage)
        axes.set_xlabel("Time, s")
        if decision is not None:
            axes.axvline(elapsed_s[decision], color=INK, linestyle=":", linewidth=1)
    for axes in figure.axes:
        key_above(axes)
    return figure
