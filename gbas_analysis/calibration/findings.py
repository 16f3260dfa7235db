"""What a calibration could and could not measure, and what the user should do about it."""

from collections.abc import Iterator

import numpy as np

from gbas_analysis.calibration.labels import CURVES, SYSTEMS
from gbas_analysis.calibration.maths.model import LIVE_INTERVAL_S, WORST_FRONT_M_S, Calibration, records_behind
from gbas_analysis.calibration.maths.overbound import EDGES_DEG, MIN_INDEPENDENT_SAMPLES, normalised_tail
from gbas_analysis.calibration.maths.series import DFREE
from gbas_core.arrays import Bools, spells
from gbas_core.geodesy import length
from gbas_core.signals import System
from gbas_formats.typed_values import duration_text

_SAME_PLACE_M = 100.0  # well past the scatter of uncorrected positions
_NOTABLE_SHARE = 0.2


def measured_bins(calibration: Calibration) -> int:
    """In how many bins the smoothed sigma, which sets the protection levels, rests on enough samples."""
    fitted = calibration.curves.get("smoothed_m")
    return int((~fitted.thin).sum()) if fitted else 0


def headline(calibration: Calibration) -> str:
    duration = duration_text(calibration.measurements.duration_s)
    if bins := measured_bins(calibration):
        return f"Calibrated {bins} of {len(EDGES_DEG) - 1} elevation bins from {duration} of data."
    return f"Not calibrated: after {duration} of data, the model keeps the cautious default, or more where it needs to."


def findings(calibration: Calibration) -> list[str]:
    return [*limits_of_the_data(calibration), *_about_the_antenna(calibration), *_about_the_monitors(calibration)]


def limits_of_the_data(calibration: Calibration) -> Iterator[str]:
    measured, smoothed = calibration.measurements, calibration.curves.get("smoothed_m")
    if not measured.paired_samples:
        yield (
            "The recording has one frequency, so the ionosphere cannot be taken out of code minus carrier. The "
            "divergence monitor's statistic can be measured, and a day of it sets the threshold. Noise and multipath, "
            "their correlation and sky map, DFree, IFree, the carrier and the ionosphere-rate threshold cannot, "
            "and keep the defaults. Record L2 or L5 as well."
        )
    elif measured.paired_samples < (1 - _NOTABLE_SHARE) * measured.samples:
        yield (
            f"{1 - measured.paired_samples / measured.samples:.0%} of the measurements have one frequency. Their noise "
            "cannot be measured, and is taken to be like the others'."
        )
    if measured.samples_without_elevation == measured.samples:
        yield (
            "No satellite's elevation is known, so only sigmas over the whole sky can be measured; curves by elevation "
            "and the sky map cannot, and the model keeps the defaults. Give a navigation file of the day with --nav."
        )
    elif measured.samples_without_elevation > _NOTABLE_SHARE * measured.samples:
        yield (
            f"{measured.samples_without_elevation / measured.samples:.0%} of the measurements have no ephemeris, and "
            "are left out of the curves. Give navigation files for the whole time and every constellation with --nav."
        )
    if measured.paired_samples and (smoothed is None or (smoothed.table and smoothed.thin.all())):
        can = (
            "It can give a first figure for the raw noise and its short-term correlation"
            if measured.arcs
            else "No carrier is unbroken for long enough to measure even the raw noise"
        )
        yield (
            f"The recording ({duration_text(measured.duration_s)}) is too short or too broken for a model. {can}. It "
            f"cannot show slow multipath, the tails or the whole sky: no elevation bin has {MIN_INDEPENDENT_SAMPLES} "
            "independent samples. Record for six hours or more, best a whole day."
        )
    elif smoothed and smoothed.table:
        yield from _gaps(calibration, smoothed.thin)
    if measured.samples_set_aside:
        yield (
            "Geostationary satellites and BeiDou's numbers up to 18 are left out: the multipath of the former stands "
            "still and cannot be seen, and BDS-2 has code errors of its own. The engines add a term for each."
        )
    if measured.repeated_epochs:
        yield (
            f"{measured.repeated_epochs} epochs repeat a time that another file covers. They are pooled, but add no "
            "independent samples. For a model of each antenna, calibrate each alone."
        )


