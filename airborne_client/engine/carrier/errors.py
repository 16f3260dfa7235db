"""The carrier estimator's error model: the filters' states, the size of each, and how it changes with time.

For a signal of satellite i, with line of sight u, the single differences between the aircraft and the station are

    carrier = -u . x + carrier clock + ambiguity - mu I + geometric errors + carrier multipath + white noise
    code    = -u . x + code clock    + code bias + mu I + geometric errors + code multipath    + white noise

Here x is the position, I the difference of the ionosphere's delay on L1, and mu the signal's delay over that on L1.
The geometric errors are the troposphere's, the orbit's and the antennas'. docs/carrier.md explains the sizes.
Each signal's own variances come from `gbas_core.channels.band_noise`, which the ground runs too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.bank import Block
from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.signal_keys import BAND_OF, BANDS, IONO_FACTOR, SATELLITE_OF, WAVELENGTH_M
from gbas_core.arrays import Floats, Ints, filled
from gbas_core.atmosphere import obliquity, tropo_mapping
from gbas_core.channels.band_noise import CARRIER_MULTIPATH_S as CARRIER_MULTIPATH_S
from gbas_core.channels.band_noise import CARRIER_WHITE_SHARE as CARRIER_WHITE_SHARE
from gbas_core.channels.noise import standing_m2
from gbas_core.geodesy import length
from gbas_core.protection import MAX_GRADIENT_M_PER_M
from gbas_core.signals import SLOTS, Band

# The code's variance is shared between white noise and multipath. A bias comes on top of them.
CODE_WHITE_SHARE, CODE_MULTIPATH_S = 0.45, 60.0
CODE_BIAS_SHARE, LEAST_CODE_BIAS_M, CODE_BIAS_S = 0.02, 0.1, 7200.0
# The code's noise takes this long to measure. An obstacle that it shows by then may have been there from the start.
OBSTACLES_FOUND_S = 300.0
# The innovations show how the carrier's multipath changes, but not the part of it that stands still. So twice their
# variance is assumed, and no less than half of the error model's sigma.
UNSEEN_NOISE_FACTOR, LEAST_NOISE_RATIO = 2.0, 0.25
NEW_AMBIGUITY_M = 30.0  # about its first guess, which comes from the code

# Turbulence makes the troposphere's delay differ between two places by the root of their distance.
ZENITH_AT_1_KM_M, ZENITH_S, ZENITH_TRAVELLED_M = 0.005, 1800.0, 10_000.0  # alike on all satellites
SLANT_AT_1_KM_M, PATH_S = 0.002, 600.0  # each satellite's own
ORBIT_M_PER_M = 2.5e-7  # 5 m across the line of sight, seen from 20,000 km
PHASE_VARIATION_M = 0.002  # of two unlike antennas, with the satellite's direction
# The other bands' phase centres lie apart from L1's: east, north and up. A turn changes the first two.
BAND_OFFSET_M, BAND_OFFSET_S = np.array([0.003, 0.003, 0.012]), 3600.0
# L1's phase centre lies some centimetres from the point that a user takes for the antenna, and no measurement shows it.
PHASE_CENTRE_M = 0.025

# The steepest verified gradient, in Brazil (NAVIGATION 64(3), doi 10.1002/navi.203), with its fronts' speed and depth.
RECORD_GRADIENT_M_PER_M, FRONT_SPEED_M_S, RECORD_DELAY_M = 850e-6, 250.0, 35.0
PIERCE_POINT_SPEED_M_S = 70.0  # Konno's speed of a front past a pierce point, at which the rate monitor is judged
# Half of a gradient's variance lasts, and half changes within the time that a front's edge takes to pass.
SLOW_GRADIENT_S, FAST_GRADIENT_S = 1800.0, 30.0
COMMON = SLOTS  # the key of the vertical gradient that all satellites share

# What a correction's rate may be off by: through the carrier's noise, the satellite's clock, and a storm's
# acceleration.
RATE_NOISE_M_S, NOISY_RATE_S, CLOCK_WANDER_M_S, STORM_ACCELERATION_M_S2 = 0.002, 3.5, 0.003, 0.002

AMBIGUITY, CODE_BIAS = "ambiguity", "code bias"
GRADIENTS = ("slow gradient", "fast gradient")
_AXES, _ONE = np.arange(3), np.zeros(1, np.intp)
BOUND_SIGMAS = math.sqrt(3)  # a gradient that is equally likely anywhere within its bound has this sigma


def iono_sigma_m(distance_m: Floats | float, bounded: bool = True) -> Floats | float:
    """The ionosphere's difference between the ends for one sigma of a gradient state, as IFree takes it."""
    return (RECORD_GRADIENT_M_PER_M * distance_m if bounded else RECORD_DELAY_M + 0 * distance_m) / BOUND_SIGMAS


