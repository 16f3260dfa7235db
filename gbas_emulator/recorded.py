"""A real recording as a world, so that events are tried on real noise."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.broadcast import Station
from gbas_core.ephemeris import Ephemeris, NavMessage, middle_toe_s
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_core.gps_time import nominal_time_s
from gbas_core.memory import Memory
from gbas_core.observations import CarrierFlag, Observations, Track
from gbas_core.signals import RANGING_BANDS, Band, System, system_of, systems_of
from gbas_core.trajectory import Trajectory
from gbas_emulator.navigation import as_unhealthy
from gbas_emulator.scenario import RecordedPair
from gbas_emulator.sky import SatelliteMotion, motion
from gbas_emulator.synthetic import mean_position
from gbas_emulator.tracking import LOCK_COUNTER_TOP_S
from gbas_emulator.world import Stretch, antenna_velocity_m_s
from gbas_formats.measurements.files import read_batches, read_ephemerides
from gbas_formats.tables.truth import read_truth


class _Survey:
    """What one pass over a file finds."""

    def __init__(self, path: Path, near_time_s: float | None) -> None:
        self.ephemerides: list[Ephemeris] = []
        self.gps_bands: set[Band] = set()
        times_s: list[float] = []
        for batch in read_batches(path, near_time_s=near_time_s, moving=True):
            self.ephemerides += batch.ephemerides
            block = batch.observations
            times_s += nominal_time_s(block.time_s[[0, -1]]).tolist() if len(block) else []
            gps = systems_of(block.satellites) == System.GPS
            self.gps_bands |= {band for band, track in block.tracks.items() if np.isfinite(track.code_m[:, gps]).any()}
        if not times_s:
            raise InputError(f"{path} holds no measurements. `gbas inspect` says what it has.")
        self.first_s, self.last_s = times_s[0], times_s[-1]


class RecordedWorld:
    def __init__(
        self, recording: RecordedPair, systems: tuple[System, ...], ground_model: ErrorModel, air_model: ErrorModel
    ) -> None:
        self._systems = systems
        self.ground_model = ground_model
        self.air_models: tuple[ErrorModel, ...] = (air_model,)
        antennas = {f"ground-{number}": antenna for number, antenna in enumerate(recording.ground, 1)}
        self._paths = {name: Path(antenna.file) for name, antenna in antennas.items()} | {"air": Path(recording.air)}
        self._fixed: dict[str, Position] = {name: antenna.position_ecef_m for name, antenna in antennas.items()}
        self.origin_ecef_m = mean_position(list(self._fixed.values()))
        self.station = Station(reference_ecef_m=self.origin_ecef_m)

        ephemerides = read_ephemerides([Path(name) for name in recording.nav]) if recording.nav else []
        self._near_s = middle_toe_s(ephemerides)
        surveys = [_Survey(path, self._near_s) for path in self._paths.values()]
        self.start_s = max(survey.first_s for survey in surveys)
        self.duration_s = min(survey.last_s for survey in surveys) - self.start_s
        if self.duration_s <= 0:
            raise InputError(f"{recording.air} and the ground's recordings share no time. Check the files' dates.")
        # UBX has no L2 P(Y). It stands in for L2C where that is missing, at every receiver alike.
        on_l2c = all(Band.L2 in survey.gps_bands for survey in surveys)
        self._l2p_as_l2 = not on_l2c and all(Band.L2P in survey.gps_bands for survey in surveys)
        self._load([*ephemerides, *(item for survey in surveys for item in survey.ephemerides)], recording)

        self._flown: Trajectory | None = None
        if isinstance(recording.truth, str):
            self._flown = read_truth(Path(recording.truth))
        else:
            self._fixed["air"] = recording.truth.position_ecef_m

    def _load(self, ephemerides: list[Ephemeris], recording: RecordedPair) -> None:
        ephemerides = [item for item in ephemerides if system_of(item.satellite) in self._systems]
        self._store = EphemerisStore()
        self._store.add(replace(item, from_file=True) for item in ephemerides)
        self._records = {(item.satellite, item.issue, item.toe_s): item for item in ephemerides}
        self.satellites: Ints = np.unique(np.array([item.satellite for item in ephemerides], np.intp))
        self._on_air = lru_cache(maxsize=8)(self._issues_at)
        if not (ephemerides and self._on_air(self.start_s + min(self.duration_s, 60.0))):
            raise InputError(f"No ephemeris fits the time of {recording.air}. List that day's navigation files in nav.")

    def _issues_at(self, time_s: float) -> dict[int, Ephemeris]:
        choice = self._store.choose(np.array([time_s]), self.satellites)
        keys = zip(self.satellites.tolist(), choice.issue[0].tolist(), choice.table[0, 0].tolist(), strict=True)
        return {key[0]: _as_sent(self._records[key]) for key in keys if key in self._records}

    def routine_issue(self, satellite: int, time_s: float) -> Ephemeris | None:
        return self._on_air(time_s).get(satellite)

    def motion(self, satellites: Ints, time_s: Floats) -> SatelliteMotion:
        return motion(self._store.choose(time_s, satellites).table, satellites, time_s)

    def antenna_ecef_m(self, name: str, elapsed_s: Floats) -> Floats:
        if name in self._fixed or self._flown is None:
            return np.zeros((len(elapsed_s), 1)) + self._fixed[name]
        known = np.isfinite(self._flown.position_ecef_m[:, 0])
        known_s, known_m = self._flown.time_s[known] - self.start_s, self._flown.position_ecef_m[known]
        return np.stack([np.interp(elapsed_s, known_s, axis_m) for axis_m in known_m.T], -1)

    def truth_ecef_m(self, name: str, elapsed_s: Floats) -> Floats:
        if name in self._fixed or self._flown is None:
            return self.antenna_ecef_m(name, elapsed_s)
        return self._flown.at(self.start_s + elapsed_s)

    def stretches(self, name: str) -> Iterator[Stretch]:
        memory = Memory()
        with closing(
            read_batches(self._paths[name], near_time_s=self._near_s, warn=lambda text: None, moving=True)
        ) as batches:
            for batch in batches:
                elapsed_s = np.round(nominal_time_s(batch.observations.time_s) - self.start_s, 2)
                shared = (elapsed_s >= 0) & (elapsed_s <= self.duration_s + 0.01)
                if not shared.any():
                    continue
                block = self._as_from_ubx(batch.observations.take(shared).only(self._systems), memory)
                elapsed_s = elapsed_s[shared]
                sky = self.motion(block.satellites, self.start_s + elapsed_s)
                antenna_m, moving = self.antenna_ecef_m(name, elapsed_s), antenna_velocity_m_s(self, name, elapsed_s)
                level = np.zeros((len(block), 2))
                yield Stretch(block, elapsed_s, antenna_m, moving, sky.position_ecef_m, sky.velocity_ecef_m_s, level)

    def _as_from_ubx(self, block: Observations, memory: Memory) -> Observations:
        """With the bands that UBX has, and with lock times in place of RINEX's flags."""
        tracks = {band: track for band, track in block.tracks.items() if band in RANGING_BANDS}
        blank = Track.blank(len(block), len(block.satellites))
        encrypted, gps = tracks.pop(Band.L2P, blank), systems_of(block.satellites) == System.GPS
        if np.isfinite(encrypted.code_m[:, ~gps]).any():  # BeiDou's B3I
            pairs = zip(blank.arrays(), encrypted.arrays(), strict=True)
            tracks[Band.L2P] = Track(*(np.where(gps, *pair) for pair in pairs))
        if self._l2p_as_l2:
            pairs = zip(encrypted.arrays(), tracks.get(Band.L2, blank).arrays(), strict=True)
            tracks[Band.L2] = Track(*(np.where(gps, *pair) for pair in pairs))
        memory.begin(block.satellites)
        for band, track in tracks.items():
            lost = track.flags & CarrierFlag.LOST_LOCK > 0
            since_s = memory.since(band, lost[:, None], block.time_s[:, None, None])[:, 0]
            lock_s = np.fmin(track.lock_s, since_s)
            tracks[band] = replace(track, lock_s=np.where(lock_s < LOCK_COUNTER_TOP_S, lock_s, np.inf))
        return replace(block, tracks=tracks)


@lru_cache(maxsize=256)
def _as_sent(ephemeris: Ephemeris) -> Ephemeris:
    """Galileo's goes out as I/NAV whichever message it came from, and any doubt about health goes out as bad."""
    sent = replace(ephemeris, message=NavMessage.INAV) if ephemeris.message == NavMessage.FNAV else ephemeris
    return as_unhealthy(sent) if sent.health else sent
