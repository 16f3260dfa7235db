"""Stations of several antennas, and their bands' corrections against double differences of the raw carriers."""

from dataclasses import replace

import numpy as np

from gbas_core.broadcast import Station
from gbas_core.signals import clock_groups_of, wavelength_m
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.settings import Antenna, GroundSettings


def ground(positions_m, blocks, ephemerides, reference_m=None, **settings):
    """The result of a station with these antennas. The reference point is at the first unless given."""
    station = Station(reference_ecef_m=tuple(positions_m[0] if reference_m is None else reference_m))
    antennas = tuple(Antenna(tuple(one)) for one in positions_m)
    engine = GroundEngine(GroundSettings(station=station, antennas=antennas, **settings))
    engine.add_ephemerides(ephemerides)
    return engine.process(blocks)


def between_satellites(values, satellites):
    """(T, S) less the value of the satellite of each clock group that has one most often."""
    groups, result = clock_groups_of(satellites), np.empty(values.shape)
    for group in set(groups.tolist()):
        columns = np.flatnonzero(groups == group)
        pivot = columns[np.isfinite(values[:, columns]).sum(0).argmax()]
        result[:, columns] = values[:, columns] - values[:, [pivot]]
    return result


def cycles_apart(broadcast, other, band):
    """Double differences of two broadcasts' carriers, on the first's epochs and satellites."""
    rows, columns = (
        np.searchsorted(getattr(other, name), getattr(broadcast, name)) for name in ("time_s", "satellites")
    )
    rows, columns = np.minimum(rows, len(other) - 1), np.minimum(columns, len(other.satellites) - 1)
    shared = (other.time_s[rows] == broadcast.time_s)[:, None] & (other.satellites[columns] == broadcast.satellites)
    apart_m = broadcast.bands[band].carrier_m - np.where(shared, other.bands[band].carrier_m[rows][:, columns], np.nan)
    return between_satellites(apart_m / wavelength_m(band, broadcast.satellites), broadcast.satellites)


def arc_starts(broadcast, band):
    """For each satellite, how many arcs it has had."""
    began_s = np.round(broadcast.time_s[:, None] - broadcast.bands[band].arc_s, 2)
    return np.array([len(set(column[np.isfinite(column)])) for column in began_s.T])


def changed(observations, band, **arrays):
    return replace(observations, tracks={**observations.tracks, band: replace(observations.tracks[band], **arrays)})
