"""A pair's gradients in words and plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gbas_analysis.evaluate.gradients.measure import Gradient, Measured
from gbas_analysis.evaluate.gradients.results import (
    SIGNIFICANT_SIGMAS,
    gradients_of,
    least_mm_km,
    summarise,
    threats_mm_km,
)
from gbas_analysis.replay.wording import count_text
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import BLUE, INK, MUTED, RED, key_above, new_figure
from gbas_core.protection import MAX_GRADIENT_M_PER_M

_THREATS = {"lee": "Lee's model", "konno": "Konno's 400 mm/km", "record": "the record of 850 mm/km"}
_MOST_DOTS = 3000


def finding(figures: dict[str, Any]) -> str:
    if figures["status"] == "no_arcs":
        return (
            "No gradient was measured. That needs three satellites of one constellation with two bands at both "
            "stations, at the same epochs and unbroken for two minutes."
        )
    slips = f"{count_text(figures['slips'], 'cycle slip')} found and left out."
    if figures["status"] == "too_short":
        return (
            f"At {figures['distance_m']:,.0f} m the pair is too short to measure a gradient. The delay's "
            f"difference has a sigma of {figures['delay_sigma_m']:.3f} m, and Konno's steepest front would make only "
            f"{MAX_GRADIENT_M_PER_M * figures['distance_m']:.3f} m. {slips}"
        )
    if not (row := figures["steepest"]):
        return f"No gradient stands out from a sigma of {figures['median_sigma_mm_km']:.0f} mm/km. {slips}"
    beyond = [name for key, name in _THREATS.items() if figures["beyond"][key]]
    threats = f"Gradients clearly exceed {' and '.join(beyond)}." if beyond else "None clearly exceeds a threat model."
    return (
        f"The steepest gradient is {abs(row['gradient_mm_km']):.0f} mm/km with a sigma of {row['sigma_mm_km']:.0f}, on "
        f"{row['satellite']} at {row['elevation_deg']:.0f} degrees of elevation. {threats} {slips}"
    )


def add_gradients(page: Page, pair: str, parts: Sequence[Measured]) -> None:
    page.heading(f"{pair}: ionospheric gradients")
    page.paragraph(finding(summarise(pair, parts)))
    if not (rows := gradients_of(parts)):
        return
    significant, quiet = ([row for row in rows if (least_mm_km(row) > 0) == wanted] for wanted in (True, False))
    significant = sorted(significant, key=lambda row: -abs(row["gradient_mm_km"]))[:_MOST_DOTS]
    quiet = quiet[:: 1 + len(quiet) // _MOST_DOTS]
    page.figure(
        _by_elevation(significant, quiet),
        "Slant gradients on L1 along the baseline, beside the threat models. A gradient is significant beyond "
        f"{SIGNIFICANT_SIGMAS:g} sigmas, and the bars are one sigma. gradients.csv has every value.",
    )
    page.figure(_by_time_and_place(significant, quiet), "When they were seen, and where the signals pierced the shell.")


def _column(rows: Sequence[Gradient], name: str) -> Any:
    return np.array([dict(row)[name] for row in rows], float)


def _by_elevation(significant: Sequence[Gradient], quiet: Sequence[Gradient]) -> Figure:
    figure, axes = new_figure(height_in=3.6)
    for rows, colour, label in ((quiet, MUTED, "Within the uncertainty"), (significant, BLUE, "Significant")):
        if rows:
            place = _column(rows, "elevation_deg"), np.abs(_column(rows, "gradient_mm_km"))
            axes.errorbar(*place, _column(rows, "sigma_mm_km"), fmt="none", color=colour, linewidth=0.5, alpha=0.25)
            axes.plot(*place, ".", color=colour, label=label)
    elevation_deg = np.arange(91.0)
    for (key, limit), colour, style in zip(
        threats_mm_km(elevation_deg).items(), (INK, INK, RED), ("--", "-", "-"), strict=True
    ):
        axes.plot(elevation_deg, limit, style, color=colour, linewidth=1, label=_THREATS[key].capitalize())
    axes.set(xlim=(0, 90), ylim=(0, None), xlabel="Elevation, degrees", ylabel="Gradient, mm/km")
    key_above(axes)
    return figure


def _by_time_and_place(significant: Sequence[Gradient], quiet: Sequence[Gradient]) -> Figure:
    figure, (when, where) = new_figure(1, 2, height_in=3.2)
    first = min([*significant, *quiet], key=lambda row: row["time_s"])
    for rows, colour in ((quiet, MUTED), (significant, BLUE)):
        when.plot((_column(rows, "time_s") - first["time_s"]) / 60, _column(rows, "gradient_mm_km"), ".", color=colour)
        east_deg = (_column(rows, "pierce_longitude_deg") - first["pierce_longitude_deg"] + 180) % 360 - 180
        where.plot(first["pierce_longitude_deg"] + east_deg, _column(rows, "pierce_latitude_deg"), ".", color=colour)
    when.set(xlabel="Minutes from the start", ylabel="Gradient, mm/km")
    where.set(xlabel="Longitude, degrees", ylabel="Latitude, degrees")
    return figure
