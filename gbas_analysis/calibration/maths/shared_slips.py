"""Unflagged cycle slips of one length on every carrier, which the geometry-free carrier cannot show.

To the engines such a slip is a fault on one range, which Doppler, the carrier-step monitor and the range-fault bound
meet. In a calibration it would pass for the antenna's multipath.
"""

from dataclasses import replace

import numpy as np

from gbas_core.arrays import Bools, filled
from gbas_core.channels.alignment import align
from gbas_core.channels.slips import SlipDetector, Steps
from gbas_core.memory import Memory
from gbas_core.observations import CarrierFlag, Observations
from gbas_core.signals import RANGING_BANDS, Band, iono_ratio

_SMALLEST_M = 1.5  # nine cycles of L1 with seven of L2 are 1.7 m
_ALIKE = 0.25  # the codes' jumps differ by less than this share; multipath differs from band to band
_SIGMAS = 5.0  # of the channel's own steps, so that an antenna among obstacles keeps its large errors
_GAIN, _FEWEST_STEPS = 0.05, 4


class SharedSlips:
    def __init__(self) -> None:
        self._bands = {Band.L1}
        self._detector = SlipDetector()
        self._memory = Memory()

    def flagged(self, observations: Observations) -> Observations:
        """With a loss of lock wherever two codes jump alike against their carriers."""
        if not len(observations.satellites):
            return observations
        self._bands.update(observations.tracks)
        steps = self._detector.process(align([observations], [band for band in RANGING_BANDS if band in self._bands]))
        self._memory.begin(observations.satellites)
        slipped = np.zeros(steps.carrier_m.shape, bool)
        for band in steps.iono_m:
            slipped |= self._slipped(band, steps, observations)
        lost = slipped[:, 0] * np.uint8(CarrierFlag.LOST_LOCK)
        tracks = {band: replace(track, flags=track.flags | lost) for band, track in observations.tracks.items()}
        return replace(observations, tracks=tracks)

    def _slipped(self, band: Band, steps: Steps, observations: Observations) -> Bools:
        iono_m, ratio = steps.iono_m[band], iono_ratio(band, observations.satellites)
        l1_m = steps.code_m[Band.L1] - steps.carrier_m - 2 * iono_m
        second_m = steps.code_m[band] - steps.carrier_m - (1 + ratio) * iono_m
        jump_m = 0.5 * (l1_m + second_m)
        fed = np.isfinite(jump_m)
        gain = _GAIN * fed
        total_m2 = self._memory.recur((band, "total"), 1 - gain, gain * filled(jump_m) ** 2) - gain * jump_m**2
        weight = self._memory.recur((band, "weight"), 1 - gain, gain) - gain  # both without this step
        known = weight > _GAIN * (_FEWEST_STEPS - 1)
        sudden = known & (weight * jump_m**2 > _SIGMAS**2 * total_m2) & (np.abs(jump_m) > _SMALLEST_M)
        return sudden & (np.abs(l1_m - second_m) < _ALIKE * np.abs(jump_m))
