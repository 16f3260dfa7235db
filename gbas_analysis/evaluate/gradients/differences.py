"""Single differences between the two stations, combined so that each shows the ionosphere or is free of it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.atmosphere import standard_tropo_m
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import azimuth_elevation_rad, enu_axes, length, to_geodetic
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import IFREE_FILTERS, SLOTS, Band, iono_ratio, iono_scale

SECOND_BANDS = tuple(IFREE_FILTERS)


@dataclass(frozen=True, slots=True)
class PairDifferences:
    """The aircraft's less the station's. The combinations are (T, second bands, SLOTS), or NaN."""

    time_s: Floats  # (T,)
    distance_m: Floats  # (T,)
    azimuth_rad: Floats  # (T, SLOTS) at the station
    elevation_rad: Floats  # (T, SLOTS)
    carrier_delay_m: Floats  # the delay on L1 by the geometry-free carrier, with a constant for each arc
    code_delay_m: Floats  # the same by the geometry-free code, with the receivers' inter-frequency bias
    iono_free_m: Floats  # the ionosphere-free carrier less the true range, with the receivers' clocks

    @classmethod
    def joined(cls, blocks: Sequence["PairDifferences"]) -> "PairDifferences":
        return cls(*(np.concatenate([getattr(block, field.name) for block in blocks]) for field in fields(cls)))


def pair_differences(
    ground: Observations,
    air: Observations,
    ground_ecef_m: Floats,
    air_ecef_m: Floats,
    store: EphemerisStore,
    mask_deg: float,
) -> PairDifferences:
    """Both blocks have the same epochs and L1, and `air_ecef_m` is the truth at those epochs."""
    satellites, time_s = np.intersect1d(ground.satellites, air.satellites), nominal_time_s(air.time_s)
    ground, air = (one.keep(np.isin(one.satellites, satellites)) for one in (ground, air))
    table = store.choose(time_s, satellites).table

    def seen_from(observations: Observations, antenna_m: Floats) -> tuple[Floats, Floats, Floats]:
        sent = at_transmission(table, observations.time_s[:, None], observations.tracks[Band.L1].code_m)
        range_m, direction = geometric_range(sent.position_ecef_m, antenna_m[:, None])
        azimuth_rad, elevation_rad = azimuth_elevation_rad(direction @ enu_axes(antenna_m).swapaxes(1, 2))
        return range_m + standard_tropo_m(elevation_rad, to_geodetic(antenna_m)[2][:, None]), azimuth_rad, elevation_rad

    ground_range_m, *angles_rad = seen_from(ground, np.broadcast_to(ground_ecef_m, air_ecef_m.shape))
    range_m = np.where(angles_rad[1] >= np.radians(mask_deg), seen_from(air, air_ecef_m)[0] - ground_range_m, np.nan)
    carrier_m, code_m = {}, {}
    for band in air.tracks.keys() & ground.tracks.keys():
        carrier_m[band] = air.tracks[band].carrier_m - ground.tracks[band].carrier_m - range_m
        code_m[band] = air.tracks[band].code_m - ground.tracks[band].code_m - range_m

    sky_rad = np.full((2, len(time_s), SLOTS), np.nan)
    sky_rad[..., satellites] = angles_rad
    combinations_m = np.full((3, len(time_s), len(SECOND_BANDS), SLOTS), np.nan)
    for index, band in enumerate(SECOND_BANDS):
        if band in carrier_m:
            spread = iono_ratio(band, satellites) - 1
            delay_m = (carrier_m[Band.L1] - carrier_m[band]) / spread
            found_m = np.array([delay_m, (code_m[band] - code_m[Band.L1]) / spread, carrier_m[Band.L1] + delay_m])
            found_m[:2] /= iono_scale(satellites)
            combinations_m[:, :, index][..., satellites] = np.where(np.isfinite(found_m).all(0), found_m, np.nan)
    return PairDifferences(time_s, length(air_ecef_m - ground_ecef_m), *sky_rad, *combinations_m)
