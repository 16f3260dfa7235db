"""How much the residual of a fixed antenna's range changes over time, and the test for a move that rests on that.

docs/validation.md compares the model with real stations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, anywhere, filled
from gbas_core.atmosphere import obliquity, tropo_mapping
from gbas_core.channels.band_noise import carrier_step_m2
from gbas_core.channels.noise import Noise, by_receiver
from gbas_core.channels.processor import Channels
from gbas_core.error_model import ErrorModel
from gbas_core.signals import Filter
from gbas_core.statistics import median
from lgf_service.engine.displacement import displacement

MOVE_SIGMAS = 6.0
BOUND_SIGMAS = 3.0  # The margin on an estimated move. It applies only after an event that is itself rare.
MAX_OUTLIERS = 2


@dataclass(frozen=True, slots=True)
class FitTest:
    """How well a move must explain the changes."""

    max_residual_rms: float
    min_redundancy: int  # after outliers have been left out


# Cycle slips on several satellites must not pass for a sudden move. What fails this test is treated as an outage.
SUDDEN = FitTest(max_residual_rms=1.5, min_redundancy=3)
# The lines of sight turn within a window, so that a true move fits less well.
GRADUAL = FitTest(max_residual_rms=2.5, min_redundancy=1)

# What must be left of the changes without the largest one, or among this many satellites without the two largest.
_TRIMMED_SIGMAS, _PLENTY_OF_SATELLITES = 4.0, 10
_IONO_FREE_FACTOR = 3.0  # by which the combination of L1 and L2 amplifies noise
_CLOCK_WALK_M2_S = 0.003**2  # A satellite clock with an Allan deviation of 1e-11 at 1 s.
_ORBIT_RATE_M_S = 1e-4  # A broadcast orbit's and clock's error changes by a few decimetres in an hour.
_SKY_RATE_RAD_S = 1.4e-4  # how fast a line of sight turns
_ZENITH_TROPO_ERROR_M = 0.1  # of the standard atmosphere
_VERTICAL_IONO_RATE_M_S = 0.002


@dataclass(frozen=True, slots=True)
class ChangeModel:
    """The variance of a residual's change over `span_s`. The arrays broadcast to (T, R, S)."""

    carrier_m2: Floats  # one band's noise and multipath
    code_m2: Floats  # the same for the raw L1 pseudorange
    drift_m2_s2: Floats  # the squared rate of the errors of the orbit, the troposphere and the antenna's position
    iono_m2_s2: Floats  # the squared rate of the ionospheric delay

    @classmethod
    def of(
        cls,
        models: Sequence[ErrorModel],
        channels: Channels,
        noise: Noise,
        elevation_rad: Floats,
        position_error_m: Floats,
    ) -> "ChangeModel":
        """`position_error_m` (T, R, 1) matters because the ranges to a wrong position drift as the sky turns."""
        tropo_m = _ZENITH_TROPO_ERROR_M * tropo_mapping(elevation_rad)[:, None] ** 2
        code = noise.code[Filter.SFCS]
        # In a storm the ionosphere can mimic a move on one band, but only the ionosphere parts code from carrier.
        iono_m_s = np.fmax(
            _VERTICAL_IONO_RATE_M_S * obliquity(elevation_rad)[:, None],
            np.abs(channels.divergence_m_s[Filter.SFCS]) / 2,
        )
        return cls(
            by_receiver([model.carrier_m for model in models], elevation_rad) ** 2 * noise.attenuation,
            np.broadcast_to(code.raw_m2 * code.ratio, iono_m_s.shape),
            _ORBIT_RATE_M_S**2 + _SKY_RATE_RAD_S**2 * (tropo_m**2 + (position_error_m / 2) ** 2),
            iono_m_s**2,
        )

    def at(self, epoch: int, receiver: int) -> "ChangeModel":
        return ChangeModel(*(getattr(self, name)[epoch, receiver] for name in self.__slots__))

    def iono_free_m2(self, span_s: Floats | float) -> Floats:
        return carrier_step_m2(_IONO_FREE_FACTOR**2 * self.carrier_m2, span_s) + self._signal_in_space_m2(span_s)

    def one_band_m2(self, span_s: Floats | float) -> Floats:
        return carrier_step_m2(self.carrier_m2, span_s) + self._signal_in_space_m2(span_s) + self.iono_m2_s2 * span_s**2

    def code_plus_carrier_m2(self, span_s: Floats | float) -> Floats:
        """For the mean of L1's code and carrier, which has no ionosphere in it and half of the code's noise."""
        return self.code_m2 / 2 + self._signal_in_space_m2(span_s)

    def _signal_in_space_m2(self, span_s: Floats | float) -> Floats:
        return _CLOCK_WALK_M2_S * span_s + self.drift_m2_s2 * span_s**2


@dataclass(frozen=True, slots=True)
class Move:
    """The shift and its sigma are zero where no move is detected."""

    detected: Bools  # (...,)
    shift_m: Floats  # (..., 3) east, north and up
    sigma_m: Floats  # (...,) along the least certain direction


def detect_move(direction_enu: Floats, change_m: Floats, variance_m2: Floats, test: FitTest) -> Move:
    """From (..., T, R, S) changes of the residuals and (T, S, 3) lines of sight.

    A move must explain the changes, and they must stay significant without the satellites that show them most, so that
    no satellite's own fault is taken for one. Receivers' delays hardly change, so one clock serves all constellations.
    """
    squares = np.sort(filled((change_m - median(change_m)) ** 2 / variance_m2))
    plenty = np.isfinite(change_m + variance_m2).sum(-1) >= _PLENTY_OF_SATELLITES
    trimmed = np.sqrt(np.where(plenty, squares[..., :-MAX_OUTLIERS].sum(-1), squares[..., :-1].sum(-1)))
    detected = trimmed > _TRIMMED_SIGMAS
    shift_m, sigma_m = np.zeros((*detected.shape, 3)), np.zeros(detected.shape)
    if anywhere(detected):
        cells, one_clock = detected.nonzero(), np.zeros(change_m.shape[-1], np.intp)
        move = displacement(
            direction_enu[cells[-2]], change_m[cells], variance_m2[cells], one_clock, MAX_OUTLIERS, test.min_redundancy
        )
        significant = np.minimum(move.sigmas / MOVE_SIGMAS, trimmed[cells] / _TRIMMED_SIGMAS) > np.maximum(
            move.residual_rms, 1
        )
        detected[cells] = found = significant & (move.residual_rms < test.max_residual_rms)
        shift_m[detected], sigma_m[detected] = move.shift_m[found], move.take(found).worst_sigma_m
    return Move(detected, shift_m, sigma_m)
