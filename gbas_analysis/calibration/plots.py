"""The figures of SESAR, Suzuki and Konno, drawn from a calibration."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from gbas_analysis.calibration.labels import CURVES, SYSTEMS, label
from gbas_analysis.calibration.maths.autoregression import PREFERRED_ESTIMATOR, ArAnalysis
from gbas_analysis.calibration.maths.model import WORST_FRONT_M_S, Calibration, records_behind
from gbas_analysis.calibration.maths.overbound import CENTRES_DEG, MIN_INDEPENDENT_SAMPLES
from gbas_analysis.calibration.maths.series import NOT_CODES, SMOOTHINGS_S
from gbas_analysis.calibration.maths.sky_map import RINGS, SECTORS, SkyMap
from gbas_analysis.calibration.maths.tally import pooled_autocorrelation
from gbas_analysis.reports.style import BLUE, GREEN, INK, MUTED, ORANGE, PURPLE, RED, SERIES, SKY, new_figure
from gbas_core.curves import Curve
from gbas_core.noise_processes import autocovariance, is_stationary
from gbas_core.published_models import (
    BUILT_IN_MODELS,
    DLR_COEFFICIENTS,
    DLR_DRIVING_NOISE_M,
    MALAGA_COEFFICIENTS,
    MALAGA_DRIVING_NOISE_M,
)  # fmt: skip

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ELEVATION_DEG = np.linspace(5, 90, 171)
PUBLISHED = {
    "raw_m": {"dlr": "SESAR DLR", "malaga": "SESAR Malaga"},
    "smoothed_m": {"gad-a": "GAD-A", "gad-b": "GAD-B", "gad-c": "GAD-C", "aad-a": "AAD-A", "aad-b": "AAD-B"},
}


def _curve(axes: Any, curve: Curve, name: str, scale: float = 1.0, **style: Any) -> None:
    axes.plot(_ELEVATION_DEG, scale * curve(np.radians(_ELEVATION_DEG)), label=name, **style)


def _by_elevation(axes: Any, title: str, unit: str, from_zero: bool = True) -> None:
    axes.set(title=title, xlabel="Elevation, degrees", ylabel=unit, xlim=(0, 90), xticks=range(0, 91, 15))
    if from_zero:
        axes.set_ylim(bottom=0)
    _key_below(axes)


def _key_below(axes: Any) -> None:
    """Under the axis and its label, where it covers no point."""
    from matplotlib.transforms import ScaledTranslation

    if axes.get_legend_handles_labels()[0]:
        below = axes.transAxes + ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)
        columns = max(2, 5 // axes.get_gridspec().ncols)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        axes.legend(fontsize=8, ncols=columns, frameon=False, columnspacing=1, **place)


def model_curves(calibration: Calibration, curves: list[str]) -> "Figure":
    """Sigmas beside the published curves (Suzuki figures 6-8), or thresholds (Konno figure 3)."""
    figure, panels = new_figure(1, len(curves), height_in=4.8, squeeze=False)
    for axes, curve in zip(panels[0], curves, strict=True):
        fitted, monitor = calibration.curves[curve], curve in WORST_FRONT_M_S
        scale = 1000 if monitor or curve == "carrier_m" else 1
        sigma, thin = scale * fitted.spread.sigma, fitted.thin
        axes.plot(CENTRES_DEG[~thin], sigma[~thin], "o", color=BLUE, markersize=4, label="Measured sigma", zorder=4)
        if thin.any():
            hollow = {"color": BLUE, "markersize": 4, "markerfacecolor": "white", "zorder": 4}
            axes.plot(CENTRES_DEG[thin], sigma[thin], "o", label=f"Under {MIN_INDEPENDENT_SAMPLES} samples", **hollow)
        _curve(axes, fitted.table or fitted.default, "Model", scale, color=INK, linewidth=2)
        _curve(axes, fitted.default, "Default", scale, color=MUTED, linestyle="--")
        published = PUBLISHED.get(curve, {}).items()
        for (model, name), colour in zip(published, (ORANGE, GREEN, RED, PURPLE, SKY), strict=False):
            _curve(axes, getattr(BUILT_IN_MODELS[model], curve), name, color=colour, linewidth=1)
        if monitor:
            axes.plot(CENTRES_DEG, scale * fitted.wanted.mean(1), color=BLUE, linewidth=1, label="6 x inflated sigma")
            axes.axhline(scale * WORST_FRONT_M_S[curve], color=RED, linestyle=":", label="Worst front at 70 m/s")
        _by_elevation(axes, CURVES[curve], "mm/s" if monitor else "Sigma, m" if scale == 1 else "Sigma, mm")
    return figure


def sigmas(calibration: Calibration) -> "Figure":
    """Suzuki figure 3, for every signal and filter."""
    systems = sorted({system for system, series in calibration.spreads if series not in NOT_CODES})
    figure, panels = new_figure(len(systems), 3, height_in=3.5 * len(systems), squeeze=False, sharey="row")
    for system, row in zip(systems, panels, strict=True):
        spreads = {series: spread for (own, series), spread in calibration.spreads.items() if own == system}
        for smoothing_s, axes in zip((0.0, *SMOOTHINGS_S), row, strict=True):
            for series, spread in spreads.items():
                if series.smoothing_s == smoothing_s and series not in NOT_CODES:
                    kind, _, band = series.name.rpartition("_")
                    colour = {"l2": ORANGE, "l5": GREEN, "l2p": RED, "sfcs": PURPLE}.get(band, BLUE)
                    name = label(system, series).partition(" ")[2]
                    axes.plot(CENTRES_DEG, spread.sigma, ".--" if kind else ".-", color=colour, label=name)
        for smoothing_s, axes in zip((0.0, *SMOOTHINGS_S), row, strict=True):
            stage = f"smoothed for {smoothing_s:g} s" if smoothing_s else "raw"
            _by_elevation(axes, f"{SYSTEMS[system]}, {stage}", "" if smoothing_s else "Sigma, m")
    return figure


def ratios(pairs: list[dict[str, Any]]) -> "Figure":
    """Suzuki figure 4."""
    figure, axes = new_figure(height_in=3.2)
    axes.axhspan(3, 4, color=MUTED, alpha=0.12, label="Suzuki's stations")
    axes.axhline(2.978, color=INK, linestyle=":", label="Theory for L1/L2, 2.978")
    for pair in pairs:
        axes.plot(CENTRES_DEG, pair["ratio_by_bin"], ".-", label=pair["pair"])
    _by_elevation(axes, "IFree over DFree, 100 s", "Ratio of sigmas")
    return figure


def tails(calibration: Calibration, curves: list[str]) -> "Figure":
    """Suzuki figure 5, as tail probabilities: those, not densities, are what a protection level bounds."""
    figure, panels = new_figure(1, len(curves), squeeze=False)
    for axes, curve in zip(panels[0], curves, strict=True):
        if tail := calibration.curves[curve].spread.tail:
            sizes = np.linspace(0, 1.1 * tail.sizes[-1], 200)
            axes.semilogy(tail.sizes, tail.beyond, ".", markersize=3, color=BLUE, label="Samples")
            axes.semilogy(sizes, 2 * ndtr(-sizes), color=MUTED, linestyle="--", label="Gaussian")
            if inflation := tail.inflation:
                axes.semilogy(sizes, 2 * ndtr(-sizes / inflation), color=INK, label=f"Inflated by {inflation:.2f}")
            axes.set(title=CURVES[curve], xlabel="Error over fitted sigma", ylabel="Share of samples beyond")
            axes.set_ylim(tail.beyond[-1] / 3, 1.5)
            _key_below(axes)
    return figure


def correlation(calibration: Calibration, fit: ArAnalysis) -> "Figure":
    """SESAR figures 3 and 10."""
    figure, (left, right) = new_figure(1, 2)
    interval_s = calibration.measurements.interval_s
    measured = pooled_autocorrelation(records_behind(calibration.measurements, "raw_m"))
    shown = min(len(measured), max(round(10 * (calibration.correlation_time_s or 120) / interval_s), 21))
    lag_s = interval_s * np.arange(shown)
    left.plot(lag_s, measured[:shown], color=BLUE, linewidth=2.5, label="Measured")
    second = tuple(fit.at_sesar_order[PREFERRED_ESTIMATOR].mean_coefficients)
    for coefficients, colour in {second: ORANGE, fit.coefficients: INK}.items():
        if coefficients and is_stationary(coefficients):
            covariance = autocovariance(coefficients, shown)
            left.plot(lag_s, covariance / covariance[0], "--", color=colour, label=f"AR({len(coefficients)})")
    left.set(title="Autocorrelation of the raw L1 code", xlabel="Lag, s")
    _key_below(left)
    for (name, values), colour, style in zip(fit.criteria.items(), SERIES, (".-", ".-", "--"), strict=False):
        scaled = (values - values.min()) / (np.ptp(values) or 1)
        text = f"{name.upper()}, least at {fit.choices[name]}"
        right.plot(np.arange(1, len(values) + 1), scaled, style, color=colour, label=text)
    right.set(title="Criteria for the order", xlabel="Order", ylabel="From least to largest")
    right.locator_params("x", integer=True)
    _key_below(right)
    return figure


def coefficients(fit: ArAnalysis) -> "Figure":
    """SESAR figures 5-7, 13 and 14."""
    figure, panels = new_figure(1, 3)
    estimate = fit.at_sesar_order[PREFERRED_ESTIMATOR]
    for axes, values in zip(panels, (*estimate.coefficients.T, estimate.driving_sigma_m), strict=True):
        axes.plot(fit.elevation_deg, values, ".", color=BLUE, markersize=4, label="Stretches of an arc")
    for axes, value in zip(panels, DLR_COEFFICIENTS, strict=False):
        axes.axhline(value, color=ORANGE, label="SESAR DLR")
    panels[0].axhline(MALAGA_COEFFICIENTS[0], color=GREEN, label="SESAR Malaga")
    _curve(panels[2], DLR_DRIVING_NOISE_M, "SESAR DLR", color=ORANGE)
    _curve(panels[2], MALAGA_DRIVING_NOISE_M, "SESAR Malaga", color=GREEN)
    _by_elevation(panels[0], "a1", "", from_zero=False)
    _by_elevation(panels[1], "a2", "", from_zero=False)
    _by_elevation(panels[2], "Driving noise", "Sigma, m")
    return figure


def sky(sky_map: SkyMap) -> "Figure":
    figure, axes = new_figure(height_in=5.2, subplot_kw={"projection": "polar"})
    azimuth_rad, rms_m = np.linspace(0, 2 * np.pi, SECTORS + 1), sky_map.rms_m()
    axes.set(theta_zero_location="N", theta_direction=-1, axisbelow=False, anchor="C")
    mesh = axes.pcolormesh(
        azimuth_rad, np.linspace(90, 0, RINGS + 1), rms_m, cmap="viridis", vmin=0, vmax=np.nanpercentile(rms_m, 98)
    )
    if (horizon_deg := sky_map.suggested_horizon_deg()).any():
        outline = {"fill": False, "edgecolor": RED, "linewidth": 2, "align": "edge", "label": "Suggested mask"}
        masked = horizon_deg > 0
        axes.bar(azimuth_rad[:-1][masked], horizon_deg[masked], azimuth_rad[1], 90 - horizon_deg[masked], **outline)
        figure.legend(loc="outside lower center")
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
    axes.set_yticks([30, 60], ["60\N{DEGREE SIGN}", "30\N{DEGREE SIGN}"], backgroundcolor="#ffffffc0")
    axes.set_ylim(0, 90)
    figure.colorbar(
        mesh, ax=axes, label="RMS of the raw L1 code's error, m", extend="max", shrink=0.8, panchor=False, fraction=0.04
    )
    return figure
