"""A screened day as figures, a CSV file and a page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbas_analysis.replay.wording import metres_text
from gbas_analysis.reports.findings import Finding
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import BLUE, GREEN, MUTED, ORANGE, RED, new_figure
from gbas_analysis.screening.day import BEYOND_DECISION_M, MOST_OUT, InflatedService, ScreenedDay, ScreeningStudy
from gbas_core.arrays import Floats
from gbas_core.screening.range_errors import RELATIVE_SPEEDS_M_S, range_errors
from gbas_core.screening.rules import ALMANAC_MARGIN, with_almanac_margin
from gbas_core.screening.subsets import NOMINAL_SIGMA_VIG_M_PER_M

SUMMARY_VERSION = 1
AVAILABILITY_HEADER = ["Inflation", "All healthy", *(f"{out} out" for out in range(1, MOST_OUT + 1))]


_PURPOSE = (
    "A single-frequency (SFCS) aircraft cannot see an ionosphere front, and its VPL does not bound one. The station "
    "protects it by broadcasting larger sigmas, which raise its VPL. The aircraft may be using any subset of four or "
    "more of the satellites in view. A subset is usable if the aircraft would be available with it, and unsafe if it "
    "is usable while its MIEV, the largest vertical error that a front could cause unseen, is above the tolerable "
    "error. Screening inflates the sigmas until no subset is unsafe, by the method of Lee et al. (2006)."
)


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(values))


def _outcomes(day: ScreenedDay) -> dict[str, InflatedService]:
    return {"uninflated": day.uninflated, "fixed": day.fixed, "by_epoch": day.by_epoch}


def summary(day: ScreenedDay) -> dict[str, Any]:
    """Infinity, which JSON shows as null, stands for no service."""
    study, found = day.study, day.inflation
    return {
        "version": SUMMARY_VERSION,
        "i_vig": round(found.fixed, 3),
        "max_vpl_m": round(_largest(day.fixed.vpl_m), 3),
        "unsafe_subsets_left": day.after.unsafe_subsets,
        "unsafe_subsets_uninflated": day.before.unsafe_subsets,
        "sigma_vig_mm_km": round(found.fixed * NOMINAL_SIGMA_VIG_M_PER_M * 1e6, 1),
        "i_pr_gnd": study.rules.ground_inflation,
        "max_vpl_uninflated_m": round(_largest(day.uninflated.vpl_m), 3),
        "max_miev_m": round(_largest(day.fixed.miev_m), 3),
        "epochs": study.epochs,
        "epochs_without_service": int(np.isinf(found.by_epoch).sum()),
        "places": [
            {
                "distance_km": place.encounter.distance_m / 1e3,
                "val_m": round(place.val_m, 2),
                "tolerable_error_m": round(place.tolerable_m, 2),
                "i_vig": round(float(factors.max()), 3),
            }
            for place, factors in zip(study.places, found.by_place.T, strict=True)
        ],
        "availability_by_satellites_out": {
            name: np.round(outcome.availability, 5).tolist() for name, outcome in _outcomes(day).items()
        },
        "site": [study.latitude_deg, study.longitude_deg],
        "distance_km": study.distance_m / 1e3,
        "heading_deg": study.heading_deg,
        "almanac": study.almanac.name,
        "threat_model": study.rules.threat.name,
    }


def csv_text(day: ScreenedDay) -> str:
    columns = {
        "hour": day.study.hours,
        "satellites": day.satellites,
        "i_vig": day.inflation.by_epoch,
        "vpl_uninflated_m": day.uninflated.vpl_m,
        "vpl_inflated_m": day.fixed.vpl_m,
        "miev_all_in_view_m": day.fixed.miev_m,
        "worst_miev_uninflated_m": day.before.worst_miev_m,
        "worst_miev_inflated_m": day.after.worst_miev_m,
    }
    rows = ([f"{value:.5g}" if np.isfinite(value) else "" for value in row] for row in np.array([*columns.values()]).T)
    return "".join(",".join(row) + "\n" for row in (list(columns), *rows))


def verdict(day: ScreenedDay) -> str:
    factor, ground = day.inflation.fixed, day.study.rules.ground_inflation
    if np.isinf(factor):
        return (
            f"No fixed sigma_vig up to {day.study.rules.max_sigma_vig_m_per_m * 1e6:g} mm/km is enough. Screened epoch "
            f"by epoch, {np.isinf(day.inflation.by_epoch).sum()} of {day.study.epochs} have no SFCS service."
        )
    sigma_vig = f"{summary(day)['sigma_vig_mm_km']:g} mm/km"
    first = f"Inflate sigma_vig by {factor:.4g}, to {sigma_vig}" if factor > 1 else f"Keep sigma_vig at {sigma_vig}"
    return f"{first}, and {f'inflate sigma_pr_gnd by {ground:g}' if ground > 1 else 'leave sigma_pr_gnd as it is'}."


def findings(day: ScreenedDay, older_factors: Sequence[float] = ()) -> list[str]:
    """`older_factors` are those of earlier almanacs, for the margin."""
    before = f"Unsafe subsets, counted over the day and the approach: {day.before.unsafe_subsets:,} without inflation"
    if np.isinf(day.inflation.fixed):
        return [f"{before}."]
    lines = [f"{before}, {day.after.unsafe_subsets:,} left."]
    if day.before.unsafe_subsets and day.inflation.fixed == 1:
        lines.append("The inflation of sigma_pr_gnd removes them by itself, so the factor on sigma_vig is 1.")
    with_margin = with_almanac_margin([*older_factors, day.inflation.fixed])
    rule = f"{ALMANAC_MARGIN:g} times this almanac's" + ", or an older almanac's if larger" * bool(older_factors)
    lines.append(
        f"With Lee's margin for a changing constellation, the factor on sigma_vig is {with_margin:.2f}: {rule}."
        if np.isfinite(with_margin)
        else "With an older almanac no factor is enough, so Lee's margin for a changing constellation cannot be met."
    )
    return lines


def caution(study: ScreeningStudy) -> tuple[str, str]:
    """A headline, and what goes with it."""
    place = study.decision
    return (
        f"Screening bounds a front's vertical error by {place.tolerable_m:.3g} m at the decision height.",
        "That is the tolerable error, and it holds for fronts within the threat model. The error can exceed the VPL "
        f"and the {place.val_m:.3g} m alert limit. For a VPL that bounds a front, use DFree or IFree.",
    )


def availability_rows(day: ScreenedDay) -> list[list[str]]:
    names = ("None (unsafe)" if day.before.unsafe_subsets else "None", "Fixed for the day", "Epoch by epoch")
    return [
        [name, *(f"{share:.3%}" for share in outcome.availability)]
        for name, outcome in zip(names, _outcomes(day).values(), strict=True)
    ]


def day_page(day: ScreenedDay, older_factors: Sequence[float] = ()) -> Page:
    study, figures = day.study, summary(day)
    page = Page(
        "Geometry screening",
        f"{study.latitude_deg:g}, {study.longitude_deg:g}; decision height {study.distance_m / 1e3:g} km from the "
        f"station; heading {study.heading_deg:g}\N{DEGREE SIGN}; {study.almanac.name}; "
        f"threat model {study.rules.threat.name}",
    )
    safe = np.isfinite(day.inflation.fixed) and not day.after.unsafe_subsets
    answer = Finding(verdict(day), " ".join(findings(day, older_factors)), "good" if safe else "bad")
    page.answer([answer, Finding(*caution(study), "warning")])
    page.paragraph(_PURPOSE)
    page.left_out([
        f"Only this almanac's sky at {study.epochs} epochs of one day is screened, for one heading. Fronts beyond the "
        "threat model and lateral errors are not covered."
    ])  # fmt: skip
    page.heading("At the decision height, with all satellites in view")
    page.facts({
        "Largest VPL, uninflated": metres_text(figures["max_vpl_uninflated_m"]),
        "Largest VPL, inflated": metres_text(figures["max_vpl_m"]) or "no service",
        "Largest MIEV, inflated": metres_text(figures["max_miev_m"]) or "no service",
    })  # fmt: skip
    page.heading("Along the approach and through the day")
    add_day(page, day)
    return page


def _place_name(beyond_m: float) -> str:
    return f"{abs(beyond_m) / 1e3:g} km {'before' if beyond_m > 0 else 'after'}" if beyond_m else "Decision height"


def add_day(page: Page, day: ScreenedDay) -> None:
    page.table(
        ["Place", "From the station (km)", "VAL (m)", "Tolerable error (m)", "Largest factor on sigma_vig"],
        [[_place_name(beyond_m), *(f"{one:g}" if np.isfinite(one) else "none is enough" for one in place.values())]
         for beyond_m, place in zip(BEYOND_DECISION_M, summary(day)["places"], strict=True)],
        "The places that are screened, by where the aircraft is before or after it passes the decision height.",
    )  # fmt: skip
    page.table(
        AVAILABILITY_HEADER,
        availability_rows(day),
        "What screening costs: availability at the decision height with none, one or two satellites out of service, "
        "averaged over the day and over which they are. The factor on sigma_vig is either one for the whole day, or "
        "the smallest that is safe at each epoch.",
    )
    _plot_levels(page, day)
    _plot_factors(page, day)
    _plot_range_errors(page, day.study)


def _plot_levels(page: Page, day: ScreenedDay) -> None:
    hours, place = day.study.hours, day.study.decision
    figure, (errors, levels) = new_figure(2, height_in=6.0, sharex=True)
    errors.plot(hours, day.before.worst_miev_m, color=ORANGE, label="Worst usable subset, uninflated")
    errors.plot(hours, day.after.worst_miev_m, color=BLUE, label="Worst usable subset, inflated")
    errors.plot(hours, day.fixed.miev_m, color=MUTED, label="All in view")
    errors.axhline(place.tolerable_m, color=RED, linestyle="--", label="Tolerable error")
    levels.plot(hours, day.uninflated.vpl_m, color=ORANGE, label="Uninflated")
    levels.plot(hours, day.fixed.vpl_m, color=BLUE, linewidth=3, label="Fixed for the day")
    levels.plot(hours, day.by_epoch.vpl_m, color=GREEN, label="Epoch by epoch")
    levels.axhline(place.val_m, color=RED, linestyle="--", label="VAL")
    for axes, label in ((errors, "MIEV (m)"), (levels, "All-in-view VPL (m)")):
        axes.set(ylabel=label, ylim=(0, None))
        axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    levels.set(xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 3))
    page.figure(
        figure,
        "At the decision height. Above: a usable subset over the dashed line is unsafe, and inflation must bring the "
        "worst one under it. Uninflated means that neither sigma is inflated. Below: inflation raises the VPL, and "
        "the service is lost where that passes the VAL (Lee figures 12 and 15).",
    )


def _plot_factors(page: Page, day: ScreenedDay) -> None:
    figure, axes = new_figure(height_in=3.0)
    hours, found = day.study.hours, day.inflation
    for beyond_m, factors in zip(BEYOND_DECISION_M, found.by_place.T, strict=True):
        axes.plot(hours, factors, marker=".", linewidth=0.8, label=_place_name(beyond_m))
    if np.isinf(found.by_epoch).any():
        axes.fill_between(
            hours, 0, 1, np.isinf(found.by_epoch), transform=axes.get_xaxis_transform(), color=RED, alpha=0.2,
            label="No service",
        )  # fmt: skip
    axes.set(xlabel="Hour", ylabel="Factor on sigma_vig", xlim=(0, 24), xticks=range(0, 25, 3))
    axes.legend(ncols=6, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    page.figure(
        figure,
        "The smallest safe factor at each epoch and place, with sigma_pr_gnd already inflated by "
        f"{day.study.rules.ground_inflation:g}. It is 1 wherever that alone is enough, even if the uninflated MIEV is "
        "above the tolerable error. Equal factors hide each other (Lee figure 14).",
    )


def _plot_range_errors(page: Page, study: ScreeningStudy) -> None:
    errors = range_errors(study.rules.threat, study.decision.encounter)
    shown = (RELATIVE_SPEEDS_M_S >= 0) & (RELATIVE_SPEEDS_M_S <= 800)
    slopes_mm_km = np.arange(len(errors.table_m)) * errors.slope_step_m_per_m * 1e6
    figure, axes = new_figure(height_in=3.2)
    filled = axes.contourf(RELATIVE_SPEEDS_M_S[shown], slopes_mm_km, errors.table_m[:, shown], 14)
    figure.colorbar(filled, label="Range error (m)")
    axes.set(xlabel="Speed of the front relative to the pierce point (m/s)", ylabel="Slope, at most (mm/km)")
    page.figure(
        figure,
        "The largest error in one satellite's range that a front can cause at the decision height before the "
        "station's monitor notices it. The MIEV is computed from these (Lee figure 7).",
    )
