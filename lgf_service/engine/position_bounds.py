"""The bounds on the station's position that are broadcast: its survey's accuracy, and the antennas' shift since."""

import math

import numpy as np

from gbas_core.arrays import Bools, Floats
from lgf_service.engine.position import UNKNOWN_M, PositionVerdict
from lgf_service.engine.settings import GroundSettings

# A bound is rounded up by this factor when it changes, and lowered only once it is too large by the factor's square.
_HEADROOM = 1.15


class SteadyBound:
    """An upper envelope of a varying bound, which rises at once but otherwise changes seldom."""

    def __init__(self, initial_m: float) -> None:
        self._value_m = initial_m

    def process(self, needed_m: Floats) -> Floats:
        """(T,). The bound stays as it is where `needed_m` is NaN."""
        result_m, epoch = np.empty(len(needed_m)), 0
        while True:
            ahead_m = needed_m[epoch:]
            stale = (ahead_m > self._value_m) | (_rounded_up_m(ahead_m) * _HEADROOM < self._value_m)
            end = epoch + int(stale.argmax()) if stale.any() else len(needed_m)
            result_m[epoch:end] = self._value_m
            if end == len(needed_m):
                return result_m
            self._value_m, epoch = float(_rounded_up_m(needed_m[end])), end


def _rounded_up_m(bound_m: Floats) -> Floats:
    return np.ceil(100 * _HEADROOM * bound_m) / 100


class PositionBounds:
    def __init__(self, settings: GroundSettings) -> None:
        self._stated_m = math.nan if settings.station.survey_accuracy_m is None else settings.station.survey_accuracy_m
        self._survey = None if all(antenna.surveyed for antenna in settings.antennas) else SteadyBound(UNKNOWN_M)
        self._shift = SteadyBound(0.0)

    def process(self, position: PositionVerdict, in_use: Bools) -> tuple[Floats, Floats]:
        """The (T,) survey accuracy, which is NaN where positions are taken as given, and the (T,) shift."""
        if self._survey:
            accuracy_m = self._survey.process(_worst(position.accuracy_m, in_use))
        else:
            accuracy_m = np.full(len(in_use), self._stated_m)
        return accuracy_m, self._shift.process(_worst(position.shift_bound_m, in_use))


def _worst(bound_m: Floats, in_use: Bools) -> Floats:
    return np.asarray(np.fmax.reduce(np.where(in_use, bound_m, np.nan), 1))
