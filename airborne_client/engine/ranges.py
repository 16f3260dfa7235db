"""Each mode's corrected pseudoranges, their variances, and why a satellite cannot be used."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.situation import Situation
from airborne_client.engine.uplink import CurrentCorrections
from gbas_core.alarms import Causes, first_reason
from gbas_core.arrays import Floats
from gbas_core.atmosphere import sigma_iono_m, tropo_difference_m
from gbas_core.broadcast import Corrections
from gbas_core.channels.noise import Noise
from gbas_core.channels.pairs import IFREE_BY_PREFERENCE, fullest_pair
from gbas_core.channels.processor import Channels
from gbas_core.reasons import Reason, Scope, scopes
from gbas_core.signals import Filter, Mode, clock_groups_of

# What the range rate may be off by, through carrier noise or because a new channel has none yet.
RATE_SIGMA_M_S = 0.01
_FILTERS = {Mode.SFCS: (Filter.SFCS,), Mode.DFREE: (Filter.DFREE,), Mode.IFREE: IFREE_BY_PREFERENCE}


@dataclass(frozen=True, slots=True)
class Ranges:
    """(T, S). The numbers mean nothing unless the reason is OK."""

    reason: NDArray[np.uint8]
    smoothed_m: Floats
    corrected_m: Floats
    ground_m2: Floats
    air_m2: Floats  # the receiver's noise and the correction's age
    b_m: Floats  # (T, S, R)


def correct(smoothed_m: Floats | float, corrections: Corrections, age_s: Floats) -> Floats:
    return smoothed_m + corrections.prc_m + corrections.rrc_m_s * age_s[:, None]


def atmosphere_m2(mode: Mode, situation: Situation) -> tuple[Floats, Floats]:
    """The troposphere's variance and the ionosphere's."""
    point, station = situation.point, situation.station
    elevation_rad, distance_m = point.elevation_rad, point.distance_m[:, None]
    tropo_m = tropo_difference_m(
        elevation_rad, point.height_m[:, None], station.refractivity_sigma, station.scale_height_m
    )
    if mode == Mode.IFREE:
        return tropo_m**2, np.zeros(tropo_m.shape)
    if mode == Mode.DFREE:
        sigma_vig = station.sigma_vig_m_per_m * situation.iono_scale
        return tropo_m**2, sigma_iono_m(elevation_rad, sigma_vig, distance_m) ** 2
    screened = situation.uplink.broadcast.sfcs_sigma_vig_m_per_m
    sigma_vig = np.fmax(np.where(np.isinf(screened), np.nan, screened), station.sigma_vig_m_per_m)
    sigma_vig = sigma_vig[:, None] * situation.iono_scale
    return tropo_m**2, sigma_iono_m(elevation_rad, sigma_vig, distance_m, situation.lag_m[:, None]) ** 2


def mode_ranges(
    mode: Mode, channels: Channels, noise: Noise, uplink: CurrentCorrections, unusable: Causes, flagged: Causes
) -> Ranges:
    names = [name for name in _FILTERS[mode] if name in channels.filters and name in uplink.broadcast.filters]
    if not names:
        blank = np.full(uplink.broadcast.issue.shape, np.nan)
        lacking = Reason.NO_CORRECTION if mode == Mode.SFCS else Reason.NO_SECOND_FREQUENCY
        no_issue = (uplink.broadcast.issue < 0, Reason.NO_CORRECTION)
        reason = first_reason(blank.shape, [*unusable, no_issue, (np.True_, lacking)])
        return Ranges(reason, blank, blank, blank, blank, blank[..., None])
    best, *others = (_filter_ranges(name, channels, noise, uplink, unusable, flagged) for name in names)
    usable = {name: one.reason == Reason.OK for name, one in zip(names, (best, *others), strict=True)}
    if not others:
        return best
    pair = fullest_pair(list(usable.values()), clock_groups_of(channels.satellites))
    for index, other in enumerate(others, 1):
        better = pair == index
        for field in Ranges.__slots__:
            array = getattr(best, field)
            np.copyto(array, getattr(other, field), where=better if array.ndim == 2 else better[..., None])
    return best


def _filter_ranges(
    name: Filter, channels: Channels, noise: Noise, uplink: CurrentCorrections, unusable: Causes, flagged: Causes
) -> Ranges:
    corrections, smoothed_m = uplink.broadcast.filters[name], channels.filters[name].range_m[:, 0]
    corrected_m = correct(smoothed_m, corrections, uplink.age_s)
    air_m2 = noise.variance_m2[name][:, 0] + (RATE_SIGMA_M_S * uplink.age_s[:, None]) ** 2
    withheld = corrections.reason
    telling = (scopes(withheld) >= Scope.SIGNAL) & (withheld != Reason.NOT_TRACKED)  # the rest is the station's affair
    causes: Causes = [
        *unusable,
        (telling, withheld),
        (withheld != Reason.OK, Reason.NO_CORRECTION),
        (np.isnan(smoothed_m), Reason.NOT_TRACKED if name == Filter.SFCS else Reason.NO_SECOND_FREQUENCY),
        *flagged,
        (np.isnan(corrected_m + air_m2 + corrections.sigma_m), Reason.NO_CORRECTION),
    ]
    reason = first_reason(corrected_m.shape, causes)
    return Ranges(reason, smoothed_m.copy(), corrected_m, corrections.sigma_m**2, air_m2, corrections.b_m.copy())
