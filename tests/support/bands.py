"""Stations of several antennas, and their bands' corrections applied to a receiver's raw measurements."""

from dataclasses import replace

import numpy as np

from gbas_core.broadcast import Station
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.gps_time import nominal_time_s
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import Band, clock_groups_of, wavelength_m
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.settings import Antenna, GroundSettings


def engine_for(positions_m, ephemerides, reference_m=None):
    """The reference point is at the first antenna unless given."""
    station = Station(reference_ecef_m=tuple(positions_m[0] if reference_m is None else reference_m))
    engine = GroundEngine(GroundSettings(station=station, antennas=tuple(Antenna(tuple(one)) for one in positions_m)))
    engine.add_ephemerides(ephemerides)
    return engine


def between_satellites(values, satellites):
    """(T, S) less the value of the satellite of each clock group that has one most often."""
    groups, result = clock_groups_of(satellites), np.empty(values.shape)
    for group in set(groups.tolist()):
        columns = np.flatnonzero(groups == group)
        pivot = columns[np.isfinite(values[:, columns]).sum(0).argmax()]
        result[:, columns] = values[:, columns] - values[:, [pivot]]
    return result


def double_differences(broadcast, band, user, position_m, ephemerides):
    """A user's corrected raw carrier in cycles, and code in metres, on the broadcast's epochs and satellites."""
    rows = np.minimum(np.searchsorted(nominal_time_s(user.time_s), broadcast.time_s), len(user) - 1)
    columns = np.minimum(np.searchsorted(user.satellites, broadcast.satellites), len(user.satellites) - 1)
    shared = (nominal_time_s(user.time_s)[rows] == broadcast.time_s)[:, None]
    shared = shared & (user.satellites[columns] == broadcast.satellites)
    first_m, code_m, carrier_m = (
        np.where(shared, values[rows][:, columns], np.nan)
        for values in (user.tracks[Band.L1].code_m, user.tracks[band].code_m, user.tracks[band].carrier_m)
    )
    store = EphemerisStore()
    store.add(ephemerides)
    table = store.choose(broadcast.time_s, broadcast.satellites, broadcast.issue).table
    state = at_transmission(table, user.time_s[rows, None], first_m)
    range_m = geometric_range(state.position_ecef_m, np.array(position_m))[0] - state.clock_m
    corrections, satellites = broadcast.bands[band], broadcast.satellites
    cycles = (carrier_m + corrections.carrier_m - range_m) / wavelength_m(band, satellites)
    return between_satellites(cycles, satellites), between_satellites(code_m + corrections.code_m - range_m, satellites)


def arc_counts(broadcast, band):
    """How many arcs each satellite has had."""
    began_s = np.round(broadcast.time_s[:, None] - broadcast.bands[band].arc_s, 2)
    return np.array([len(set(column[np.isfinite(column)])) for column in began_s.T])


def altered(observations, bands, **additions):
    """With something added to the named arrays of these bands' tracks. A function is given the band."""

    def track(band, one):
        added = {name: value(band) if callable(value) else value for name, value in additions.items()}
        return replace(one, **{name: getattr(one, name) + value for name, value in added.items()})

    tracks = {band: track(band, one) if band in bands else one for band, one in observations.tracks.items()}
    return replace(observations, tracks=tracks)
