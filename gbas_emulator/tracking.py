"""How an F9P tracks: it takes up code, then carrier, then the half cycle, and gets noisy as a signal weakens."""

from collections.abc import Mapping

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.observations import CarrierFlag, Observations, Track
from gbas_core.signals import RANGING_BANDS, SLOTS, Band, wavelength_m
from gbas_emulator.draws import Draws

GAIN_SPAN_DB = 13.0  # of an antenna, from its axis down to its plane
LOCK_THRESHOLD_DBHZ = 20.0
LOCK_COUNTER_TOP_S = 64.5
_PHASE_LOCK_S = 1.0
_HALF_CYCLE_S = 3.0
# Tracking noise at 45 dB-Hz. It doubles with every 6 dB lost.
_THERMAL_CODE_M = 0.12
_THERMAL_CARRIER_M = 0.001
_NEW_CYCLES = 41


def acquire(track: Track, since_s: Floats, length_m: Floats, inverted: Floats) -> None:
    """Change a track in place for signals found `since_s` (T, S) ago: +inf for long ago, and negative for not yet.

    Where `inverted` (S,) is 1 the loop locks upside down, and the receiver finds that out and corrects it.
    """
    lock_s = since_s - _PHASE_LOCK_S
    if (lock_s >= LOCK_COUNTER_TOP_S).all():
        return
    unresolved = lock_s < _HALF_CYCLE_S
    track.carrier_m[...] += np.where(lock_s < 0, np.nan, 0.5 * length_m * inverted * unresolved)
    np.fmin(track.lock_s, np.maximum(lock_s, 0), out=track.lock_s, where=lock_s < LOCK_COUNTER_TOP_S)
    track.flags[unresolved] = CarrierFlag.HALF_CYCLE_UNKNOWN
    absent = since_s < 0
    for values in track.arrays():
        values[absent] = np.nan if values.dtype.kind == "f" else 0


def weaken(
    observations: Observations,
    drops_db: Mapping[Band, Floats],
    draws: Draws,
    rows: Ints | slice = slice(None),
) -> None:
    """Lower each band's C/N0 in place by (T, S), and add the noise that goes with it. A gain takes no noise away."""
    noise = draws.normal(len(observations.time_s[rows]), 2, len(RANGING_BANDS))
    for band, track in observations.tracks.items():
        drop_db, before = drops_db[band][rows], 10 ** ((45 - track.cn0_dbhz[rows]) / 10)
        extra = np.nan_to_num(np.sqrt(before * (10 ** (np.maximum(drop_db, 0) / 10) - 1)))
        code_noise, carrier_noise = noise[:, :, RANGING_BANDS.index(band), observations.satellites].swapaxes(0, 1)
        track.cn0_dbhz[rows] -= drop_db
        track.code_m[rows] += _THERMAL_CODE_M * extra * code_noise
        unlocked = (drop_db > 0) & (track.cn0_dbhz[rows] < LOCK_THRESHOLD_DBHZ)
        track.carrier_m[rows] += np.where(unlocked, np.nan, _THERMAL_CARRIER_M * extra * carrier_noise)


class Relock:
    """Signals that are lost again and again, and come back each time with other whole cycles."""

    def __init__(self, draws: Draws) -> None:
        self._stride = draws.integers(1, _NEW_CYCLES, len(RANGING_BANDS))
        self._lost_epochs = np.zeros((len(RANGING_BANDS), SLOTS), np.intp)
        self._lost_s = np.full((len(RANGING_BANDS), SLOTS), -np.inf)

    def apply(self, observations: Observations, elapsed_s: Floats, lost: Mapping[Band, Bools]) -> None:
        satellites, time_s = observations.satellites, elapsed_s[:, None]
        for band, track in observations.tracks.items():
            mine = RANGING_BANDS.index(band), satellites
            if not (lost[band].any() or self._lost_epochs[mine].any()):
                continue
            epochs = self._lost_epochs[mine] + lost[band].cumsum(0)
            lost_s = np.maximum(np.maximum.accumulate(np.where(lost[band], time_s, -np.inf)), self._lost_s[mine])
            self._lost_epochs[mine], self._lost_s[mine] = epochs[-1], lost_s[-1]
            length_m, stride = wavelength_m(band, satellites), self._stride[mine]
            track.carrier_m[...] += length_m * (epochs * stride % _NEW_CYCLES)
            since_s = np.where(lost[band] | np.isnan(track.code_m), -1.0, time_s - lost_s)
            acquire(track, np.where(epochs > 0, since_s, np.inf), length_m, stride % 2.0)
