"""Emulated pairs of fixed antennas, with the errors of a long baseline that the emulator does not have."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from gbas_core.atmosphere import obliquity, tropo_mapping
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import enu_axes
from gbas_core.observations import concatenate
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import iono_scale
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario


def emulated_pair(enu_m, duration_s=1800, **settings):
    """The two receivers' observations, their (2, 3) true positions, and the ephemerides."""
    aircraft = [{"trajectory": {"kind": "parked", "enu_m": enu_m}}]
    settings = {"rate_hz": 0.1, "station": {"receivers": 1}, "aircraft": aircraft} | settings
    emulation, store, pair = Emulation(Scenario().changed(duration_s=duration_s, **settings)), EphemerisStore(), []
    for name in ("ground-1", "air"):
        batches = list(emulation.batches(name))
        store.add(replace(item, from_file=True) for batch in batches for item in batch.ephemerides)
        pair.append(concatenate([batch.observations for batch in batches]))
    true_m = np.array([emulation.truth_ecef_m(name, pair[0].time_s[:1])[0] for name in ("ground-1", "air")])
    return tuple(pair), true_m, store


def with_errors(observations, position_m, store, *, moved_enu_m=(0, 0, 0), zenith_m=0.0, iono_m=0.0):
    """`moved_enu_m` is (3,) or (T, 3). The two vertical delays broadcast to (T, S)."""
    table = store.choose(observations.time_s, observations.satellites).table
    state = at_transmission(table, observations.time_s[:, None], observations.tracks["l1"].code_m)
    direction = np.nan_to_num(geometric_range(state.position_ecef_m, position_m)[1] @ enu_axes(position_m).T)
    elevation_rad = np.arcsin(direction[..., 2])
    range_m = zenith_m * tropo_mapping(elevation_rad) - (direction * np.reshape(moved_enu_m, (-1, 1, 3))).sum(-1)
    tracks = {}
    for band, track in observations.tracks.items():
        delay_m = iono_m * obliquity(elevation_rad) * iono_scale(observations.satellites, band)
        code_m, carrier_m = track.code_m + range_m + delay_m, track.carrier_m + range_m - delay_m
        tracks[band] = replace(track, code_m=code_m, carrier_m=carrier_m)
    return replace(observations, tracks=tracks)


def with_weather(observations, true_m, store, gradient_mm_km, seed):
    """Water vapour of 3 mm times the root of the kilometres, and an ionosphere with travelling waves of 20 minutes."""
    random, distance_km = np.random.default_rng(seed), np.linalg.norm(true_m[1] - true_m[0]) / 1e3
    time_s, count = observations.time_s - observations.time_s[0], len(observations.satellites)
    keep = np.exp(-np.median(np.diff(time_s)) / 900)
    draws = random.normal(size=(len(time_s), count + 1))
    turbulence = lfilter([np.sqrt(1 - keep**2)], [1, -keep], draws, 0, random.normal(size=(1, count + 1)))[0]
    zenith_m = 0.003 * np.sqrt(distance_km) * (random.normal() + turbulence[:, :1] / 2 + turbulence[:, 1:] / 3)
    waves = np.sin(2 * np.pi * (time_s[:, None] / 1200 + random.random(count)))
    iono_m = 1e-3 * gradient_mm_km * distance_km * (random.normal() + random.normal(size=count) / 2 + waves / 2)
    return with_errors(observations, true_m[1], store, zenith_m=zenith_m, iono_m=iono_m)
