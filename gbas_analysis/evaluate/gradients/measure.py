"""From a pair's single differences to its gradients."""

import math
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from airborne_client.engine.carrier.errors import LEAST_CODE_BIAS_M
from gbas_analysis.evaluate.gradients.arcs import Arc, cut_at_slips, iono_free_steps_m, levelled
from gbas_analysis.evaluate.gradients.differences import SECOND_BANDS, PairDifferences
from gbas_analysis.evaluate.gradients.refinement import FilterEstimates, refined
from gbas_core.arrays import Floats, Ints
from gbas_core.atmosphere import EARTH_RADIUS_M, SHELL_HEIGHT_M, obliquity
from gbas_core.geodesy import to_geodetic
from gbas_core.protection import MAX_GRADIENT_M_PER_M
from gbas_core.signals import clock_groups_of, iono_ratio, satellite_name

# With a larger sigma than this, not even Konno's steepest front would stand out from a quiet sky.
LARGEST_SIGMA_MM_KM = 1e6 * MAX_GRADIENT_M_PER_M / 2
_SHORTEST_WINDOW_S, _MOST_WINDOWS = 30.0, 144
_FEWEST_IN_GROUP = 3  # satellites that share a bias; with fewer, it would take up their gradients
_UNKNOWN_BIAS_M = 100.0
_REWEIGHTINGS = 10


class Gradient(TypedDict):
    """Slant and on L1, as the threat models are. It is positive where the aircraft has the larger delay."""

    time_s: float
    satellite: str
    azimuth_deg: float
    elevation_deg: float
    pierce_latitude_deg: float
    pierce_longitude_deg: float
    distance_m: float
    gradient_mm_km: float
    sigma_mm_km: float
    code_gradient_mm_km: float


class FoundSlip(TypedDict):
    time_s: float
    satellite: str
    delay_step_m: float
    iono_free_step_m: float


@dataclass(slots=True)
class Measured:
    gradients: list[Gradient] = field(default_factory=list)
    slips: list[FoundSlip] = field(default_factory=list)
    distance_m: float = 0.0  # the largest
    sigma_m: float | None = None  # the median for a delay's difference; None if there is no arc


def measure(pair: PairDifferences, station_ecef_m: Floats, estimates: FilterEstimates) -> Measured:
    """Of each satellite, the steepest gradient in each window of time."""
    result = Measured(distance_m=float(pair.distance_m.max()))
    arcs = _arcs(pair, estimates.at(pair.time_s), result.slips)
    if not arcs:
        return result
    bias_m, bias_m2 = _receiver_biases(pair, arcs)
    sigmas_m = np.sqrt(np.array([arc.sigma_m for _, _, arc in arcs]) ** 2 + bias_m2)
    result.sigma_m = float(np.median(sigmas_m))
    window_s = max(_SHORTEST_WINDOW_S, np.ptp(pair.time_s) / _MOST_WINDOWS)
    for (satellite, _, arc), own_bias_m, sigma_m in zip(arcs, bias_m, sigmas_m, strict=True):
        per_m = 1e6 / np.maximum(pair.distance_m[arc.epochs], 1e-3)
        values = np.array([arc.delay_m - own_bias_m, np.full(len(per_m), sigma_m), arc.code_delay_m - own_bias_m])
        steepest_first = np.argsort(-np.abs(values[0]))
        steepest_first = steepest_first[sigma_m * per_m[steepest_first] <= LARGEST_SIGMA_MM_KM]
        windows = (pair.time_s[arc.epochs[steepest_first]] - pair.time_s[0]) // window_s
        for at in steepest_first[np.unique(windows, return_index=True)[1]]:
            result.gradients.append(_row(pair, arc.epochs[at], satellite, values[:, at] * per_m[at], station_ecef_m))
    return result


def _arcs(pair: PairDifferences, estimates_m: Floats, slips: list[FoundSlip]) -> list[tuple[int, int, Arc]]:
    """Each with its satellite, and the group whose bias it shares. A satellite's most tracked second band is used."""
    counts = np.isfinite(pair.carrier_delay_m).sum(0)
    satellites = np.flatnonzero(counts.any(0))
    bands = counts.argmax(0)[satellites]
    groups: Ints = clock_groups_of(satellites) * len(SECOND_BANDS) + bands
    steps_m = iono_free_steps_m(pair.iono_free_m[:, bands, satellites])
    arcs = []
    for satellite, band, group, step_m in zip(satellites.tolist(), bands, groups, steps_m.T, strict=True):
        series = pair.time_s, pair.carrier_delay_m[:, band, satellite], pair.code_delay_m[:, band, satellite]
        runs, found = cut_at_slips(*series, step_m)
        slips += [
            FoundSlip(
                time_s=float(pair.time_s[slip.epoch]),
                satellite=satellite_name(satellite),
                delay_step_m=round(slip.delay_step_m, 3),
                iono_free_step_m=round(slip.iono_free_step_m, 3),
            )
            for slip in found
        ]
        spread = float(iono_ratio(SECOND_BANDS[band], np.array(satellite))) - 1
        arcs += [(satellite, group, arc) for arc in levelled(runs, *series, math.sqrt(2) * LEAST_CODE_BIAS_M / spread)]
    kept: list[tuple[int, int, Arc]] = []
    for group in np.unique(groups).tolist():
        members = [satellite for satellite, own, _ in arcs if own == group]
        if len(set(members)) >= _FEWEST_IN_GROUP:
            sharper = refined([arc for _, own, arc in arcs if own == group], members, estimates_m)
            kept += [(satellite, group, arc) for satellite, arc in zip(members, sharper, strict=True)]
    return kept