def dfree_variance_share(rate_limit_m_s: Floats) -> Floats:
    """DFree's variance of each satellite's gradient over IFree's, and last that of the common gradient.

    A silent rate monitor misses a gradient of up to its threshold over the pierce point's speed. A satellite with one
    band has no such monitor and a limit of NaN, so it gets Konno's steepest front.
    """
    bound_m_per_m = np.fmin(rate_limit_m_s / PIERCE_POINT_SPEED_M_S, MAX_GRADIENT_M_PER_M)
    return (np.append(bound_m_per_m, bound_m_per_m.min()) / RECORD_GRADIENT_M_PER_M) ** 2


def iono_change_m2(
    distance_m: Floats | float, moved_m: Floats, interval_s: Floats, age_s: Floats, lag_s: float, bounded: bool = True
) -> Floats:
    """The variance of the change in a satellite's ionosphere difference, beyond what a correction's rate predicts.

    The aircraft's move changes it, and so does a front, which needs only the distance over its speed to reach both
    ends. `lag_s` is the time by which the station's rates trail the truth.
    """
    front_m = np.minimum(distance_m, FRONT_SPEED_M_S * interval_s)
    change_m = iono_sigma_m(moved_m + front_m) if bounded else np.minimum(interval_s, RECORD_DELAY_M)
    return change_m**2 + _extrapolated_iono_m2(age_s, lag_s)


def _extrapolated_iono_m2(age_s: Floats, lag_s: float) -> Floats:
    return (STORM_ACCELERATION_M_S2 * age_s * (0.5 * age_s + lag_s)) ** 2


def extrapolation_m2(age_s: Floats) -> tuple[Floats, Floats]:
    """The error of an old correction: each signal's own part, and the part that a satellite's signals share."""
    return (RATE_NOISE_M_S * np.minimum(age_s, NOISY_RATE_S)) ** 2, (CLOCK_WANDER_M_S * age_s) ** 2


def carrier_change_m2(carrier_m2: Floats, interval_s: Floats | float) -> Floats:
    """The variance of one epoch's white noise, and of what the multipath has changed over an interval."""
    changed = -2 * np.expm1(interval_s * (-1 / CARRIER_MULTIPATH_S))
    return carrier_m2 * (CARRIER_WHITE_SHARE + (1 - CARRIER_WHITE_SHARE) * changed)


def path_m2(elevation_rad: Floats, distance_m: Floats | float) -> Floats:
    """The variance of the geometric errors that are a satellite's own."""
    slant_m2 = (SLANT_AT_1_KM_M * tropo_mapping(elevation_rad)) ** 2 * distance_m / 1e3
    return slant_m2 + (ORBIT_M_PER_M * distance_m) ** 2 + PHASE_VARIATION_M**2


def path_change_m2(elevation_rad: Floats, distance_m: Floats, interval_s: Floats, moved_m: Floats) -> Floats:
    """The variance of their change with time, and of the troposphere's along the way."""
    on_the_way_m2 = (ZENITH_AT_1_KM_M * tropo_mapping(elevation_rad)) ** 2 * moved_m**2 / (1e3 * (distance_m + moved_m))
    return on_the_way_m2 - 2 * np.expm1(interval_s * (-1 / PATH_S)) * path_m2(elevation_rad, distance_m)


def diffraction_m2(obstructed_m2: Floats) -> Floats:
    """A way round an obstacle is longer for the carrier too, which then wanders as fast as the code's delay does."""
    return obstructed_m2 * (CARRIER_MULTIPATH_S / CODE_BIAS_S)


def wind_up_m2(signals: Ints, elevation_rad: Floats, tilt_rad: Floats) -> Floats:
    """A turn about the vertical winds all carriers up alike, and the clocks take that. A tilt does so unevenly.

    To first order it adds tilt x tan(zenith angle / 2) x the sine of an azimuth, in radians of phase.
    """
    return 0.5 * (WAVELENGTH_M[signals] / (2 * np.pi) * tilt_rad * np.tan(np.pi / 4 - elevation_rad / 2)) ** 2


@dataclass(frozen=True, slots=True)
class Elapsed:
    """What has changed since the update before."""

    interval_s: float
    travelled_m: float
    turned: float  # the cosine of the angle through which the line from the station to the aircraft has turned


