"""A receiver whose code and carrier keep different clocks. They drift apart alike on every satellite: it is no fault.

Left in, the drift trips the divergence monitors, and each filter lags by an amount that depends on its age.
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
# A drift shows where nearly all of a constellation's satellites lag alike. Reflections in a street do not.
_FEWEST_ALIKE, _ALIKE_SHARE = 5, 0.75
_NOISE_M = 3.0  # no satellite's step pulls the common one by more
_STRAY_M = 5.0  # a satellite whose lag is this far from the others' has no say in the clock
_HOLD_S = 300.0


class ClockDrift:
    def __init__(self) -> None:
        self._channels = Memory()
        self._receivers = Memory()

    def process(self, mismatch_m: Floats, aligned: Aligned, interval_s: Floats) -> tuple[Floats, Bools]:
        """(T, R, 1) the clocks' part in each step of code less carrier; and the channels that do not follow it.

        For a receiver that shows no drift, these are zero and none.
        """
        satellites, time_s = aligned.satellites, aligned.time_s[:, None, None]
        memory, fed = self._channels.begin(satellites), np.isfinite(mismatch_m)
        keep = 1 - np.minimum(filled(interval_s) / SMOOTHING_S, 1)
        usual_m = median_by_system(mismatch_m, satellites)
        clipped_m = filled(clipped(mismatch_m, usual_m - _NOISE_M, usual_m + _NOISE_M))
        restarted = ~fed & aligned.present[..., None]
        lag_m = np.where(fed, memory.recur("lag", keep * ~restarted, clipped_m), np.nan)
        common_m, member = median_by_system(lag_m, satellites), memberships(clock_groups_of(satellites))
        size_m = filled(np.abs(common_m))
        within_m = size_m * np.where(size_m > _NOISE_M, 1 / 2, 1 / 3)  # a small lag is the easier to come by chance
        alike = ((size_m > _LAG_M) & (np.abs(lag_m - common_m) < within_m)) @ member
        shown = (alike >= np.maximum(_ALIKE_SHARE * (fed @ member), _FEWEST_ALIKE)).sum(-1, keepdims=True) > 0
        drifting = self._receivers.hold("drifting", shown, time_s, _HOLD_S)
        if not anywhere(drifting):
            return np.zeros(drifting.shape), np.zeros(fed.shape, bool)

        # A receiver that smooths one constellation's code hides the drift there, until that code jumps.
        telling = fed & (size_m >= 0.5 * size_m.max(-1, keepdims=True))
        middle_m = median(np.where(telling, mismatch_m, np.nan))
        own_m = filled(clipped(mismatch_m - middle_m, -_NOISE_M, _NOISE_M)) * drifting
        stray_m = np.abs(memory.recur("stray", np.where(fed & drifting, keep, 1.0), own_m))
        # A mean, since the code's noise cancels in a sum of means and piles up in a sum of medians.
        weight = telling / np.maximum(stray_m / _STRAY_M, 1) ** 4
        step_m = middle_m + (weight * own_m).sum(-1, keepdims=True) / np.maximum(weight.sum(-1, keepdims=True), 1e-12)
        return drifting * filled(step_m), drifting & (stray_m > _STRAY_M)
