"""A calibration's report, with our figures beside the papers'."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gbas_analysis.calibration import plots
from gbas_analysis.calibration.findings import headline, limits_of_the_data, measured_bins
from gbas_analysis.calibration.labels import CURVES
from gbas_analysis.calibration.maths.autoregression import ArAnalysis
from gbas_analysis.calibration.maths.carrier import FLOOR_OF_DEFAULT, TREND_S
from gbas_analysis.calibration.maths.model import ARC_BIAS_M, WORST_FRONT_M_S, Calibration
from gbas_analysis.calibration.maths.overbound import CENTRES_DEG, EDGES_DEG, measure_spread
from gbas_analysis.calibration.maths.series import Series
from gbas_analysis.calibration.summary import summary, write_tables
from gbas_analysis.reports.findings import Finding, listed
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.strict_json import write_json
from gbas_core.error_model import SMOOTHING_S
from gbas_core.published_models import BUILT_IN_MODELS, DLR_COEFFICIENTS, MALAGA_COEFFICIENTS, SESAR_INTERVAL_S
from gbas_core.signals import Filter
from gbas_formats.settings.error_models import FILE_NAME, Evidence, error_model_text
from gbas_formats.typed_values import duration_text

Level = Literal[2, 3]  # of the headings

_COMPARED_DEG = (12.5, 32.5, 62.5)  # the centres of three bins
_THIN = (
    "Where the points are hollow, samples are too few: the model keeps the default, or more if the measured errors "
    "and their tails need it."
)
_ESTIMATORS = {
    "lpc": "Linear prediction",
    "covariance": "Covariance",
    "yule_walker": "Yule-Walker",
    "modified_covariance": "Modified covariance",
    "burg": "Burg",
}


def write_results(calibration: Calibration, folder: Path) -> dict[str, Any]:
    """Returns the summary."""
    numbers = summary(calibration)
    evidence = {
        curve: Evidence(fitted.spread.independent_samples.tolist(), fitted.thin.tolist())
        for curve, fitted in calibration.curves.items()
        if fitted.table
    }
    text = error_model_text(calibration.model, evidence, numbers["suggested_horizon_deg"].tolist())
    (folder / FILE_NAME).write_text(text, encoding="utf-8")
    write_json(folder / "summary.json", numbers)
    write_tables(calibration, folder)
    page = Page("Antenna calibration", calibration.model.name)
    add_results(page, calibration, numbers, level=2)
    page.write(folder / "report.html")
    return numbers


def add_results(page: Page, calibration: Calibration, numbers: dict[str, Any], level: Level) -> None:
    page.answer([*_findings(calibration)])
    raw, smoothed = (numbers["model"].get(curve, {}).get("sigma") for curve in ("raw_m", "smoothed_m"))
    time_s, interval_s = calibration.correlation_time_s, calibration.measurements.interval_s
    page.facts(
        {
            "Data": f"{duration_text(numbers['duration_s'])} at {interval_s:g} s",
            "Arcs": numbers["arcs"],
            "Raw L1 sigma, m": raw,
            "DFree sigma, m": smoothed,
            "Correlation time": time_s and (f"{time_s:.1f} s" if time_s > interval_s else f"< {interval_s:g} s"),
        }
    )
    page.paragraph(
        "Calibration measures this antenna's noise and multipath against elevation. The result is an error model, "
        f"{FILE_NAME}: the sigmas that protection levels rest on, and the monitors' thresholds. The default is the "
        "model of an antenna that has not been calibrated."
    )
    limits = list(limits_of_the_data(calibration))
    page.bullets(text for text in numbers["findings"] if text not in limits)
    page.left_out(limits)
    by_elevation = [curve for curve, fitted in calibration.curves.items() if fitted.spread.fitted is not None]
    if sigmas := [curve for curve in by_elevation if curve not in (*WORST_FRONT_M_S, "carrier_m")]:
        _add_model(page, level, calibration, sigmas)
    if "carrier_m" in by_elevation:
        page.heading("The carrier", level)
        page.figure(
            plots.model_curves(calibration, ["carrier_m"]),
            f"From the geometry-free carrier, less a parabola in every {TREND_S / 60:g} minutes for the ionosphere. "
            "One receiver cannot see errors that are slower than that, or that both bands share. The filter allows for "
            f"those itself. The model is the overbound, and at least {FLOOR_OF_DEFAULT:.0%} of the default. {_THIN}",
        )
    _add_series(page, level, calibration, numbers, bool(sigmas))
    if calibration.autoregression:
        page.heading("Correlation in time", level)
        _add_autoregression(page, calibration, calibration.autoregression)
    if monitors := [curve for curve in by_elevation if curve in WORST_FRONT_M_S]:
        page.heading("Monitor thresholds", level)
        page.figure(
            plots.model_curves(calibration, monitors),
            "Konno's figure 3: six inflated sigmas of each statistic, for a false-alarm probability of 1.98e-9. "
            "The model is the threshold in use. The paper's own curve is not at hand. A quiet day gives thresholds "
            "that an active day will exceed.",
        )
    if sigmas:
        page.heading("Sky map", level)
        page.figure(
            plots.sky(calibration.measurements.sky_map),
            "Multipath by direction, with the zenith in the middle. A mask is suggested where the sky is twice as "
            "noisy as elsewhere at that elevation.",
        )


def _findings(calibration: Calibration) -> Iterator[Finding]:
    mostly = 2 * measured_bins(calibration) >= len(CENTRES_DEG)
    yield Finding(headline(calibration), tone="good" if mostly else "warning")
    if capped := [
        CURVES[curve].lower()
        for curve in WORST_FRONT_M_S
        if curve in calibration.curves and calibration.curves[curve].capped.any()
    ]:
        detail = f"This recording asks for a higher threshold of the {listed(capped)} than is safe."
        yield Finding("Expect alarms in conditions like these.", detail, "warning")


def _add_model(page: Page, level: Level, calibration: Calibration, curves: list[str]) -> None:
    page.heading("The model beside the published ones", level)
    page.figure(
        plots.model_curves(calibration, curves),
        f"{_THIN} Elsewhere the raw curve follows the measured sigma, and the smoothed ones are bounds: inflated for "
        f"the tails, widened for the number of samples, and with {ARC_BIAS_M:g} m on L1 for the constant biases that "
        "levelling hides.",
    )
    bins = np.searchsorted(CENTRES_DEG, _COMPARED_DEG)
    at_rad = np.radians(_COMPARED_DEG)
    rows: list[list[object]] = []
    for curve in curves:
        rows.append([CURVES[curve], "Measured", *calibration.curves[curve].spread.sigma[bins]])
        rows.append(["", "Model", *getattr(calibration.model, curve)(at_rad)])
        if curve == "smoothed_m":
            records = calibration.measurements.records.items()
            sfcs = [record for (_, series), record in records if series == Series(Filter.SFCS, SMOOTHING_S)]
            rows += [["", "SFCS, with its lag", *measure_spread(sfcs).sigma[bins]]] if sfcs else []
        for model, name in plots.PUBLISHED.get(curve, {}).items():
            rows.append(["", name, *getattr(BUILT_IN_MODELS[model], curve)(at_rad)])
    page.table(
        ["Sigma, m", "", *(f"{EDGES_DEG[n]}-{EDGES_DEG[n + 1]}\N{DEGREE SIGN}" for n in bins)],
        rows,
        "SFCS takes DFree's model for its noise and multipath. It can measure above that model, since one receiver "
        "also sees its lag behind the ionosphere. Both ends share most of that lag, and the rest has its own term "
        "in the VPL.",
    )
    page.paragraph(
        "SESAR's curves are raw sigmas of a choke ring (DLR) and a multipath-limiting antenna (Malaga) at airports. "
        "Their noise is gone within seconds, so it smooths far better than a roof's slow multipath of the same size. "
        "A receiver that smooths its own code can lie under them. GAD (for one receiver) and AAD are limits for "
        "certified equipment after 100 s: hold them against the model, which is a bound too."
    )
    if smoothed := [curve for curve in curves if curve != "raw_m"]:
        page.heading("Gaussian overbound", level)
        page.figure(
            plots.tails(calibration, smoothed),
            "How often errors exceed each multiple of their sigma, and the factor by which a Gaussian must be inflated "
            "to cover them (Suzuki's figure 5, whose example needed 2.0). The model takes the largest factor that any "
            "one constellation or pair needs, below and above 15 degrees apart. Data cannot show tails rarer than its "
            "own.",
        )


def _add_series(page: Page, level: Level, calibration: Calibration, numbers: dict[str, Any], drawn: bool) -> None:
    page.heading("Every signal and filter", level)
    if drawn:
        page.figure(
            plots.sigmas(calibration),
            "Levelled code minus carrier. SFCS includes its lag behind the ionosphere, most of which both ends share.",
        )
    rows: dict[str, list[object]] = {}
    for series in sorted(numbers["series"], key=lambda series: (series["unit"], series["smoothing_s"])):
        name, scale = (f"{series['label']}, mm/s", 1000) if series["unit"] == "m/s" else (series["label"], 1)
        if series["series"].startswith("carrier_"):
            name, scale = f"{name}, mm", 1000
        row = rows.setdefault(name, [name, *[None] * 5])
        row[1 + (0, 30, 100).index(series["smoothing_s"])] = scale * series["sigma"]
        row[4] = series["inflation"] and f"{series['inflation']:.2f}"
        if not series["smoothing_s"]:
            row[5] = series["correlation_time_s"] and f"{series['correlation_time_s']:.1f}"
    page.table(
        ["Sigma, m", "Raw", "30 s", "100 s", "Inflation", "Correlation time, s"],
        rows.values(),
        "Over the whole sky. The inflation is that of the last sigma in the row, the correlation time that of the raw. "
        "A correlation time under the interval between epochs is an extrapolation.",
    )
    if pairs := numbers["ifree_dfree_ratios"]:
        page.heading("IFree against DFree", level)
        if drawn:
            page.figure(plots.ratios(pairs), "How many times noisier IFree is than DFree (Suzuki's figure 4).")
        keys = ("ratio", "equal_noise", "second_over_l1", "measured_noise")
        page.table(
            ["Pair", "Measured", "Theory, equal noise", "Second code over L1, raw", "Theory, that noise"],
            [[pair["pair"], *(pair[key] for key in keys)] for pair in pairs],
            "Suzuki measured 3 to 4 on L1 and L2 P(Y), against 2.978 for independent errors of equal size. A noisier "
            "second code raises the ratio, as does one whose multipath is slower and so smooths less. A quieter one, "
            "a wider pair, or an error that both codes share lowers it.",
        )


def _add_autoregression(page: Page, calibration: Calibration, fit: ArAnalysis) -> None:
    interval_s = calibration.measurements.interval_s
    page.figure(
        plots.correlation(calibration, fit),
        "Left: how long the code's error persists, beside autoregressive (AR) models of it. Right: three criteria for "
        "such a model's order, which are Akaike's final prediction error (FPE), his information criterion (AIC) and "
        f"Parzen's criterion (CAT). Order {fit.order} is chosen, the middle one of the three at which they are least "
        "(SESAR's figures 10 and 3).",
    )
    if np.isfinite(fit.elevation_deg).any():
        page.figure(
            plots.coefficients(fit),
            "The coefficients and driving noise of second-order AR models, fitted by modified covariance to stretches "
            "of each arc (SESAR's figures 5 to 7).",
        )
    rows: list[list[object]] = [
        [_ESTIMATORS[name], f"{interval_s:g}", *estimate.mean_coefficients, estimate.driving_sigma_m.mean()]
        for name, estimate in fit.at_sesar_order.items()
    ]
    rows.append(["SESAR DLR", f"{SESAR_INTERVAL_S:g}", *DLR_COEFFICIENTS, None])
    rows.append(["SESAR Malaga", f"{SESAR_INTERVAL_S:g}", *MALAGA_COEFFICIENTS, None, None])
    page.table(
        ["Estimator", "Interval, s", "a1", "a2", "Driving sigma, m"],
        rows,
        "x(n) = a1 x(n-1) + a2 x(n-2) + b(n). Coefficients compare only at the same interval.",
    )
