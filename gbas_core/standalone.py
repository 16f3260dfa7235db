"""A receiver's own position from its code alone, with no corrections. It is for set-up, and has no integrity."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.atmosphere import tropo_mapping
from gbas_core.b1c import with_b1c_as_first_band
from gbas_core.channels.pairs import fullest_pair
from gbas_core.ephemeris_store import EphemerisChoice, EphemerisStore
from gbas_core.geodesy import Position, as_position, azimuth_elevation_rad, enu_axes, from_enu_m, to_geodetic
from gbas_core.geometry import fit, memberships, project
from gbas_core.observations import Observations
from gbas_core.orbits import at_transmission, code_delay_m, geometric_range
from gbas_core.signals import SECOND_BANDS, Band, clock_groups_of, iono_free_m, iono_ratio

_MASK_RAD = np.radians(10.0)
_ZENITH_DELAY_M = 2.4  # a standard atmosphere, at sea level
_SCALE_HEIGHT_M = 7500.0
_STRONG_DBHZ = 40.0  # a weaker signal is often a reflection, and counts in proportion to its power
_MIN_PAIRED_SATELLITES = 6
_STEPS_FROM_EARTH_CENTRE = 6
# A range this far from the fit, scaled to the zenith, is a fault rather than multipath or the ionosphere.
_OUTLIER_M = 30.0
_MOST_OUTLIERS = 2


@dataclass(frozen=True, slots=True)
class Fixes:
    position_ecef_m: Floats  # (T, 3), NaN where there is no fix
    satellites: Ints  # (T,) how many it used
    zenith_sigma_m: Floats  # (T,) the pseudorange sigma, estimated from the residuals
    dilution_enu: Floats  # (T, 3) the position's sigmas for each metre of that sigma
    iono_free: Bools  # (T,) otherwise the ionosphere is in the fix, and lifts it by some metres


def standalone_fixes(observations: Observations, store: EphemerisStore) -> Fixes:
    """One fix for each epoch with a redundant satellite. It is good to a few metres under an open sky."""
    epochs, (observations,) = len(observations), with_b1c_as_first_band([observations])
    if not epochs or not len(observations.satellites) or Band.L1 not in observations.tracks:
        vectors, numbers = np.full((epochs, 3), np.nan), np.full(epochs, np.nan)
        return Fixes(vectors, np.zeros(epochs, int), numbers, vectors, np.zeros(epochs, bool))
    groups = clock_groups_of(observations.satellites)
    choice = store.choose(observations.time_s, observations.satellites)
    l1_m = usable_code_m(observations, choice, Band.L1)
    state = at_transmission(choice.table, observations.time_s[:, None], l1_m)
    satellite_m = np.nan_to_num(state.position_ecef_m, nan=2e7)
    strength = 10 ** (np.fmin(observations.tracks[Band.L1].cn0_dbhz - _STRONG_DBHZ, 0) / 10)
    fixes = _solve(satellite_m, l1_m + state.clock_m, strength, groups)
    paired = _solve(satellite_m, iono_free_code_m(observations, choice) + state.clock_m, strength, groups)
    better = paired.satellites >= _MIN_PAIRED_SATELLITES
    return Fixes(
        np.where(better[:, None], paired.position_ecef_m, fixes.position_ecef_m),
        np.where(better, paired.satellites, fixes.satellites),
        np.where(better, paired.zenith_sigma_m, fixes.zenith_sigma_m),
        np.where(better[:, None], paired.dilution_enu, fixes.dilution_enu),
        better,
    )


def median_position_m(fixes: Fixes) -> Floats | None:
    solved = fixes.satellites > 0
    return np.median(fixes.position_ecef_m[solved], axis=0) if solved.any() else None


def rough_position_m(observations: Observations, store: EphemerisStore) -> Position | None:
    """The median of these epochs' standalone fixes, if they have any."""
    position_m = median_position_m(standalone_fixes(observations, store))
    return None if position_m is None else as_position(position_m)


def standard_tropo_m(position_ecef_m: Floats, elevation_rad: Floats) -> Floats:
    """The delays of a standard atmosphere, for (..., 3) positions and (..., S) elevations."""
    zenith_m = _ZENITH_DELAY_M * np.exp(-np.maximum(to_geodetic(position_ecef_m)[2], -500) / _SCALE_HEIGHT_M)
    return zenith_m[..., None] * tropo_mapping(elevation_rad)


def usable_code_m(observations: Observations, choice: EphemerisChoice, band: Band) -> Floats:
    """The codes of the satellites that have a good ephemeris, less the delays that their clocks leave out."""
    code_m = observations.tracks[band].code_m - code_delay_m(choice.table, observations.satellites, band)
    return np.where(choice.reason == 0, code_m, np.nan)


def iono_free_code_m(observations: Observations, choice: EphemerisChoice) -> Floats:
    l1_m = usable_code_m(observations, choice, Band.L1)
    codes_m = [
        iono_free_m(l1_m, usable_code_m(observations, choice, band), iono_ratio(band, observations.satellites))
        for band in SECOND_BANDS
        if band in observations.tracks
    ] or [np.full(l1_m.shape, np.nan)]
    pair = fullest_pair([np.isfinite(code_m) for code_m in codes_m], clock_groups_of(observations.satellites))
    return np.choose(pair, codes_m)


def _solve(satellite_m: Floats, range_m: Floats, strength: Floats, groups: Ints) -> Fixes:
    position_m = np.zeros((len(range_m), 3))
    usable = np.isfinite(range_m)
    for _ in range(_STEPS_FROM_EARTH_CENTRE):
        distance_m, direction = geometric_range(satellite_m, position_m[:, None])
        weight = usable.astype(float)
        position_m = position_m + fit(project(direction, weight, groups), range_m - distance_m, weight, groups)[0]
    for _ in range(_MOST_OUTLIERS + 1):
        distance_m, direction = geometric_range(satellite_m, position_m[:, None])
        direction = direction @ np.swapaxes(enu_axes(position_m), -1, -2)
        elevation_rad = azimuth_elevation_rad(direction)[1]
        expected_m = distance_m + standard_tropo_m(position_m, elevation_rad)
        weight = np.where(usable & (elevation_rad > _MASK_RAD), strength * np.sin(elevation_rad) ** 2, 0.0)
        projection = project(direction, weight, groups)
        shift_m, post_fit_m = fit(projection, range_m - expected_m, weight, groups)
        position_m = from_enu_m(np.nan_to_num(shift_m), position_m)
        # Standardised residuals identify the faulty satellite even where it has a high leverage.
        leverage = np.einsum("tis,tis->ts", projection.design, projection.gain)
        leverage += weight / np.maximum(weight @ memberships(groups), 1e-9)[:, groups]
        standardised_m = np.nan_to_num(np.abs(post_fit_m) * np.sqrt(weight / np.maximum(1 - leverage, 1e-3)))
        worst_m = standardised_m.max(-1, keepdims=True)
        usable &= (standardised_m < worst_m) | (worst_m < _OUTLIER_M)
    solved = (projection.redundancy > 0) & (worst_m[:, 0] < _OUTLIER_M) & projection.solved
    count = (weight > 0).sum(-1) * solved
    sigma_m = np.sqrt((weight * post_fit_m**2).sum(-1) / np.where(solved, projection.redundancy, np.nan))
    dilution = np.sqrt(np.diagonal(projection.covariance_m2, axis1=1, axis2=2))
    return Fixes(np.where(solved[:, None], position_m, np.nan), count, sigma_m, dilution, np.zeros_like(solved))
