"""Detects a receiver whose code and carrier follow different clocks, and estimates the drift between them.

The drift is common to all satellites, so it is not a fault. Uncorrected, it would trip the divergence monitors, and
each Hatch filter would lag by an amount that depends on its age.
"""

import numpy as np

from gbas_core.arrays import Bools, Floats, anywhere, clipped, filled
from gbas_core.channels.alignment import Aligned
from gbas_core.error_model import SMOOTHING_S
from gbas_core.geometry import memberships
from gbas_core.memory import Memory
from gbas_core.signals import clock_groups_of
from gbas_core.statistics import median, median_by_system

# A smaller lag keeps the ground's divergence statistic under its lowest default limit, and is left alone.
_LAG_M = 1.5
# Drift is declared when nearly all satellites of a clock group have the same lag, which multipath does not cause.
_FEWEST_AGREEING, _AGREEING_SHARE = 5, 0.75
_NOISE_M = 3.0  # each satellite's step is clipped to this distance from the median
_OUTLIER_M = 5.0  # a satellite whose lag is this far from the others' is down-weighted as an outlier
_HOLD_S = 300.0


class ClockDrift:
    def __init__(self) -> None:
        self._channels = Memory()
        self._receivers = Memory()

    def process(self, mismatch_m: Floats, aligned: Aligned, interval_s: Floats) -> tuple[Floats, Bools]:
        """The (T, R, 1) clock drift in each step of code minus carrier, and the channels that are outliers from it.

        For a receiver that shows no drift, the first is zero and the second is false.
        """
        satellites, time_s = aligned.satellites, aligned.time_s[:, None, None]
        memory, measured = self._channels.begin(satellites), np.isfinite(mismatch_m)
        keep = 1 - np.minimum(filled(interval_s) / SMOOTHING_S, 1)
        median_step_m = median_by_system(mismatch_m, satellites)
        clipped_m = filled(clipped(mismatch_m, median_step_m - _NOISE_M, median_step_m + _NOISE_M))
        restarted = ~measured & aligned.present[..., None]
        lag_m = np.where(measured, memory.recur("lag", keep * ~restarted, clipped_m), np.nan)
        common_m, member = median_by_system(lag_m, satellites), memberships(clock_groups_of(satellites))
        size_m = filled(np.abs(common_m))
        within_m = size_m * np.where(size_m > _NOISE_M, 1 / 2, 1 / 3)  # a small lag must agree more closely
        agreeing = ((size_m > _LAG_M) & (np.abs(lag_m - common_m) < within_m)) @ member
        quorum = np.maximum(_AGREEING_SHARE * (measured @ member), _FEWEST_AGREEING)
        detected = (agreeing >= quorum).sum(-1, keepdims=True) > 0
        drifting = self._receivers.hold("drifting", detected, time_s, _HOLD_S)
        if not anywhere(drifting):
            return np.zeros(drifting.shape), np.zeros(measured.shape, bool)

        # A receiver that smooths one constellation's code hides the drift there, until that code jumps.
        informative = measured & (size_m >= 0.5 * size_m.max(-1, keepdims=True))
        median_m = median(np.where(informative, mismatch_m, np.nan))
        own_m = filled(clipped(mismatch_m - median_m, -_NOISE_M, _NOISE_M)) * drifting
        deviation_m = np.abs(memory.recur("deviation", np.where(measured & drifting, keep, 1.0), own_m))
        # A mean is used because code noise telescopes in a sum of means, but accumulates in a sum of medians.
        weight = informative / np.maximum(deviation_m / _OUTLIER_M, 1) ** 4
        step_m = median_m + (weight * own_m).sum(-1, keepdims=True) / np.maximum(weight.sum(-1, keepdims=True), 1e-12)
        return drifting * filled(step_m), drifting & (deviation_m > _OUTLIER_M)