def _receiver_biases(pair: PairDifferences, arcs: list[tuple[int, int, Arc]]) -> tuple[Floats, Floats]:
    """For each arc, its group's inter-frequency bias and the variance of that.

    A bias is the same at every elevation and time, whereas a gradient over the whole sky grows with the obliquity. The
    fit has such a gradient for each epoch, and gives little weight to the satellites that have a front of their own.
    """
    sizes = [len(arc.epochs) for _, _, arc in arcs]
    group_of_arc = np.unique([group for _, group, _ in arcs], return_inverse=True)[1]
    epoch, delay_m = (np.concatenate([getattr(arc, name) for _, _, arc in arcs]) for name in ("epochs", "delay_m"))
    slant = obliquity(pair.elevation_rad[epoch, np.repeat([satellite for satellite, _, _ in arcs], sizes)])
    level_m2 = np.repeat([arc.sigma_m**2 for _, _, arc in arcs], sizes)
    member = np.eye(group_of_arc.max() + 1)[group_of_arc.repeat(sizes)]
    residual_m = delay_m - member @ [np.median(delay_m[column > 0]) for column in member.T]

    def unexplained(values: Floats, weight: Floats) -> Floats:
        """What is left by the best gradient over the whole sky at each epoch."""
        along = np.bincount(epoch, weight * slant * values)[epoch] / np.bincount(epoch, weight * slant**2)[epoch]
        return values - slant * along

    for _ in range(_REWEIGHTINGS):
        error_m2 = level_m2 + residual_m**2
        weight = level_m2 / error_m2**2
        design = np.transpose([unexplained(column, weight) for column in member.T])
        inverse_m2 = np.linalg.inv(design.T * weight @ design + np.eye(design.shape[1]) / _UNKNOWN_BIAS_M**2)
        gain = inverse_m2 @ design.T * weight
        bias_m = gain @ delay_m
        residual_m = unexplained(delay_m - member @ bias_m, weight)
    # An arc's samples all have the same error.
    by_arc_m = np.add.reduceat(gain * np.sqrt(error_m2), np.cumsum([0, *sizes[:-1]]), axis=1)
    bias_m2 = (by_arc_m**2).sum(1) + ((inverse_m2 / _UNKNOWN_BIAS_M) ** 2).sum(1)
    return bias_m[group_of_arc], bias_m2[group_of_arc]


def _row(pair: PairDifferences, epoch: int, satellite: int, mm_km: Floats, station_ecef_m: Floats) -> Gradient:
    azimuth_rad, elevation_rad = pair.azimuth_rad[epoch, satellite], pair.elevation_rad[epoch, satellite]
    latitude_deg, longitude_deg = pierce_point_deg(station_ecef_m, azimuth_rad, elevation_rad)
    gradient, sigma, by_code = mm_km.round(1).tolist()
    return Gradient(
        time_s=float(pair.time_s[epoch]),
        satellite=satellite_name(satellite),
        azimuth_deg=round(math.degrees(azimuth_rad) % 360, 2),
        elevation_deg=round(math.degrees(elevation_rad), 2),
        pierce_latitude_deg=round(latitude_deg, 4),
        pierce_longitude_deg=round(longitude_deg, 4),
        distance_m=round(float(pair.distance_m[epoch]), 1),
        gradient_mm_km=gradient,
        sigma_mm_km=sigma,
        code_gradient_mm_km=by_code,
    )


def pierce_point_deg(station_ecef_m: Floats, azimuth_rad: float, elevation_rad: float) -> tuple[float, float]:
    """The latitude and longitude at which a line of sight crosses the ionosphere's shell."""
    latitude_rad, longitude_rad, _ = map(float, to_geodetic(station_ecef_m))
    arc_rad = math.acos(math.cos(elevation_rad) * EARTH_RADIUS_M / (EARTH_RADIUS_M + SHELL_HEIGHT_M)) - elevation_rad
    north, east, up = (
        math.sin(arc_rad) * math.cos(azimuth_rad),
        math.sin(arc_rad) * math.sin(azimuth_rad),
        math.cos(arc_rad),
    )
    polar = up * math.sin(latitude_rad) + north * math.cos(latitude_rad)
    outward = up * math.cos(latitude_rad) - north * math.sin(latitude_rad)
    longitude_deg = math.degrees(longitude_rad + math.atan2(east, outward))
    return math.degrees(math.asin(polar)), (longitude_deg + 180) % 360 - 180
