"""The page for one site, and the page for a list or a grid."""

import numpy as np

from gbas_analysis.availability import maps
from gbas_analysis.availability.maths.engine import VAL_STEPS_M
from gbas_analysis.availability.places import Places
from gbas_analysis.availability.results import Summary, clock, exclusion_rows, limit, metres, percent, verdict
from gbas_analysis.availability.site_day import SiteDay
from gbas_analysis.availability.study import AvailabilityStudy, Columns
from gbas_analysis.replay.wording import percent_text
from gbas_analysis.reports.findings import Finding
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import BLUE, INK, MUTED, ORANGE, RED, SKY, new_figure

FLOOR = 1e-7  # of unavailability, in plots
WINDOW_HEADER = ("From", "To", "Largest VPL", "VAL needed", "Fewest in view")
PLACES_HEADER = ("Place", "Availability", "Smallest VAL", "Largest VPL", "Outage, min")
_MOST_ROWS = 100
_MODELS = {
    "konno-dfree": "DFree as Konno models it, with a VPL that bounds an ionosphere front",
    "konno-l5-dfree": "DFree on L5 as Konno models it, with a VPL that bounds an ionosphere front",
    "konno-ifree": "IFree as Konno models it",
    "konno-hybrid": "the smaller of DFree's and IFree's VPL, as Konno models them",
    "shively": "single-frequency smoothing as Shively models it",
    "testbed": "what this testbed's aircraft computes with the smoothed estimator, once settled",
}
_ASSUMPTIONS = {
    "outages": "table of satellite outage probabilities",
    "critical": "critical satellites (each needed to meet the VAL)",
    "ground": "reference receivers",
    "air": "aircraft's receiver",
    "distance": "distance from the station",
    "gradient": "steepest front",
}


def time_origin(study: AvailabilityStudy) -> str:
    return "after the almanac's reference time" if study.date_s is None else "UTC"


def window_rows(result: SiteDay) -> list[tuple[object, ...]]:
    return [
        (clock(one.start_h), clock(one.end_h), metres(one.max_vpl_m), metres(one.needed_val_m), one.fewest_sources)
        for one in result.windows
    ]


def weakest_rows(places: Places, columns: Columns, most: int) -> list[tuple[object, ...]]:
    return [
        (
            places.label(index),
            percent(columns["availability"][index]),
            limit(columns["smallest_val_m"][index]),
            metres(columns["max_vpl_m"][index]),
            f"{columns['outage_minutes'][index]:.0f}",
        )
        for index in np.argsort(columns["availability"], kind="stable")[:most].tolist()
    ]


def site_page(result: SiteDay, summary: Summary) -> Page:
    site = result.site
    page = _opening(f"Availability at {site.latitude_deg:.7g}, {site.longitude_deg:.7g}", summary)
    page.facts({
        "Availability": percent(summary["availability"]),
        "Smallest VAL for the target": limit(summary["smallest_val_m"]),
        "Largest VPL, all healthy": metres(summary["max_vpl_m"]),
        "Outage, all healthy": f"{summary['outage_minutes']:.0f} min",
    })  # fmt: skip
    page.heading("Through the day")
    _plot_day(page, result)
    page.heading("Windows to avoid")
    if result.windows:
        caption = (
            f"Times are {time_origin(result.study)}. Each window runs from the last good epoch to the next good one, "
        )
        caption += "so together they can be longer than the outage."
        page.table(WINDOW_HEADER, window_rows(result), caption)
    else:
        page.paragraph("None, while every satellite is healthy.")
    page.heading("Other alert limits")
    _plot_by_val(page, result)
    _add_exclusions(page, summary)
    _add_assumptions(page, summary)
    return page


def places_page(places: Places, columns: Columns, summary: Summary) -> Page:
    page = _opening(f"Availability at {len(places)} places", summary)
    page.facts({
        "Lowest": percent(summary["availability"]),
        "Median": percent(summary["median_availability"]),
        "Places that meet the target": percent_text(summary["share_meeting_target"]),
        "Places below 99%": percent_text(summary["share_below_99"]),
    })  # fmt: skip
    title = f"{summary['model']}, VAL {summary['val_m']:g} m"
    page.figure(maps.availability_map(places, columns["availability"], title), f"The day's availability. {maps.CREDIT}")
    page.heading("The weakest places")
    caption = (
        "The smallest VAL is the one that meets the target. VPL and outage are with every satellite healthy. "
        "availability.csv has all places."
    )
    page.table(PLACES_HEADER, weakest_rows(places, columns, _MOST_ROWS if places.names else 10), caption)
    if _add_exclusions(page, summary):
        add_exclusion_maps(page, places, columns)
    _add_assumptions(page, summary)
    return page


