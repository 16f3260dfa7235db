"""The ephemeris that each satellite has on the air, and when a receiver has heard it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gbas_core.constellations import moved_to
from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations
from gbas_core.signals import Band, constellation_of
from gbas_emulator.events import BadEphemeris, ConstellationFault, Unhealthy
from gbas_emulator.faults import Placed
from gbas_emulator.nav_fields import as_broadcast, message_offset_s, time_step_s
from gbas_emulator.world import World

FRAME_S = 30.0  # every system repeats an ephemeris this often, and changes it only between frames
_ALL_SIGNALS_BAD = {NavMessage.LNAV: 0b111111, NavMessage.INAV: 0b010_000_010, NavMessage.D1: 1, NavMessage.D2: 1}
_ALREADY_KNOWN_S = 300.0


class Navigation:
    def __init__(self, world: World, placed: Sequence[Placed]) -> None:
        """`placed` may grow."""
        self._world = world
        self._placed = placed

    def on_air(self, satellite: int, time_s: float) -> Ephemeris | None:
        offset_s = message_offset_s(constellation_of(satellite).message)
        frame_s = (time_s - offset_s) // FRAME_S * FRAME_S + offset_s
        ephemeris = self._world.routine_issue(satellite, frame_s)
        for placed in self._placed:
            event = placed.event
            if not (ephemeris and event.start_s <= frame_s - self._world.start_s < event.end_s):
                continue
            if isinstance(event, ConstellationFault) and (fault := event.for_satellite(satellite)):
                ephemeris = _spoilt(ephemeris, fault)
            elif placed.satellite == satellite and isinstance(event, BadEphemeris | Unhealthy):
                ephemeris = _spoilt(ephemeris, event)
        return ephemeris


def as_unhealthy(ephemeris: Ephemeris) -> Ephemeris:
    return replace(ephemeris, health=_ALL_SIGNALS_BAD[ephemeris.message])


@lru_cache(maxsize=256)
def _spoilt(ephemeris: Ephemeris, event: BadEphemeris | Unhealthy) -> Ephemeris:
    if isinstance(event, Unhealthy):
        return as_unhealthy(ephemeris)
    # An upload between routine issues shows itself by a reference time one step off the hour.
    upload, radius_m = moved_to(ephemeris, ephemeris.toe_s - time_step_s(ephemeris)), ephemeris.sqrt_a**2
    return as_broadcast(
        replace(
            upload,
            iod=(ephemeris.iod + 120) % 240,
            mean_anomaly_rad=math.remainder(upload.mean_anomaly_rad + event.along_m / radius_m, math.tau),
            inclination_rad=upload.inclination_rad + event.across_m / radius_m,
        )
    )


@lru_cache(maxsize=256)
def _as_heard(ephemeris: Ephemeris, heard_s: float) -> Ephemeris:
    """One copy serves every receiver."""
    return replace(ephemeris, heard_s=heard_s, from_file=False)


class Listener:
    """The ephemerides that a receiver would decode, without the bits. It was on before the scenario began."""

    def __init__(self, navigation: Navigation, start_s: float) -> None:
        self._navigation = navigation
        self._start_s = start_s
        self._frame = math.floor(start_s / FRAME_S) - 1  # the last that is complete
        self._held: dict[int, Ephemeris] = {}
        self._warm = True

    def hear(self, observations: Observations) -> list[Ephemeris]:
        if not len(observations) or Band.L1 not in observations.tracks:
            return []
        time_s, heard = nominal_time_s(observations.time_s), []
        frames = np.floor(time_s / FRAME_S).astype(np.int64) - 1
        ends = np.diff(frames, prepend=self._frame) > 0
        ends[0] |= self._warm
        for row in np.flatnonzero(ends).tolist():
            sent_s, heard_s = float(frames[row]) * FRAME_S, float(time_s[row])
            if self._warm:
                heard_s, self._warm = heard_s - _ALREADY_KNOWN_S, False
            locked = np.isfinite(observations.tracks[Band.L1].carrier_m[row])
            for satellite in observations.satellites[locked].tolist():
                ephemeris = self._navigation.on_air(satellite, max(sent_s, self._start_s))
                if ephemeris is not None and ephemeris is not self._held.get(satellite):
                    self._held[satellite] = ephemeris
                    heard.append(_as_heard(ephemeris, heard_s))
        self._frame = int(frames[-1])
        return heard
