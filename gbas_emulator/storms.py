"""An ionosphere that is disturbed on every satellite: waves of delay, and scintillation."""

import math

import numpy as np

from gbas_core.arrays import Bools, Floats
from gbas_core.geodesy import Position, enu_axes
from gbas_core.signals import RANGING_BANDS, SLOTS, iono_scale, wavelength_m
from gbas_emulator.draws import Draws
from gbas_emulator.events import Scintillation, Storm
from gbas_emulator.noise import UnevenGaussMarkov
from gbas_emulator.tracking import LOCK_THRESHOLD_DBHZ, Relock, weaken
from gbas_emulator.world import Stretch

_erfc = np.vectorize(math.erfc, otypes=[float])


class Waves:
    """Each satellite's delay crosses the ground as a plane wave with a heading of its own."""

    def __init__(self, storm: Storm, station_ecef_m: Position, draws: Draws) -> None:
        """Every receiver needs the same `draws`."""
        self._storm, self._station_ecef_m = storm, station_ecef_m
        heading_rad, (east, north, _) = draws.uniform(0, math.tau)[:, None], enu_axes(station_ecef_m)
        self._slowness_s_m = (np.sin(heading_rad) * east + np.cos(heading_rad) * north) / storm.speed_m_s
        factors = 1 + storm.spread * draws.uniform(-1, 1, 2)
        self._amplitude_m, self._scale_s = storm.amplitude_m * factors[0], storm.time_scale_s * factors[1]

    def delay(self, stretch: Stretch) -> tuple[Floats, Floats]:
        """(T, S) each: the delay on L1 in metres, and its rate."""
        storm, satellites = self._storm, stretch.observations.satellites
        slowness_s_m, since_s = self._slowness_s_m[satellites].T, stretch.elapsed_s[:, None] - storm.start_s
        age_s = since_s - (stretch.antenna_ecef_m - self._station_ecef_m) @ slowness_s_m
        pace = 1 - stretch.antenna_velocity_m_s @ slowness_s_m
        if storm.start_s:
            # A receiver that the waves reach before the station would start with a step. It catches up instead.
            age_s, pace = np.minimum(age_s, 2 * since_s), np.where(age_s > 2 * since_s, 2, pace)
        lasts_s = storm.end_s - storm.start_s
        amplitude_m, scale_s = self._amplitude_m[satellites], self._scale_s[satellites]
        angle_rad, passing = np.clip(age_s, 0, lasts_s) / scale_s, (age_s > 0) & (age_s < lasts_s)
        return amplitude_m * (1 - np.cos(angle_rad)), passing * pace * amplitude_m / scale_s * np.sin(angle_rad)


class Fading:
    """Rice fading: the direct signal and a scattered one, whose sum gives the power and the phase of each band."""

    def __init__(self, event: Scintillation, place_draws: Draws, draws: Draws) -> None:
        """Receivers with the same `place_draws` fade and slip together."""
        self._event, self._draws, self._relock = event, draws, Relock(draws)
        self._slip_draws = place_draws.part("slips")
        self._field = UnevenGaussMarkov(event.correlation_time_s, (2, len(RANGING_BANDS)), place_draws)
        self._slipped = np.zeros((len(RANGING_BANDS), SLOTS))
        self._last_s = event.start_s

    def apply(self, stretch: Stretch, active: Bools) -> None:
        observations, satellites = stretch.observations, stretch.observations.satellites
        field = self._field.draw(stretch.elapsed_s, satellites)
        chances = self._slip_draws.uniform(0, 1, len(stretch), len(RANGING_BANDS))
        steps_s = np.diff(stretch.elapsed_s, prepend=self._last_s)[:, None]
        self._last_s, drops_db = stretch.elapsed_s[-1], {}
        for band, track in observations.tracks.items():
            row = RANGING_BANDS.index(band)
            # S4 grows with the wavelength to the power of 1.5, until no direct signal is left.
            s4 = np.minimum(self._event.s4 * iono_scale(satellites, band) ** 0.75, 1)
            direct = np.sqrt(1 - s4**2)
            signal = np.sqrt(direct) + np.sqrt((1 - direct) / 2) * (field[:, 0, row] + 1j * field[:, 1, row])
            signal = np.where(active, signal, 1)
            # The phase slips a cycle whenever the sum circles zero, mostly between epochs: Rice's rate of clicks.
            rate_hz = _erfc(np.sqrt(direct / (1 - direct))) / (math.sqrt(2) * math.pi * self._event.correlation_time_s)
            each_way, chance = active * -np.expm1(-rate_hz * steps_s) / 2, chances[:, row, satellites]
            slips = 1.0 * (chance < each_way) - (chance > 1 - each_way)
            slipped = self._slipped[row, satellites] + slips.cumsum(0)
            self._slipped[row, satellites] = slipped[-1]
            track.carrier_m[...] += wavelength_m(band, satellites) * (slipped + np.angle(signal) / math.tau)
            drops_db[band] = -20 * np.log10(np.abs(signal))
        weaken(observations, drops_db, self._draws)
        lost = {band: active & (track.cn0_dbhz < LOCK_THRESHOLD_DBHZ) for band, track in observations.tracks.items()}
        self._relock.apply(observations, stretch.elapsed_s, lost)
