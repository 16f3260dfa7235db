"""The errors of a static baseline's single differences: their sizes before the data are seen, and their correlations.

These are typical sizes, for a 95% bound. The aircraft's carrier estimator overbounds the same errors much further out.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gbas_core.arrays import Bools, Floats
from gbas_core.atmosphere import obliquity, tropo_mapping


class Source(IntEnum):
    """Errors that are independent from one satellite to the next. Each gets a measured variance factor."""

    CARRIER_NOISE = 0
    CARRIER_MULTIPATH = 1
    CARRIER_BIAS = 2
    CODE_NOISE = 3
    CODE_BIAS = 4
    PATH = 5
    IONO_RIPPLE = 6
    IONO_GRADIENT = 7


# A short session hardly shows a lasting error, so it is taken to exceed its usual size as much as a faster one does.
SHOWN_BY = {
    Source.CARRIER_BIAS: Source.CARRIER_MULTIPATH,
    Source.CODE_BIAS: Source.CODE_NOISE,
    Source.IONO_GRADIENT: Source.IONO_RIPPLE,
}

# Sigmas for a clear signal at the zenith, and correlation times.
_CARRIER_NOISE_M, _CARRIER_MULTIPATH_M, _CARRIER_BIAS_M, _MULTIPATH_S, _CARRIER_BIAS_S = 0.002, 0.003, 0.002, 200, 1800
_CODE_NOISE_M, _CODE_BIAS_M, _CODE_MULTIPATH_S, _CODE_BIAS_S = 0.4, 0.2, 60.0, 7200.0
_CODE_SHIFT_ENU_M = np.array([0.4, 0.4, 0.8])  # as large as the lasting error of a code-differential position
# Turbulence makes the troposphere's delay differ between two places by the root of their distance.
_SLANT_AT_1_KM_M, _PATH_S, _ZENITH_AT_1_KM_M, _ZENITH_S = 0.001, 600.0, 0.002, 3600.0
_PHASE_VARIATION_M = 0.002  # of two unlike antennas, with the satellite's direction
_ORBIT_M_PER_M = 1e-7  # 2 m across the line of sight, seen from 20,000 km
_REFRACTIVITY_M_PER_M = 40e-6  # the zenith delay over a height, from dry cold air to the tropics
# Each satellite's vertical gradient has the standards' nominal size, and the one that all share is twice that.
_GRADIENT_M_PER_M, _SHARED_GRADIENT_M_PER_M, _GRADIENT_S, _RIPPLE_M_PER_M, _RIPPLE_S = 4e-6, 8e-6, 3600.0, 1e-6, 300.0
_VERTICAL_IONO_M, _VERTICAL_TROPO_M = 10.0, 0.15  # what the model of the ranges leaves out at both ends alike
_BAND_OFFSET_ENU_M = np.array([0.003, 0.003, 0.012])  # the other bands' phase centres against the first's


@dataclass(frozen=True, slots=True)
class Rows:
    """Each (R,): one entry for each code or carrier measurement."""

    time_s: Floats
    is_carrier: Bools
    on_first_band: Bools
    wavelength_m: Floats
    iono_scale: Floats  # negative for a carrier
    noise_scale: Floats  # 1 for a clear signal at the zenith
    direction_enu: Floats  # (R, 3)
    elevation_rad: Floats  # (R, 2) at each antenna


def own_covariances_m2(rows: Rows, distance_m: float) -> Floats:
    """(sources, R, R), for the rows of one satellite."""
    apart_s, elevation_rad = np.abs(rows.time_s[:, None] - rows.time_s), rows.elevation_rad[:, 1]
    white, same_frequency = np.eye(len(apart_s)), rows.wavelength_m[:, None] == rows.wavelength_m
    carrier, code = rows.noise_scale * rows.is_carrier, rows.noise_scale * ~rows.is_carrier
    slant_m = _SLANT_AT_1_KM_M * np.sqrt(distance_m / 1e3) * tropo_mapping(elevation_rad)
    path_m = np.sqrt(slant_m**2 + (_ORBIT_M_PER_M * distance_m) ** 2 + _PHASE_VARIATION_M**2)
    iono_m = rows.iono_scale * obliquity(elevation_rad) * distance_m
    sigmas_and_correlations = (
        (_CARRIER_NOISE_M * carrier, white),
        (_CARRIER_MULTIPATH_M * carrier, same_frequency * np.exp(-apart_s / _MULTIPATH_S)),
        (_CARRIER_BIAS_M * carrier, (1 + same_frequency) / 2 * _smooth(apart_s, _CARRIER_BIAS_S)),
        (_CODE_NOISE_M * code, (white + same_frequency * np.exp(-apart_s / _CODE_MULTIPATH_S)) / 2),
        (_CODE_BIAS_M * code, (1 + same_frequency) / 2 * _smooth(apart_s, _CODE_BIAS_S)),
        (path_m, np.exp(-apart_s / _PATH_S)),
        (_RIPPLE_M_PER_M * iono_m, np.exp(-apart_s / _RIPPLE_S)),
        (_GRADIENT_M_PER_M * iono_m, _smooth(apart_s, _GRADIENT_S)),
    )
    return np.array([np.outer(sigma_m, sigma_m) * correlation for sigma_m, correlation in sigmas_and_correlations])


def shared_errors_m(rows: Rows, distance_m: float, height_m: float) -> list[tuple[Floats, Source | None]]:
    """Errors that all satellites share, as (R, K) responses to independent variables of unit variance.

    With each comes the source whose variance factor it takes, if any.
    """
    time_s, epochs = np.unique(rows.time_s, return_inverse=True)
    apart_s = np.abs(time_s[:, None] - time_s)
    mapping, iono = tropo_mapping(rows.elevation_rad), rows.iono_scale[:, None] * obliquity(rows.elevation_rad)
    zenith = _independent_parts(np.exp(-apart_s / _ZENITH_S))[epochs]
    gradient = _independent_parts(_smooth(apart_s, _GRADIENT_S))[epochs]
    return [
        (_ZENITH_AT_1_KM_M * np.sqrt(distance_m / 1e3) * mapping[:, 1:] * zenith, None),
        (_SHARED_GRADIENT_M_PER_M * distance_m * iono[:, 1:] * gradient, Source.IONO_GRADIENT),
        (_REFRACTIVITY_M_PER_M * height_m * mapping[:, 1:], None),
        # The two ends see a satellite at different elevations, so even a uniform atmosphere does not quite cancel.
        (np.c_[_VERTICAL_TROPO_M * np.diff(mapping), _VERTICAL_IONO_M * np.diff(iono)], None),
        (~rows.on_first_band[:, None] * _BAND_OFFSET_ENU_M * rows.direction_enu, None),
        # Reflections off the ground or one wall delay the codes in a pattern that passes for a shift of the antenna.
        (~rows.is_carrier[:, None] * _CODE_SHIFT_ENU_M * rows.direction_enu, None),
        # Obstacles only ever delay a code, so their errors do not average out over the satellites.
        (_CODE_BIAS_M * (rows.noise_scale * ~rows.is_carrier)[:, None], Source.CODE_BIAS),
    ]


def _smooth(apart_s: Floats, correlation_s: float) -> Floats:
    """The correlation of a second-order Gauss-Markov process, which drifts but has no jitter."""
    return (1 + 2 * apart_s / correlation_s) * np.exp(-2 * apart_s / correlation_s)


def _independent_parts(correlation: Floats) -> Floats:
    variances, shapes = np.linalg.eigh(correlation)
    return shapes * np.sqrt(np.maximum(variances, 0))
