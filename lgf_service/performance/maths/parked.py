"""The service figure: the airborne engine on the station's broadcast, for a user parked at a stated place.

The user's receiver is imagined. Its ranges are exact and the corrections are taken as exact too, so its levels come
from the broadcast's sigmas, B-values, arcs and exclusions and from the user's error model, and not from any noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.airborne import AirborneEngine
from airborne_client.engine.settings import AirborneSettings
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.atmosphere import tropo_difference_m
from gbas_core.broadcast import Broadcast, Station
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import Position, azimuth_elevation_rad, enu_axes, to_geodetic
from gbas_core.observations import Observations, Track
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.reasons import Reason
from gbas_core.signals import IFREE_FILTERS, MODES, Band, Mode

CHOICES = ("auto", *(mode.value for mode in MODES))
_TYPICAL_RANGE_M = 23e6


@dataclass(frozen=True, slots=True)
class User:
    position_ecef_m: Position
    settings: AirborneSettings


@dataclass(frozen=True, slots=True)
class UserService:
    """What the user gets at each epoch. Arrays are (T,) unless marked."""

    reason: NDArray[np.uint8]
    mode: Ints
    satellites: Ints
    val_m: Floats
    vpl_m: Floats  # (T, CHOICES)
    available: Bools  # (T, CHOICES)


class ParkedUser:
    def __init__(self, station: Station, user: User, ephemerides: EphemerisStore) -> None:
        self._station, self._position_m, self._ephemerides = station, np.array(user.position_ecef_m), ephemerides
        # The hybrid solves both of the two-band modes anyway.
        self._hybrid, self._sfcs = (
            engine_at(station, replace(user.settings, mode=mode, exact_ranges=True), ephemerides)
            for mode in (None, Mode.SFCS)
        )

    def process(self, broadcast: Broadcast, stations: Sequence[Station]) -> UserService:
        """`stations` gives the station data at each epoch, since a live station's survey bound changes."""
        parts = [astuple(self._solve(broadcast.take(rows), station)) for station, rows in by_station(stations)]
        return UserService(*map(np.concatenate, zip(*parts, strict=True)))

    def _solve(self, broadcast: Broadcast, station: Station) -> UserService:
        heard = exact(broadcast)
        measured = imagined_ranges(broadcast, self._station, self._ephemerides, self._position_m[None])
        for engine in (self._hybrid, self._sfcs):
            engine.set_station(station)
            engine.receive(heard)
        hybrid, sfcs = self._hybrid.process(measured), self._sfcs.process(measured)
        vpl_m = np.column_stack((hybrid.vpl_m, hybrid.vpl_by_mode_m))
        reason = np.column_stack((hybrid.reason, hybrid.reason_by_mode))
        column = CHOICES.index(Mode.SFCS)
        vpl_m[:, column], reason[:, column] = sfcs.vpl_m, sfcs.reason
        return UserService(hybrid.reason, hybrid.mode, hybrid.used.sum(1), hybrid.val_m, vpl_m, reason == Reason.OK)


def by_station(stations: Sequence[Station]) -> Iterator[tuple[Station, Ints]]:
    """Each stretch of epochs with the same station data, and its rows."""
    for station, rows in groupby(range(len(stations)), stations.__getitem__):
        yield station, np.array(list(rows))


def imagined_ranges(
    broadcast: Broadcast, station: Station, ephemerides: EphemerisStore, position_ecef_m: Floats
) -> Observations:
    """What a receiver without errors measures at (T, 3) positions, or at (1, 3) if it stands still."""
    time_s, position_m = broadcast.time_s, position_ecef_m[:, None]
    table = ephemerides.choose(time_s, broadcast.satellites, broadcast.issue).table
    height_m = to_geodetic(position_m)[2] - to_geodetic(station.reference_ecef_m)[2]
    range_m = np.full(broadcast.issue.shape, _TYPICAL_RANGE_M)
    for _ in range(3):  # the time of flight depends on the range
        state = at_transmission(table, time_s[:, None], range_m)
        range_m, direction = geometric_range(state.position_ecef_m, position_m)
        range_m = range_m - state.clock_m
    _, elevation_rad = azimuth_elevation_rad(direction @ enu_axes(position_ecef_m).swapaxes(1, 2))
    range_m -= tropo_difference_m(elevation_rad, height_m, station.refractivity, station.scale_height_m)
    range_m[~(elevation_rad > 0)] = np.nan
    track = replace(Track.blank(len(time_s), len(broadcast.satellites)), code_m=range_m, carrier_m=range_m)
    bands = [Band.L1, *(band for band, name in IFREE_FILTERS.items() if name in broadcast.filters)]
    return Observations(time_s, broadcast.satellites, dict.fromkeys(bands, track), np.zeros(len(time_s), bool))


def engine_at(station: Station, settings: AirborneSettings, ephemerides: EphemerisStore) -> AirborneEngine:
    """One that shares the station's ephemerides, and smooths as it does."""
    engine = AirborneEngine(replace(settings, smoothing_s=station.smoothing_s))
    engine.ephemerides = ephemerides
    engine.set_station(station)
    return engine


def exact(broadcast: Broadcast) -> Broadcast:
    filters = {
        name: replace(one, prc_m=0 * one.prc_m, rrc_m_s=0 * one.rrc_m_s) for name, one in broadcast.filters.items()
    }
    bands = {
        band: replace(one, code_m=0 * one.code_m, carrier_m=0 * one.carrier_m, rate_m_s=0 * one.rate_m_s)
        for band, one in broadcast.bands.items()
    }
    return replace(broadcast, filters=filters, bands=bands)
