"""One mode's position and protection levels."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.linearisation import LINEAR_M, LinearisationPoint
from airborne_client.engine.ranges import RATE_SIGMA_M_S, Ranges
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.solver import Fit, exclude_faults, solve
from airborne_client.engine.uplink import CurrentCorrections
from gbas_core import protection
from gbas_core.alarms import Causes, first_reason
from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.atmosphere import sigma_iono_m, tropo_difference_m
from gbas_core.broadcast import MAX_RECEIVERS, Station
from gbas_core.geodesy import length
from gbas_core.reasons import Reason
from gbas_core.signals import Mode


@dataclass(frozen=True, slots=True)
class Situation:
    """What the modes share."""

    settings: AirborneSettings
    station: Station
    approach: Approach | None
    point: LinearisationPoint
    systems: Ints  # (S,)
    uplink: CurrentCorrections
    max_correction_age_s: float
    speed_m_s: Floats  # (T,) horizontal
    val_m: Floats  # (T,)
    lal_m: Floats
    # (T,) where SFCS stands in for a dual-frequency service, whose users count on a VPL that allows for a front.
    standing_in: Bools | bool = False

    @property
    def survey_share_m(self) -> float:
        return self.station.survey_share_m(self.approach)

    @property
    def lag_m(self) -> Floats:
        """The distance that an SFCS filter's memory adds to the one from the station."""
        return 2 * self.station.smoothing_s * self.speed_m_s


@dataclass(frozen=True, slots=True)
class ModeSolution:
    """(T,) unless stated."""

    position_ecef_m: Floats  # (T, 3)
    sigma_enu_m: Floats  # (T, 3)
    sigma_vertical_m: Floats  # as the glide path sees it
    vpl_m: Floats
    lpl_m: Floats
    reason: NDArray[np.uint8]  # of the geometry and the residuals; the alert limits come later
    satellite_reason: NDArray[np.uint8]  # (T, S)
    chi_square: Floats  # before any range was left out
    chi_square_limit: Floats
    from_carrier: Bools
    vpl_by_estimator_m: Floats  # (T, 2) in the order of signals.Estimator
    details: dict[str, Floats]  # (T,) or (T, S), by column name; empty unless the settings ask for them

    def where(self, rows: Bools, other: "ModeSolution") -> "ModeSolution":
        """With these rows from the other."""

        def mixed(mine: Any, theirs: Any) -> Any:
            if isinstance(mine, dict):
                return {name: mixed(values, theirs[name]) for name, values in mine.items()}
            return np.where(rows if mine.ndim == 1 else rows[:, None], theirs, mine)

        return ModeSolution(**{name: mixed(getattr(self, name), getattr(other, name)) for name in self.__slots__})


def solve_mode(mode: Mode, ranges: Ranges, situation: Situation) -> ModeSolution:
    point, usable = situation.point, ranges.reason == Reason.OK
    ground_m2 = np.where(usable, ranges.ground_m2, 1.0)
    tropo_m2, iono_m2 = _atmosphere_m2(mode, situation)
    other_m2 = np.where(usable, ranges.air_m2 + (tropo_m2 + iono_m2), 1.0)
    pre_fit_m = ranges.corrected_m - point.expected_m
    first = solve(point.line_of_sight, pre_fit_m, usable / (ground_m2 + other_m2), situation.systems)
    fit = exclude_faults(first, point.line_of_sight, pre_fit_m, situation.systems)

    # Residuals larger than the sigmas allow mean that the sigmas are too small, even while the check passes.
    growth = np.maximum(fit.chi_square / np.maximum(fit.redundancy, 1), 1)
    ground_m2, other_m2 = ground_m2 * growth[:, None], other_m2 * growth[:, None]
    gains = np.array(axis_gains(fit.gain, fit.covariance_m2, situation))
    sigmas_m = protection.position_sigma_m(gains, ground_m2 + other_m2)
    bounds_m = _bounds_m(mode, gains, sigmas_m, fit, ranges.b_m, ground_m2, other_m2, situation)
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
        reason=reason,
        satellite_reason=np.where(usable & (fit.weight == 0), np.uint8(Reason.RESIDUAL), ranges.reason),
        chi_square=first.chi_square,
        chi_square_limit=first.limit,
        from_carrier=np.zeros(len(reason), bool),
        vpl_by_estimator_m=vpl_m[:, None] * (1, np.nan),
        details=details,
    )


def _atmosphere_m2(mode: Mode, situation: Situation) -> tuple[Floats, Floats]:
    """The troposphere's variance and the ionosphere's."""
    point, station = situation.point, situation.station
    elevation_rad, distance_m = point.elevation_rad, point.distance_m[:, None]
    tropo_m = tropo_difference_m(
        elevation_rad, point.height_m[:, None], station.refractivity_sigma, station.scale_height_m
    )
    if mode == Mode.IFREE:
        return tropo_m**2, np.zeros(tropo_m.shape)
    if mode == Mode.DFREE:
        return tropo_m**2, sigma_iono_m(elevation_rad, station.sigma_vig_m_per_m, distance_m) ** 2
    screened = situation.uplink.broadcast.sfcs_sigma_vig_m_per_m
    sigma_vig = np.fmax(np.where(np.isinf(screened), np.nan, screened), station.sigma_vig_m_per_m)
    return tropo_m**2, sigma_iono_m(elevation_rad, sigma_vig[:, None], distance_m, situation.lag_m[:, None]) ** 2


def axis_gains(
    gain: Floats, covariance_m2: Floats, situation: Situation, rows: slice = slice(None)
) -> tuple[Floats, Floats]:
    """Vertical and lateral, in the runway's frame. Without a runway, lateral is the weakest horizontal direction."""
    if (approach := situation.approach) and not approach.to_pad:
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
    """One for each thing that may be wrong; the protection level is the largest. `gain` is (axes, T, S)."""
    settings, station, distance_m = situation.settings, situation.station, situation.point.distance_m
    k_ffmd, k_md = k_factors(settings.budget.solution)[:, situation.uplink.broadcast.receivers]
    variance_m2 = ground_m2 + other_m2
    bounds_m = {
        "h0": protection.h0_level_m(sigma_m, k_ffmd),
        "ephemeris": protection.ephemeris_level_m(
            gain, sigma_m, distance_m, station.ephemeris_decorrelation_m_per_m, station.k_md_e
        ),
        "separation": protection.solution_separation_level_m(
            gain, sigma_m, fit.post_fit_m, variance_m2, fit.redundancy_numbers, k_md
        ),
    }
    if b_m.shape[-1] > 1:
        bounds_m["h1"] = protection.h1_level_m(gain, b_m, ground_m2, other_m2, k_md)
    if mode != Mode.IFREE and settings.iono_bound:
        reach_m = distance_m if mode == Mode.DFREE else (distance_m + situation.lag_m) * situation.standing_in
        range_error_m = settings.max_gradient_m_per_m * reach_m
        bounds_m["iono"] = protection.iono_level_m(gain, sigma_m, range_error_m, protection.k_iono())
    return bounds_m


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
        for name in ("h0", "h1", "ephemeris", "separation", "iono"):
            columns[f"{level}_{name}_m"] = bounds_m.get(name, np.nan * sigmas_m)[axis]
    return columns