def _gaps(calibration: Calibration, thin: Bools) -> Iterator[str]:
    if thin.any():
        yield (
            f"The smoothed sigma has fewer than {MIN_INDEPENDENT_SAMPLES} independent samples at {_ranges(thin)}. "
            "There it keeps the default, or more where more was measured. A longer recording fills thin bins."
        )
    for system in System:
        if system == System.QZSS:
            continue  # it sends the signals of GPS, and most of the world does not see it
        spread = calibration.spreads.get((system, DFREE))
        if spread is None or spread.fitted is None:
            yield f"{SYSTEMS[system]} was not measured. The model will be applied to it all the same, if it is used."


def _about_the_antenna(calibration: Calibration) -> Iterator[str]:
    measured = calibration.measurements
    if measured.positions_ecef_m:
        spread_m = float(length(np.ptp(measured.positions_ecef_m, axis=0)))
        if spread_m > _SAME_PLACE_M:
            yield (
                f"The antenna's positions span {spread_m:.0f} m. If it moved, or the files are from several antennas, "
                "the model is a mixture and the sky map says little."
            )
    for curve in ("smoothed_m", "ifree_m"):
        if fitted := calibration.curves.get(curve):
            needed = normalised_tail(records_behind(measured, curve), fitted.default).inflation
            if needed > 1:
                yield (
                    f"{CURVES[curve]}: the errors' tails need {needed:.2f} times the default sigma. Use this model "
                    "rather than the default, and look at the sky map for the cause."
                )
    if (carrier := calibration.curves.get("carrier_m")) and carrier.table:
        needed = normalised_tail(records_behind(measured, "carrier_m"), carrier.default).inflation
        if needed > 1:
            yield (
                f"The carrier's tails need {needed:.2f} times the default sigma, so the model raises IFree's VPL. "
                "One receiver cannot tell a restless ionosphere from multipath: if the day was active, try a quiet one."
            )
    if (horizon_deg := measured.sky_map.suggested_horizon_deg()).any():
        yield (
            f"Multipath stands out in {np.count_nonzero(horizon_deg)} of {len(horizon_deg)} directions, up to "
            f"{horizon_deg.max():g} degrees. error-model.toml has a suggested mask in a comment."
        )


def _about_the_monitors(calibration: Calibration) -> Iterator[str]:
    for curve, front_m_s in WORST_FRONT_M_S.items():
        fitted = calibration.curves.get(curve)
        if fitted and fitted.capped.any():
            highest_m_s = fitted.wanted[fitted.capped].max()
            yield (
                f"{CURVES[curve]}: the data ask for a threshold of up to {highest_m_s * 1000:.0f} mm/s "
                f"at {_ranges(fitted.capped)}, which could miss the worst front ({front_m_s * 1000:g} mm/s). The model "
                "goes no higher than that or the default, so expect alarms in conditions like these."
            )
    rate = calibration.curves.get("iono_rate_limit_m_s")
    if rate and rate.thin.any() and measured_bins(calibration):
        yield (
            f"The ionosphere changes slowly, so its threshold needs a day or more. It keeps the default at "
            f"{_ranges(rate.thin)}."
        )
    interval_s = calibration.measurements.interval_s
    if interval_s > LIVE_INTERVAL_S:
        yield (
            f"With an epoch every {interval_s:g} s the filters average fewer codes than live. The smoothed sigmas err "
            "on the large side, and the divergence threshold and autoregression are reported but not put in the model."
        )


def _ranges(bins: Bools) -> str:
    return ", ".join(f"{low}-{high}" for low, high in EDGES_DEG[spells(bins)]) + " degrees"
