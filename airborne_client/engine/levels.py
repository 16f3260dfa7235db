"""The smoothed estimator: one mode's position from its smoothed pseudoranges, and the protection levels."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from airborne_client.engine.common_bias import common_bias_hypotheses
from airborne_client.engine.constellations import smoothed_levels_m
from airborne_client.engine.linearisation import LINEAR_M
from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.ranges import RATE_SIGMA_M_S, Ranges, atmosphere_m2
from airborne_client.engine.separation import separations
from airborne_client.engine.situation import Situation
from airborne_client.engine.solver import Fit, exclude_faults, solve
from gbas_core import protection
from gbas_core.alarms import Causes, first_reason
from gbas_core.arrays import Floats, filled
from gbas_core.atmosphere import obliquity
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.geodesy import length
from gbas_core.reasons import Reason
from gbas_core.risk_budget import SATELLITE_PRIORS, k_factor, raised_k
from gbas_core.signals import ESTIMATORS, Mode

_BOUNDS = ("h0", "h1", "ephemeris", "separation", "common_bias", "iono")


def solve_mode(mode: Mode, ranges_of: Callable[[Mode], Ranges], situation: Situation) -> ModeSolution:
    ranges = ranges_of(mode)
    point, usable = situation.point, ranges.reason == Reason.OK
    ground_m2 = np.where(usable, ranges.ground_m2, 1.0)
    tropo_m2, iono_m2 = atmosphere_m2(mode, situation)
    other_m2 = np.where(usable, ranges.air_m2 + (tropo_m2 + iono_m2), 1.0)
    pre_fit_m = ranges.corrected_m - point.expected_m
    first = solve(point.line_of_sight, pre_fit_m, usable / (ground_m2 + other_m2), situation.clock_groups)
    fit = exclude_faults(first, point.line_of_sight, pre_fit_m, situation.clock_groups)

    growth = fit.growth
    ground_m2, other_m2 = ground_m2 * growth[:, None], other_m2 * growth[:, None]
    gains = np.array(axis_gains(fit.gain, fit.covariance_m2, situation))
    sigmas_m = protection.position_sigma_m(gains, ground_m2 + other_m2)
    by_axis = (situation.level_axes() @ fit.gain).swapaxes(0, 1)
    bounds_m = _bounds_m(mode, by_axis, sigmas_m, fit, ranges.b_m, ground_m2, other_m2, situation)
    bounds_m["common_bias"] = _common_bias_m(first, fit, situation)
    bounds_m["separation"] = np.maximum(bounds_m["separation"], smoothed_levels_m(mode, fit, ranges_of, situation))
    vpl_m, lpl_m = np.maximum.reduce(list(bounds_m.values()))
    causes: Causes = [
        (np.isnan(vpl_m + lpl_m), Reason.TOO_FEW_SATELLITES),
        (fit.redundancy < 1, Reason.NO_REDUNDANCY),
        (fit.failed | (length(fit.shift_m) > LINEAR_M), Reason.RESIDUAL),
    ]
    reason = first_reason(vpl_m.shape, causes)
    vpl_m, lpl_m = np.where(reason == Reason.OK, (vpl_m, lpl_m), np.nan)
    details = {}
    if situation.settings.details:
        parts_m2 = {"ground": ranges.ground_m2, "air": ranges.air_m2, "tropo": tropo_m2, "iono": iono_m2}
        details = _range_details(ranges, fit, gains, parts_m2, growth, situation)
        details |= _level_details(sigmas_m, bounds_m, growth, situation)
    return ModeSolution(
        position_ecef_m=point.position_ecef_m + np.einsum("tij,ti->tj", point.axes, fit.shift_m),
        sigma_enu_m=np.sqrt(np.einsum("tii->ti", fit.covariance_m2) * growth[:, None]),
        sigma_vertical_m=sigmas_m[0],
        vpl_m=vpl_m,
        lpl_m=lpl_m,
        gradient_bias_m=_gradient_bias_m(mode, by_axis, situation).T,
        reason=reason,
        satellite_reason=np.where(usable & (fit.weight == 0), np.uint8(Reason.RESIDUAL), ranges.reason),
        chi_square=first.chi_square,
        chi_square_limit=first.limit,
        estimator=np.zeros(len(reason), np.intp),
        integers=np.zeros(len(reason), np.intp),
        vpl_by_estimator_m=np.where(np.arange(len(ESTIMATORS)) == 0, vpl_m[:, None], np.nan),
        details=details,
    )


def axis_gains(
    gain: Floats, covariance_m2: Floats, situation: Situation, rows: slice = slice(None)
) -> tuple[Floats, Floats]:
    """Vertical and lateral, in the runway's frame. Without a runway, lateral is the weakest horizontal direction."""
    if approach := situation.runway:
        gain = approach.axes @ situation.point.axes[rows].swapaxes(1, 2) @ gain
        return protection.vertical_gain(gain, approach.glide_path_rad), gain[:, 1]
    weakest_rad = 0.5 * np.arctan2(2 * covariance_m2[:, 0, 1], covariance_m2[:, 0, 0] - covariance_m2[:, 1, 1])[:, None]
    return gain[:, 2], gain[:, 0] * np.cos(weakest_rad) + gain[:, 1] * np.sin(weakest_rad)


