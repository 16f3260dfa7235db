"""report.html of an evaluation, with the kinds of figures in Suzuki's section 5.2."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from gbas_analysis.evaluate.experiment import VARIANTS, Case, Results
from gbas_analysis.evaluate.findings import CARRIER, NAMES, baseline_text, findings, left_out, smoothing_notes
from gbas_analysis.evaluate.gradients.report import add_gradients
from gbas_analysis.evaluate.numbers import LIMITS_M, Row
from gbas_analysis.replay import triangle
from gbas_analysis.replay.tally import Tally
from gbas_analysis.replay.wording import count_text, metres_text, number_text, percent_text
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import INK, MODE_COLOURS, RED, key_above, new_figure
from gbas_core.gps_time import DAY_S, to_calendar

_COLOURS = MODE_COLOURS | {"ifree-carrier": RED, "hybrid-carrier": INK}
# Suzuki et al. 2010, tables 1 and 3: the baseline in km, then availability at a VAL of 10 m.
_SUZUKI = (
    ("Memphis (high receiver error)", "10.8", "71.34%", "79.66%", "0.00%"),
    ("Ohio (moderate)", "32.6", "94.71%", "97.52%", "60.55%"),
    ("Benin (low)", "101.2", "99.95%", "99.99%", "99.95%"),
)
HEADER = (
    "Pair", "Mode", "Smoothing, s", "Mask, deg", "Available", "Misleading", "Median VPL", "95% vertical",
    "95% horizontal", "Baseline",
)  # fmt: skip


def overview(totals: Sequence[Row]) -> list[tuple[object, ...]]:
    """The rows below HEADER."""
    return [
        (
            row["pair"], NAMES[row["mode"]], f"{row['smoothing_s']:g}", f"{row['mask_deg']:g}",
            percent_text(row["availability"]), row["misleading_epochs"], metres_text(row["vpl_m"]["median"]),
            metres_text(row["vertical_error_m"]["p95"]), metres_text(row["horizontal_error_m"]["p95"]),
            baseline_text(row),
        )
        for row in totals
    ]  # fmt: skip


def report_page(results: Results, totals: Sequence[Row], skip_s: float) -> Page:
    names = list(dict.fromkeys(case.pair for case in results.parts))
    page = Page("Station-pair evaluation", f"{count_text(len(names), 'pair')}; SFCS, DFree, IFree and the hybrid")
    page.answer(findings(totals))
    page.table(
        HEADER,
        overview(totals),
        "Errors are those of all solutions that have a truth, available or not. The carrier rows use the carrier "
        "estimator, which is the default in flight. The other rows use the paper's smoothing filters.",
    )
    page.bullets([*smoothing_notes(totals), *results.warnings])
    page.left_out(left_out(totals, skip_s))
    for name in names:
        page.heading(name)
        _pair(page, results, [case for case in results.parts if case.pair == name])
        add_gradients(page, name, results.gradients[name])
    page.heading("Beside Suzuki's pairs")
    page.table(
        ("Pair", "Baseline, km", "SFCS", "DFree", "IFree"),
        _SUZUKI,
        "Availability at a VAL of 10 m in Suzuki et al. 2010, table 3. That study used GPS alone, models measured "
        "at each site, and only the fault-free VPL. Here DFree also bounds an ionosphere "
        "front, which costs it availability as the baseline grows.",
    )
    return page


def _pair(page: Page, results: Results, cases: Sequence[Case]) -> None:
    first = cases[0]
    tallies = {variant: results.tally(first, variant) for variant in VARIANTS}
    page.paragraph(
        f"{count_text(tallies['hybrid'].total('epochs'), 'epoch')} on {count_text(len(results.parts[first]), 'day')}, "
        f"with {first.smoothing_s:g} s of smoothing and a mask of {first.mask_deg:g} degrees."
        + " The plots of this section are of that choice alone, except the last."
        * (len(cases) > 1)
    )
    page.figure(_accuracy_by_day(results, first), "Accuracy on each GPS day.")
    smoothed = {variant: tally for variant, tally in tallies.items() if variant not in CARRIER}
    carrier = {mode: tallies[variant] for variant, mode in CARRIER.items()}
    with page.columns():
        page.figure(triangle.availability_plot(smoothed), f"Smoothed. {triangle.AVAILABILITY_CAPTION}")
        page.figure(triangle.availability_plot(carrier), "The same, with the carrier estimator.")
    page.table(
        ("Available at a VAL of", *(f"{limit:g} m" for limit in LIMITS_M)),
        ((NAMES[variant], *map(percent_text, tally.availability_at(LIMITS_M))) for variant, tally in tallies.items()),
    )
    with page.columns():
        for variant, tally in tallies.items():
            page.figure(triangle.triangle_plot(tally, NAMES[variant]), "")
    page.paragraph(triangle.CAPTION)
    if len(cases) > 1:
        groups = {
            f"{case.smoothing_s:g} s, {case.mask_deg:g}\N{DEGREE SIGN}": {
                one: results.tally(case, one) for one in VARIANTS
            }
            for case in cases[:12]
        }
        page.figure(_bars(groups), "Accuracy by smoothing time and mask, for up to twelve choices.")


def _bars(groups: Mapping[str, Mapping[str, Tally]]) -> Figure:
    figure, axes = new_figure(height_in=3)
    width = 0.8 / len(VARIANTS)
    for index, variant in enumerate(VARIANTS):
        errors_m = [one[variant].percentile("vertical", 95) for one in groups.values()]
        places = np.arange(len(groups)) - 0.4 + width * (index + 0.5)
        bars = axes.bar(places, errors_m, 0.9 * width, color=_COLOURS[variant], label=NAMES[variant])
        axes.bar_label(bars, fmt=number_text, fontsize=8, padding=2, rotation=90 * (len(groups) > 3))
    axes.margins(y=0.2)
    axes.set(xticks=range(len(groups)), xticklabels=list(groups), ylabel="95% vertical error, m")
    key_above(axes)
    return figure


def _accuracy_by_day(results: Results, case: Case) -> Figure:
    days = sorted(results.parts[case])
    labels = {day: f"{to_calendar(day * DAY_S):%Y-%m-%d}" for day in days}
    if len(days) <= 4:
        return _bars({labels[day]: {one: results.tally(case, one, day) for one in VARIANTS} for day in days})
    figure, axes = new_figure(height_in=3)
    for variant in VARIANTS:
        errors_m = [results.tally(case, variant, day).percentile("vertical", 95) for day in days]
        size = 3 if variant.startswith("hybrid") else 6  # it is often on top of another
        axes.plot(days, errors_m, "o", color=_COLOURS[variant], label=NAMES[variant], markersize=size)
    ticks = days[:: (len(days) + 3) // 4]
    axes.set(xticks=ticks, xticklabels=[labels[day] for day in ticks], ylim=(0, None), ylabel="95% vertical error, m")
    key_above(axes)
    return figure
