"""Turn an antenna's statistics into the error model that the engines take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbas_analysis.calibration.maths.autoregression import ArAnalysis, fit_autoregression
from gbas_analysis.calibration.maths.calibrator import Measurements
from gbas_analysis.calibration.maths.carrier import FLOOR_OF_DEFAULT
from gbas_analysis.calibration.maths.overbound import Spread, at_edges, bounding_table, measure_spread
from gbas_analysis.calibration.maths.series import CARRIERS, DFREE, DIVERGENCE, IONO_RATE, RAW_L1, Series
from gbas_analysis.calibration.maths.tally import DEGREES, SeriesStatistics, pooled_autocorrelation
from gbas_core.arrays import Bools, Floats
from gbas_core.atmosphere import obliquity
from gbas_core.channels.rates import WORST_FRONT_RATE_M_S
from gbas_core.curves import Curve, PiecewiseLinear, RootSumSquare
from gbas_core.error_model import DEFAULT_ERROR_MODEL, SMOOTHING_S, ErrorModel
from gbas_core.noise_processes import correlation_time_s
from gbas_core.signals import IFREE_FILTERS, Band, System, ifree_noise_factor, iono_ratio, slots_of

# Levelling hides whatever stays the same through an arc, such as the bias that a satellite's signal has in one make
# of receiver and not in another. docs/validation.md gives the measurements behind this allowance.
ARC_BIAS_M = 0.15
# Konno's false-alarm probability of 1.98e-9 is six sigmas.
THRESHOLD_SIGMAS = 6.0
# What a fixed antenna never sees: an aircraft at 70 m/s crossing a quiet day's gradient of 4 mm/km.
_FLIGHT_IONO_RATE_M_S = 70 * 4e-6
# Slower data says nothing of the live divergence statistic, nor of the noise from one live epoch to the next.
LIVE_INTERVAL_S = 1.0
# A storm in the recording must not blind the monitors: no threshold is raised past what the worst front shows.
WORST_FRONT_M_S = {"iono_rate_limit_m_s": WORST_FRONT_RATE_M_S, "divergence_limit_m_s": 2 * WORST_FRONT_RATE_M_S}

# The series behind each curve of the model.
SOURCES: Mapping[str, tuple[Series, ...]] = {
    "raw_m": (RAW_L1,),
    "smoothed_m": (DFREE,),
    "ifree_m": tuple(Series(name, SMOOTHING_S) for name in IFREE_FILTERS.values()),
    "carrier_m": tuple(CARRIERS.values()),
    "iono_rate_limit_m_s": (IONO_RATE,),
    "divergence_limit_m_s": (DIVERGENCE,),
}


@dataclass(frozen=True, slots=True)
class Fitted:
    """One curve of the model, and the evidence for it. Arrays are over the bins."""

    spread: Spread  # of all constellations and pairs
    default: Curve
    wanted: Floats  # (bins, 2) what the samples ask for
    thin: Bools
    capped: Bools  # where a threshold is held under what the samples ask for
    table: PiecewiseLinear | None  # None where the model keeps its default curve


@dataclass(frozen=True, slots=True)
class Calibration:
    model: ErrorModel
    measurements: Measurements
    spreads: Mapping[tuple[System, Series], Spread]
    curves: Mapping[str, Fitted]  # by the model's names for them; without those that had no samples
    autoregression: ArAnalysis | None
    correlation_time_s: float | None  # of the raw L1 code


def records_behind(measurements: Measurements, curve: str) -> list[SeriesStatistics]:
    return [record for (_, series), record in measurements.records.items() if series in SOURCES[curve]]


def pair_factor(system: System, band: Band, second_noise_ratio: float = 1.0) -> float:
    """IFree's noise over L1's, if the two codes' errors are independent."""
    return float(ifree_noise_factor(iono_ratio(band, slots_of(system)[0]), second_noise_ratio))


def pairs_of(measurements: Measurements) -> list[tuple[System, Band]]:
    return [
        (system, band)
        for system in System
        for band, name in IFREE_FILTERS.items()
        if (system, Series(name, SMOOTHING_S)) in measurements.records
    ]


def _noisiest_factor(measurements: Measurements) -> float:
    return max((pair_factor(*pair) for pair in pairs_of(measurements)), default=1.0)