@cache
def k_factors(risk: float) -> Floats:
    """K_ffmd and K_md by the number of reference receivers."""
    counts = [max(count, 1) for count in range(MAX_RECEIVERS + 1)]
    return np.array(
        [[k(risk, count) for count in counts] for k in (protection.k_fault_free, protection.k_missed_detection)]
    )


def sizes(along_axes: Floats) -> Floats:
    """(2, ...) vertical and lateral, from values whose first axis is that of `Situation.level_axes`."""
    lateral = np.abs(along_axes[1]) if len(along_axes) == 2 else np.hypot(along_axes[1], along_axes[2])
    return np.array((np.abs(along_axes[0]), lateral))


@cache
def _k_table(risk: float, k_md_e: float, planar: bool) -> Floats:
    """(4, 2, receivers): K_ffmd, K_md, the ephemeris's K and the front's, each vertical and lateral.

    A `planar` error's length leaves a circle of K sigmas as seldom as an error along one axis passes the usual K.
    """
    k_ffmd, k_md = k_factors(risk)
    vertical = np.array((k_ffmd, k_md, np.full_like(k_md, k_md_e), np.full_like(k_md, protection.k_iono())))
    tails = np.vectorize(math.erfc)(vertical / math.sqrt(2)) * np.array((1, 0.5, 0.5, 0.5))[:, None]
    lateral = np.vectorize(k_factor)(np.maximum(tails, 1e-300), True) if planar else vertical
    return np.stack((vertical, lateral), 1)


def k_by_axis(situation: Situation) -> Floats:
    """(4, 2, T) from `_k_table`."""
    table = _k_table(situation.settings.budget.solution, situation.station.k_md_e, situation.runway is None)
    return table.take(situation.uplink.broadcast.receivers, -1)


def _bounds_m(
    mode: Mode,
    gain: Floats,
    sigma_m: Floats,
    fit: Fit,
    b_m: Floats,
    ground_m2: Floats,
    other_m2: Floats,
    situation: Situation,
) -> dict[str, Floats]:
    """(2, T) for each thing that may be wrong; the protection level is the largest. `gain` is (level axes, T, S).

    Each is the length of a bias plus K times a sigma, which without a runway is that of the widest direction.
    """
    settings, station, distance_m = situation.settings, situation.station, situation.point.distance_m
    k_ffmd, k_md, k_md_e, k_front = k_by_axis(situation)
    gain_size = sizes(gain)
    bounds_m = {
        "h0": protection.h0_level_m(sigma_m, k_ffmd),
        "ephemeris": protection.ephemeris_level_m(
            gain_size, sigma_m, distance_m, station.ephemeris_decorrelation_m_per_m, k_md_e
        ),
        "separation": protection.solution_separation_level_m(
            gain_size,
            sigma_m,
            fit.post_fit_m,
            ground_m2 + other_m2,
            fit.redundancy_numbers,
            raised_k(k_md[..., None], SATELLITE_PRIORS[situation.satellites] / protection.SATELLITE_FAULT_PRIOR),
        ),
    }
    if b_m.shape[-1] > 1:
        bias_m, added_m2 = protection.h1_terms(gain, b_m, ground_m2)
        added_m2 = np.array((added_m2[0], added_m2[1:].sum(0)))
        bounds_m["h1"] = protection.h1_level_m(sizes(bias_m), added_m2, sigma_m, k_md)
    if mode == Mode.DFREE and settings.iono_bound:
        range_error_m = settings.max_gradient_m_per_m * distance_m
        pull = sizes(protection.worst_pair_gain(gain * situation.iono_scale))
        bounds_m["iono"] = k_front * sigma_m + pull * range_error_m
    return bounds_m