def state_blocks(epoch: Differences, signals: Ints, satellites: Ints, elapsed: Elapsed) -> dict[str, Block]:
    """The process model, for the `signals` and `satellites` that have states. The epoch has some of those signals."""

    def of_signals(variance: Floats) -> Floats:
        return _on_keys(signals, epoch.signals, variance)

    def decay(correlation_s: float) -> float:
        return math.exp(-elapsed.interval_s / correlation_s)

    code_m2, gradients = epoch.code_m2[0], np.append(satellites, COMMON)
    owners = SATELLITE_OF[epoch.signals]
    has_l5 = np.isin(owners, owners[BAND_OF[epoch.signals] == BANDS.index(Band.L5)])
    bias_m2 = site_bias_m2(epoch) + standing_m2(owners, code_m2, has_l5, ends=2)
    own_path_m2 = path_m2(epoch.elevation_rad[0], epoch.distance_m[0])
    halves, along = np.full(len(gradients), 0.5), max(elapsed.turned, 0.0)
    return {
        AMBIGUITY: Block(signals, np.full(len(signals), NEW_AMBIGUITY_M**2), 1.0),
        "carrier multipath": Block(
            signals, of_signals((1 - CARRIER_WHITE_SHARE) * epoch.carrier_m2[0]), decay(CARRIER_MULTIPATH_S)
        ),
        "path": Block(satellites, _on_keys(satellites, owners, own_path_m2), decay(PATH_S)),
        "zenith delay": Block(_ONE, np.ones(1), decay(ZENITH_S) * math.exp(-elapsed.travelled_m / ZENITH_TRAVELLED_M)),
        "band offset": Block(_AXES, BAND_OFFSET_M**2, decay(BAND_OFFSET_S)),
        GRADIENTS[0]: Block(gradients, halves, along * decay(SLOW_GRADIENT_S)),
        GRADIENTS[1]: Block(gradients, halves, along * decay(FAST_GRADIENT_S)),
        "code multipath": Block(signals, of_signals((1 - CODE_WHITE_SHARE) * code_m2), decay(CODE_MULTIPATH_S)),
        CODE_BIAS: Block(signals, of_signals(bias_m2), decay(CODE_BIAS_S)),
    }


def site_bias_m2(epoch: Differences) -> Floats:
    """The variance of each code's bias, as far as it comes from the receivers and what stands around them."""
    return LEAST_CODE_BIAS_M**2 + CODE_BIAS_SHARE * epoch.code_m2[0] + _all_delayed_m2(epoch.obstructed_m2[0])


def _all_delayed_m2(obstructed_m2: Floats) -> Floats:
    """Obstacles only ever delay a code, so their errors do not average out over the bands or the satellites.

    Independent errors overbound n that may all be alike if each has n times the variance.
    """
    return obstructed_m2 * np.sqrt(obstructed_m2).sum() ** 2 / max(obstructed_m2.sum(), 1e-12)


def iono_design(epoch: Differences, satellites: Ints) -> Floats:
    """(signals, 1 + satellites): the delay on L1 along each signal's path, for one unit of each gradient state.

    The common gradient moves the position through every satellite at once, so its sigma is the whole bound.
    """
    return np.c_[SATELLITE_OF[epoch.signals, None] == satellites, BOUND_SIGMAS * obliquity(epoch.elevation_rad[0])]


def design_columns(
    epoch: Differences, keys: Mapping[str, Ints], bounded: bool
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each block's columns of the design matrix: for the epoch's carriers, and for its codes."""
    own, elevation_rad = 1.0 * (epoch.signals[:, None] == keys[AMBIGUITY]), epoch.elevation_rad[0]
    gradient_m = iono_design(epoch, keys["path"])
    delay_m = IONO_FACTOR[epoch.signals, None] * iono_sigma_m(epoch.distance_m[0], bounded) * gradient_m
    zenith_m = ZENITH_AT_1_KM_M * math.sqrt(epoch.distance_m[0] / 1e3) * tropo_mapping(elevation_rad)
    shared = {"path": gradient_m[:, :-1], "zenith delay": np.hypot(zenith_m, epoch.height_tropo_m[0])[:, None]}
    band_offset = (BAND_OF[epoch.signals, None] > 0) * epoch.line_of_sight[0]
    carriers = {AMBIGUITY: own, "carrier multipath": own, "band offset": band_offset}
    codes = {CODE_BIAS: own, "code multipath": own}
    return carriers | shared | dict.fromkeys(GRADIENTS, -delay_m), codes | shared | dict.fromkeys(GRADIENTS, delay_m)


def white_covariance_m2(epoch: Differences) -> Floats:
    """Of the epoch's carriers and then its codes."""
    satellites, iono = np.tile(SATELLITE_OF[epoch.signals], 2), IONO_FACTOR[epoch.signals]
    own_m2, shared_m2 = extrapolation_m2(epoch.age_s[0])
    iono = np.append(-iono, iono)
    shared_m2 = shared_m2 + _extrapolated_iono_m2(epoch.age_s[0], epoch.rate_lag_s) * np.outer(iono, iono)
    # A code is extrapolated at its carrier's rate, in which the ionosphere has the other sign.
    code_m2 = CODE_WHITE_SHARE * epoch.code_m2[0] + (2 * filled(epoch.rate_m_s[0]) * epoch.age_s[0]) ** 2
    white_m2 = np.append(CARRIER_WHITE_SHARE * epoch.carrier_m2[0], code_m2) + own_m2
    return np.diag(white_m2) + shared_m2 * (satellites[:, None] == satellites)


def turn_cosine(before_m: Floats, now_m: Floats) -> float:
    return float(before_m @ now_m / np.maximum(length(before_m) * length(now_m), 1e-9))


def _on_keys(keys: Ints, known: Ints, values: Floats) -> Floats:
    """The values of the `known` keys among all, and NaN for the others."""
    result = np.full(len(keys), np.nan)
    result[np.searchsorted(keys, known)] = values
    return result
