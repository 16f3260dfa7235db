"""Smoothed pseudoranges less the ranges that the given position predicts, with no differential correction."""

from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.channels.noise import Noise
from gbas_core.channels.pairs import IFREE_BY_PREFERENCE, fullest_pair
from gbas_core.orbits import code_delay_m
from gbas_core.signals import (
    CLOCK_GROUPS,
    IFREE_FILTERS,
    Band,
    Filter,
    clock_groups_of,
    iono_free_m,
    iono_ratio,
    is_established,
    is_geostationary,
)
from lgf_service.engine.sky import StationSky


@dataclass(frozen=True, slots=True)
class FixKind:
    """How standalone fixes behave at a true position."""

    sigma_m: float  # of the errors that corrections would remove from a high satellite's range
    height_bias_m: float  # how far too high the fixes typically lie
    first_limit_m: float  # the limit on the first fix's offset, which is half of the error that must never be served
    last_limit_m: float  # the limit on the mean's offset after a long time
    constellation_limit_sigmas: float  # Three residuals beyond this do not occur in a healthy constellation.


TWO_BANDS = FixKind(
    sigma_m=2.0, height_bias_m=0.0, first_limit_m=10.0, last_limit_m=7.0, constellation_limit_sigmas=2.0
)
# The whole ionospheric delay stays in these ranges.
ONE_BAND = FixKind(
    sigma_m=10.0, height_bias_m=8.0, first_limit_m=25.0, last_limit_m=22.0, constellation_limit_sigmas=0.8
)
FIX_KINDS = (ONE_BAND, TWO_BANDS)
# The sigmas above are for GPS and Galileo. BDS-3's ranges need twice theirs (NAVIGATION, doi 10.33012/navi.712). The
# orbit of a geostationary satellite is hard to determine, since it hardly moves against the stations that track it.
_NEWER_FACTOR, _GEOSTATIONARY_FACTOR = 2.0, 2.0


@dataclass(frozen=True, slots=True)
class CodeResiduals:
    """Arrays are (kinds, T, R, S), in the order of FIX_KINDS. The residuals still hold the receiver's clock."""

    residual_m: Floats
    variance_m2: Floats
    direction_enu: Floats  # (T, S, 3)
    iono_spread_m: Floats  # (T, R, 1) by how much two bands show the ionosphere to part the one-band ranges; else 0

    def without(self, excluded: Bools) -> "CodeResiduals":
        return replace(self, residual_m=np.where(excluded, np.nan, self.residual_m))


def code_residuals(raw_m: dict[Filter, Floats], noise: Noise, sky: StationSky, satellites: Ints) -> CodeResiduals:
    """`raw_m` holds each filter's raw pseudorange corrections."""
    groups, raw_m = clock_groups_of(satellites), _without_group_delays(raw_m, sky, satellites)
    free_m, free_m2 = _iono_free(raw_m, noise, groups)
    variance_m2 = np.array([noise.variance_m2[Filter.SFCS] + ONE_BAND.sigma_m**2, free_m2 + TWO_BANDS.sigma_m**2])
    factor = np.where(is_established(satellites), 1.0, _NEWER_FACTOR)
    factor *= np.where(is_geostationary(satellites), _GEOSTATIONARY_FACTOR, 1.0)
    variance_m2 += (factor**2 - 1) * TWO_BANDS.sigma_m**2
    return CodeResiduals(
        -np.array([raw_m[Filter.SFCS], free_m]) - sky.tropo_m[:, None],
        variance_m2 / np.sin(sky.elevation_rad)[:, None],
        sky.direction_enu,
        _iono_spread_m(raw_m, groups),
    )


def _without_group_delays(raw_m: dict[Filter, Floats], sky: StationSky, satellites: Ints) -> dict[Filter, Floats]:
    """SFCS's and IFree's. A pair whose delay the navigation message does not give is left out."""
    first_m = code_delay_m(sky.elements, satellites, Band.L1)
    result_m = {Filter.SFCS: raw_m[Filter.SFCS] + first_m[:, None]}
    for band, name in IFREE_FILTERS.items():
        if name in raw_m:
            delay_m = iono_free_m(first_m, code_delay_m(sky.elements, satellites, band), iono_ratio(band, satellites))
            result_m[name] = raw_m[name] + delay_m[:, None]
    return result_m


def _iono_spread_m(raw_m: dict[Filter, Floats], groups: Ints) -> Floats:
    """The widest difference between two satellites' dispersive errors on L1, which include the smoothing's lag.

    Only satellites of one clock group and on one pair of bands are compared, since they share the receiver's biases.
    """
    spread_m, member = np.zeros(raw_m[Filter.SFCS].shape[:2]), groups == np.arange(CLOCK_GROUPS)[:, None]
    for name in raw_m.keys() & IFREE_BY_PREFERENCE:
        delay_m = np.where(member, (raw_m[name] - raw_m[Filter.SFCS])[..., None, :], np.nan)
        by_group_m = np.fmax.reduce(delay_m, -1, initial=np.nan) - np.fmin.reduce(delay_m, -1, initial=np.nan)
        spread_m = np.fmax(spread_m, np.fmax.reduce(by_group_m, -1))
    return spread_m[..., None]


def _iono_free(raw_m: dict[Filter, Floats], noise: Noise, groups: Ints) -> tuple[Floats, Floats]:
    """Raw corrections and their variances, on the pair of bands that most satellites of each group have."""
    names = [name for name in IFREE_BY_PREFERENCE if name in raw_m]
    if not names:
        return np.nan * raw_m[Filter.SFCS], noise.variance_m2[Filter.SFCS]
    if len(names) == 1:
        return raw_m[names[0]], noise.variance_m2[names[0]]
    pair = fullest_pair([np.isfinite(raw_m[name]) for name in names], groups)
    free_m, free_m2 = (np.choose(pair, [values[name] for name in names]) for values in (raw_m, noise.variance_m2))
    return free_m, free_m2