def add_exclusion_maps(page: Page, places: Places, columns: Columns) -> None:
    gained, lost = columns["advantaged"], columns["disadvantaged"]
    for counts, title, meaning in (
        (gained, "Advantaged", "DFree is unavailable after one exclusion, and IFree is available (Konno figure 12)."),
        (lost, "Disadvantaged", "DFree is still available after one exclusion, and IFree is not (Konno figure 13)."),
        (gained - lost, "Advantaged less disadvantaged", "What switching at once gains (Konno figure 14)."),
    ):
        page.figure(maps.count_map(places, counts, title), meaning)


def add_policy_table(page: Page, summary: Summary) -> None:
    page.table(
        ("Policy", "Still available"),
        [(policy, f"{share:.2%}") for policy, share in exclusion_rows(summary)],
        f"Of {summary['subgeometries']:,} ways in which the ionosphere monitor may exclude one healthy satellite: "
        f"only IFree is still available in {summary['advantaged']:,}, and only DFree in {summary['disadvantaged']:,}.",
    )


def _opening(title: str, summary: Summary) -> Page:
    page = Page(title, f"Model {summary['model']}: {_MODELS[summary['model'].split()[0]]}.")
    answer = Finding(*verdict(summary), "good" if summary["availability"] >= summary["target"] else "bad")
    page.answer([answer, *(Finding("Warning", warning, "warning") for warning in summary["warnings"])])
    page.paragraph(
        "This is a prediction from the satellites' orbits. Availability is the share of a day in which the VPL is "
        "within the VAL, allowing for the chance that satellites are out of service. It is rounded down, so that it "
        "never seems to meet a target that it misses."
    )
    page.left_out([
        "Equipment faults, interference, storms and the lateral limit are not counted: this is the availability of "
        "the geometry on a quiet day."
    ])  # fmt: skip
    return page


def _add_exclusions(page: Page, summary: Summary) -> bool:
    if hybrid := bool(exclusion_rows(summary)):
        page.heading("After an exclusion")
        page.paragraph(
            "When the ionosphere monitor excludes a satellite, DFree must do without it, while IFree can keep it. "
            "Each sky with one satellite excluded is a sub-geometry. The policy decides which mode the aircraft takes."
        )
        add_policy_table(page, summary)
    return hybrid


def _add_assumptions(page: Page, summary: Summary) -> None:
    page.heading("Assumptions")
    page.table(
        ("Assumption", "Value"),
        [
            *((_ASSUMPTIONS.get(name, name), value) for name, value in summary["assumptions"].items()),
            ("probability of the outages not listed, counted as unavailable", f"{summary['left_out_probability']:.2g}"),
        ],
    )


def _plot_day(page: Page, result: SiteDay) -> None:
    day, hours, val_m = result.day, result.hours, result.study.service.val_m
    figure, (levels, counts) = new_figure(2, height_in=5, sharex=True, height_ratios=(3, 1))
    finite_m = day.vpl_m[np.isfinite(day.vpl_m)]
    top_m = max(1.6 * val_m, 1.3 * float(np.percentile(finite_m, 95)) if len(finite_m) else 0)
    lines = [(result.one_out_vpl_m, SKY, "VPL if the most needed satellite fails")]
    if result.study.service.max_critical is not None:
        lines.append((day.needed_val_m, ORANGE, "VAL that the critical sources need"))
    for level_m, colour, label in (*lines, (day.vpl_m, BLUE, "VPL")):
        levels.plot(hours, np.minimum(level_m, 2 * top_m), color=colour, label=label, linewidth=1.2)
    levels.axhline(val_m, color=INK, linestyle="--", linewidth=1, label="VAL")
    for number, window in enumerate(result.windows):
        levels.axvspan(window.start_h, window.end_h, color=RED, alpha=0.2, lw=0, label=None if number else "avoid")
    levels.set(ylim=(0, top_m), ylabel="metres")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    counts.step(hours, day.sources, where="post", color=MUTED)
    counts.locator_params(axis="y", integer=True)
    counts.set(xlim=(0, 24), xticks=range(0, 25, 2), ylabel="in view", xlabel=f"hours {time_origin(result.study)}")
    page.figure(
        figure,
        "Above: the VPL with every satellite healthy, and after the worst loss of one. Shading marks the windows to "
        "avoid. Below: how many satellites, and any added ranging sources, are in view.",
    )


def _plot_by_val(page: Page, result: SiteDay) -> None:
    study, smallest_m = result.study, result.figures["smallest_val_m"]
    figure, axes = new_figure(height_in=3.2)
    axes.semilogy(VAL_STEPS_M, np.maximum(1 - result.day.by_val, FLOOR))
    axes.axhline(max(1 - study.target, FLOOR), color=MUTED, linestyle=":", label="target")
    axes.axvline(study.service.val_m, color=INK, linestyle="--", linewidth=1, label="VAL")
    axes.set(xlim=(0, min(1.5 * max(study.service.val_m, smallest_m), VAL_STEPS_M[-1])))
    axes.set(xlabel="vertical alert limit, m", ylabel="unavailability")
    axes.legend()
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    page.figure(
        figure,
        "The share of the day without service at each alert limit, satellite outages included. The target is met "
        "where the curve is below the dotted line.",
    )
