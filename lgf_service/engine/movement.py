"""Follows each reference antenna by its time-differenced carriers, from one epoch to tens of minutes.

The monitor needs no second receiver, so it also sees a lone antenna move, and all antennas move together.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.geodesy import length
from gbas_core.memory import Memory
from gbas_core.reasons import Reason
from gbas_core.signals import Band
from gbas_core.statistics import median
from gbas_core.voting import FEWEST_FOR_A_POSITION, established_first
from lgf_service.engine.displacement import displacement
from lgf_service.engine.range_changes import (
    BOUND_SIGMAS,
    GRADUAL,
    MOVE_SIGMAS,
    SUDDEN,
    ChangeModel,
    detect_move,
)
from lgf_service.engine.sky import StationSky

# A smaller move is added to the protection levels, which costs users less than the loss of the receiver.
_EXCLUDING_MOVE_M = 0.3
_MIN_CARRIERS = 4  # three coordinates and the clock
_ENOUGH_IONO_FREE = 7  # Below this, satellites that have only L1 are worth their larger errors.
_LEAST_OUTLIER_M = 0.1  # One cycle on both bands moves the ionosphere-free carrier by this much.
_OUTLIER_SHARE = 0.15  # More outliers than one and this share mean that the antenna's signals are disturbed.
# Scintillation makes carriers noisier than their model. Their scatter is measured over this time, and no epoch counts
# for more than this variance ratio, so that one bad epoch does not hide a move that follows it.
_SCATTER_S, _MAX_SCATTER = 20.0, 100.0
_DISTURBED_SCATTER = 3.0
_SCATTER_MARGIN = 2.0  # The model is an upper bound: quiet carriers have less than half of its variance.
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_MIN_COVERAGE = 0.6  # the share of a window for which a satellite must have been tracked

_IONO_FREE, _ONE_BAND, _CODE_PLUS_CARRIER = range(3)
# Each window is a fading sum of one combination's steps, with this time constant in seconds.
_WINDOWS = (
    (_IONO_FREE, 10.0), (_IONO_FREE, 60.0), (_IONO_FREE, 300.0), (_IONO_FREE, 1500.0),
    (_ONE_BAND, 10.0), (_CODE_PLUS_CARRIER, 600.0), (_CODE_PLUS_CARRIER, 3000.0),
)  # fmt: skip
_COMBINATIONS = np.array([combination for combination, _ in _WINDOWS])
_TIME_CONSTANTS_S = np.array([time_constant_s for _, time_constant_s in _WINDOWS])[:, None, None, None]


@dataclass(frozen=True, slots=True)
class Shift:
    """An estimate of how far each antenna is from where it began."""

    enu_m: Floats  # (..., T, R, 3)
    variance_m2: Floats  # (..., T, R) along the least certain direction

    def __add__(self, other: "Shift") -> "Shift":
        return Shift(self.enu_m + other.enu_m, self.variance_m2 + other.variance_m2)

    @property
    def bound_m(self) -> Floats:
        return length(self.enu_m) + BOUND_SIGMAS * np.sqrt(self.variance_m2)

    def alarm(self, sigmas: float, key: str) -> Alarm:
        """Of (T, R) estimates. It is raised where the shift is both large and beyond doubt."""
        limit_m = np.maximum(sigmas * np.sqrt(self.variance_m2), _EXCLUDING_MOVE_M)
        return Alarm(Reason.ANTENNA_MOVED, length(self.enu_m)[..., None], limit_m[..., None], "m", key=key)


@dataclass(frozen=True, slots=True)
class Movement:
    carriers: Floats  # (T, R) how many carriers show where the antenna went since the epoch before; 0 if too few do
    scatter: Floats  # (T, R) the carriers' recent variance divided by their model's, and at least 1
    jumped: Bools  # (T, R) they show a move
    sudden: Shift  # the sum of those moves
    gradual: Shift  # (T, R) by the window that gives the largest move


class MovementMonitor:
    def __init__(self) -> None:
        self._channels = Memory()
        self._windows = Memory()
        self._receivers = Memory()
        self._shifts = Memory().begin(np.arange(4))

    def process(self, channels: Channels, sky: StationSky, modelled_m: Floats, model: ChangeModel) -> Movement:
        """`modelled_m` is the sky's continuous range, and NaN for a channel that must not be used."""
        steps = channels.steps
        modelled_step_m = modelled_m - self._channels.begin(channels.satellites, channels.present).previous(
            "modelled", modelled_m
        )
        # A sudden move disagrees with the Doppler, as a cycle slip does, so only the receiver's own flags count here.
        iono_free_m = steps.locked_carrier_m + steps.monitored_iono_m
        for step_m in steps.iono_free_m.values():
            iono_free_m = np.where(np.isnan(step_m), iono_free_m, step_m)
        measured_m = iono_free_m, steps.locked_carrier_m, (steps.code_m[Band.L1] + steps.carrier_m) / 2
        step_m = established_first(np.array(measured_m) - modelled_step_m, channels.satellites, FEWEST_FOR_A_POSITION)
        variance_m2 = _variances_m2(model, range(len(step_m)), [steps.interval_s] * len(step_m))

        paired = np.isfinite(step_m[_IONO_FREE])
        sparse = paired.sum(-1, keepdims=True) < _ENOUGH_IONO_FREE
        on_l1 = sparse & ~paired
        best_m, best_m2 = (np.where(on_l1, values[_ONE_BAND], values[_IONO_FREE]) for values in (step_m, variance_m2))
        scatter = self._scatter(channels, sky, best_m, best_m2)
        # Such carriers also slip often. Their steps cannot be summed, and a large one is treated as an outage.
        disturbed = scatter > _DISTURBED_SCATTER
        jump = detect_move(sky.direction_enu, np.where(disturbed, np.nan, best_m), scatter * best_m2, SUDDEN)
        if anywhere(jump.detected):
            explained_m = -np.einsum("tsi,tri->trs", filled(sky.direction_enu), jump.shift_m)
            step_m, best_m = step_m - explained_m, best_m - explained_m
        steady = np.abs(best_m - median(best_m)) < np.maximum(
            MOVE_SIGMAS * np.sqrt(scatter * best_m2), _LEAST_OUTLIER_M
        )
        count = steady.sum(-1)
        followed = (count >= _MIN_CARRIERS) & (np.isfinite(best_m).sum(-1) - count <= 1 + _OUTLIER_SHARE * count)
        jumps = np.concatenate((jump.shift_m, jump.sigma_m[..., None] ** 2), -1)
        sudden = self._shifts.recur("sudden", np.ones(jumps.shape), jumps)

        step_m -= median(step_m)
        calm = followed[..., None] & ~disturbed
        usable = calm & (np.abs(step_m) < MOVE_SIGMAS * np.sqrt(variance_m2))
        gradual = self._gradual(channels, sky, np.where(usable, step_m, np.nan), model, calm, sparse, scatter)
        return Movement(
            1.0 * count * followed, scatter[..., 0], jump.detected, Shift(sudden[..., :3], sudden[..., 3]), gradual
        )

    def _scatter(self, channels: Channels, sky: StationSky, step_m: Floats, variance_m2: Floats) -> Floats:
        """(T, R, 1), from the post-fit residuals, which a move of the antenna does not change."""
        ratio = median((step_m - median(step_m)) ** 2 / variance_m2)
        ratio *= _SCATTER_MARGIN / _MEDIAN_SQUARE
        if anywhere(noisy := ratio[..., 0] > 1):
            one_clock, direction = np.zeros(step_m.shape[-1], np.intp), sky.direction_enu[noisy.nonzero()[0]]
            fit = displacement(direction, step_m[noisy], variance_m2[noisy], one_clock, max_outliers=1)
            ratio[noisy] = np.minimum(_SCATTER_MARGIN * filled(fit.residual_rms) ** 2, _MAX_SCATTER)[:, None]
        gain = np.minimum(channels.steps.interval_s / _SCATTER_S, 0.5)
        return np.fmax(self._receivers.low_pass("scatter", ratio, gain), 1.0)

    def _gradual(
        self,
        channels: Channels,
        sky: StationSky,
        step_m: Floats,
        model: ChangeModel,
        followed: Bools,
        sparse: Bools,
        scatter: Floats,
    ) -> Shift:
        """Arrays are (windows, T, R, ...). A satellite's sums fade over the time since it last added to them."""
        windows, time_s = self._windows.begin(channels.satellites), channels.time_s[:, None, None]
        interval_s, step_m = filled(channels.steps.interval_s), step_m[_COMBINATIONS]
        stepped = np.isfinite(step_m)
        elapsed_s = _unfold(windows.since("step", _fold(stepped), time_s, inclusive=False))
        keep = _fold(np.where(stepped, np.exp(-elapsed_s / _TIME_CONSTANTS_S), 1.0))
        sum_m = _unfold(windows.recur("sum", keep, _fold(filled(step_m))))
        covered_s = _unfold(windows.recur("covered", keep, _fold(stepped * interval_s)))

        elapsed_s = self._receivers.since("followed", followed, time_s, inclusive=False)
        keep = np.where(followed, np.exp(-elapsed_s / _TIME_CONSTANTS_S), 1.0)
        span_s = _unfold(self._receivers.recur("span", _fold(keep), _fold(followed * interval_s + 0 * keep)))
        scattered_s = _unfold(
            self._receivers.recur("scattered", _fold(keep), _fold(followed * interval_s * scatter + 0 * keep))
        )
        scatter = np.maximum(scattered_s / np.maximum(span_s, 1e-9), 1)
        # What fades from a window in an epoch is the share (1 - keep) of the sum before it.
        faded = 1 - keep
        usable = (
            stepped
            & (covered_s >= _MIN_COVERAGE * span_s)
            & (sparse | (_COMBINATIONS == _IONO_FREE)[:, None, None, None])
        )
        # A satellite that was tracked for only part of a window has seen that part of a steady move.
        scale = span_s / np.where(usable, covered_s, np.nan)
        move = detect_move(
            sky.direction_enu,
            scale * sum_m,
            scatter * scale**2 * _variances_m2(model, _COMBINATIONS, covered_s),
            GRADUAL,
        )
        if not anywhere(move.detected) and "gradual" not in self._shifts:
            return Shift(move.shift_m[0], move.sigma_m[0])

        # The whole move is what a window holds, plus what has faded from it while it showed a move.
        shifts = self._shifts
        in_window = np.concatenate((move.shift_m, move.sigma_m[..., None] ** 2), -1)
        fading = in_window * faded * (1, 1, 1, 0)
        whole = _fold(in_window - fading) + shifts.recur("faded", np.ones(_fold(fading).shape), _fold(fading))
        whole = _unfold(shifts.latch("gradual", whole, _fold(move.detected[..., None]), 0.0)[1:])
        largest = length(whole[..., :3]).argmax(0)[None, ..., None]
        chosen = np.take_along_axis(whole, largest, 0)[0]
        return Shift(chosen[..., :3], chosen[..., 3])


def _variances_m2(model: ChangeModel, combinations: Iterable[int], spans_s: Iterable[Floats]) -> Floats:
    by_combination = model.iono_free_m2, model.one_band_m2, model.code_plus_carrier_m2
    return np.array([by_combination[one](span_s) for one, span_s in zip(combinations, spans_s, strict=True)])


def _fold(values: NDArray[Any]) -> NDArray[Any]:
    """From (windows, T, R, columns) to the (T, lanes, columns) that a Memory takes."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1, values.shape[3])


def _unfold(values: Floats) -> Floats:
    return values.reshape(len(values), len(_WINDOWS), -1, values.shape[2]).swapaxes(0, 1)