def fit_model(measurements: Measurements, name: str) -> Calibration:
    spreads = {key: measure_spread([record], measurements.repeats) for key, record in measurements.records.items()}
    curves: dict[str, Fitted] = {}
    for curve in SOURCES:
        if records_behind(measurements, curve):
            curves[curve] = _fit_curve(measurements, curve, curves)
    changes: dict[str, Any] = {curve: fitted.table for curve, fitted in curves.items() if fitted.table}
    if "ifree_m" in changes:
        changes["ifree_noise_factor"] = math.ceil(1e3 * _noisiest_factor(measurements)) / 1e3

    autoregression, time_s = fit_autoregression(measurements.segments.segments), None
    if raw := curves.get("raw_m"):
        correlation = pooled_autocorrelation(records_behind(measurements, "raw_m"))
        time_s = correlation_time_s(correlation, measurements.interval_s)
        if time_s and not raw.thin.all():
            changes["correlation_time_s"] = round(time_s, 3)
        if autoregression and measurements.interval_s <= LIVE_INTERVAL_S and not raw.thin.all():
            changes |= {"ar_coefficients": autoregression.coefficients, "ar_interval_s": measurements.interval_s}
    model = ErrorModel(name=name, **changes)
    return Calibration(model, measurements, dict(sorted(spreads.items())), curves, autoregression, time_s)


def _fit_curve(measurements: Measurements, curve: str, earlier: Mapping[str, Fitted]) -> Fitted:
    spread = measure_spread(records_behind(measurements, curve), measurements.repeats)
    ifree_factor = _noisiest_factor(measurements)
    default = getattr(DEFAULT_ERROR_MODEL, curve) or RootSumSquare((DEFAULT_ERROR_MODEL.smoothed_m,), ifree_factor)
    wanted, thin = _wanted(curve, spread, ifree_factor), spread.thin
    if curve in ("ifree_m", "carrier_m") and "smoothed_m" in earlier:
        thin = thin | earlier["smoothed_m"].thin  # a satellite's several pairs are not several satellites
    allowed, capped, adopted = wanted, np.zeros_like(thin), spread.fitted is not None
    if curve in ("raw_m", "carrier_m"):
        adopted &= any(record.tally.counts[:DEGREES].any() for record in records_behind(measurements, "smoothed_m"))
    elif curve in ("smoothed_m", "ifree_m") and (raw := earlier.get("raw_m")) and raw.table:
        # The engines scale the default by the noise that they find over `raw_m`. A higher `raw_m` must not undo that.
        scaled = at_edges(default) * at_edges(raw.table) / at_edges(raw.default)
        allowed = np.where(thin[:, None], np.fmax(wanted, scaled), wanted)
    elif curve in WORST_FRONT_M_S:
        # Caution points the other way for a threshold: few samples may no more raise it than lower it.
        ceiling = np.maximum(at_edges(default), WORST_FRONT_M_S[curve])
        allowed = np.where(thin[:, None], np.nan, np.minimum(wanted, ceiling))
        adopted = not thin.all() and (curve != "divergence_limit_m_s" or measurements.interval_s <= LIVE_INTERVAL_S)
        capped = np.logical_and(adopted, (allowed < wanted).any(1))
    return Fitted(spread, default, wanted, thin, capped, bounding_table(allowed, thin, default) if adopted else None)


def _wanted(curve: str, spread: Spread, ifree_factor: float) -> Floats:
    if curve == "raw_m":
        # Not inflated: the engines hold their innovations against this curve, and raise the others in proportion.
        return spread.curve()
    if curve in ("smoothed_m", "ifree_m"):
        return np.hypot(spread.bound(), ARC_BIAS_M * (ifree_factor if curve == "ifree_m" else 1))
    if curve == "carrier_m":
        return np.maximum(spread.bound(), FLOOR_OF_DEFAULT * at_edges(DEFAULT_ERROR_MODEL.carrier_m))
    in_flight_m_s = _FLIGHT_IONO_RATE_M_S * at_edges(obliquity) * (2 if curve == "divergence_limit_m_s" else 1)
    return THRESHOLD_SIGMAS * np.hypot(spread.bound(), in_flight_m_s)