def _common_bias_m(first: Fit, final: Fit, situation: Situation) -> Floats:
    """(2, T): the bound with several ranges wrong alike; zero where the residuals show no such thing."""
    point, level_m = situation.point, np.zeros((2, len(first.chi_square)))
    for found in common_bias_hypotheses(first, final, point.azimuth_rad, point.elevation_rad, situation.clock_groups):
        axes, k_md = situation.level_axes()[found.epoch], k_by_axis(situation)[1][:, found.epoch]
        apart_m, sigma_m = separations(axes, found.separation_m, found.covariance_m2)
        np.maximum.at(level_m.T, found.epoch, apart_m + k_md.T * sigma_m)
    return level_m


def _gradient_bias_m(mode: Mode, gain: Floats, situation: Situation) -> Floats:
    """(2, T): from the steepest slant gradient on any set of satellites, or as steep a vertical one on them all."""
    if mode == Mode.IFREE:
        return np.zeros((2, gain.shape[1]))
    gain = gain * situation.iono_scale
    reach_m = situation.point.distance_m + (situation.lag_m if mode == Mode.SFCS else 0.0)
    on_all = np.einsum("ats,ts->at", gain, filled(obliquity(situation.point.elevation_rad)))
    pull = np.maximum(sizes(protection.worst_set_gain(gain)), sizes(on_all))
    return pull * situation.settings.max_gradient_m_per_m * reach_m


def gain_columns(gain: Floats, vertical: Floats, lateral: Floats) -> dict[str, Floats]:
    east, north, up = gain.swapaxes(0, 1)
    return {"gain_east": east, "gain_north": north, "gain_up": up, "gain_vertical": vertical, "gain_lateral": lateral}


def _range_details(
    ranges: Ranges,
    fit: Fit,
    gains: Floats,
    parts_m2: dict[str, Floats],
    growth: Floats,
    situation: Situation,
) -> dict[str, Floats]:
    """The sigmas include the growth, as those of the bounds do. Their parts add up in squares."""
    age_m2 = (RATE_SIGMA_M_S * situation.uplink.age_s[:, None]) ** 2
    total_m2 = np.sum(list(parts_m2.values()), 0)
    parts_m2 = parts_m2 | {"air": parts_m2["air"] - age_m2, "age": age_m2, "carrier": np.nan * age_m2}
    parts_m2 = {"sigma_m": total_m2} | {f"sigma_{name}_m": part_m2 for name, part_m2 in parts_m2.items()}
    of_used = {name: np.sqrt(part_m2 * growth[:, None]) for name, part_m2 in parts_m2.items()}
    of_used |= {"residual_m": fit.post_fit_m} | gain_columns(fit.gain, *gains)
    measured = {"smoothed_m": ranges.smoothed_m, "correction_m": ranges.corrected_m - ranges.smoothed_m}
    return measured | {name: np.where(fit.weight > 0, values, np.nan) for name, values in of_used.items()}


def _level_details(
    sigmas_m: Floats, bounds_m: dict[str, Floats], growth: Floats, situation: Situation
) -> dict[str, Floats]:
    columns = {
        "sigma_vertical_m": sigmas_m[0],
        "sigma_lateral_m": sigmas_m[1],
        "sigma_growth": np.sqrt(growth),
        "k_ffmd": k_factors(situation.settings.budget.solution)[0, situation.uplink.broadcast.receivers],
    }
    for axis, level in enumerate(("vpl", "lpl")):
        for name in _BOUNDS:
            columns[f"{level}_{name}_m"] = bounds_m.get(name, np.nan * sigmas_m)[axis]
    return columns
