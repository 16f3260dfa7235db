"""What the carriers' steps between epochs show: cycle slips, and an antenna that moves.

A survey thins its epochs, which drops the receivers' own loss-of-lock flags, so slips are found from the steps alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.survey.differences import BaselineDifferences

_SLIP_CYCLES = 0.25
_LONGEST_STEP_S = 300.0  # the atmosphere can change by a cycle in a longer one, and hide a slip
_FEWEST_SATELLITES = 6  # three for a move, one for the clock, and two to tell a move from a slip
_LEAST_MOVE_M, _FALSE_MOVE = 0.03, 1e-7  # the probability is for each of some thousands of steps
_MOVE_LAGS = (1, 10)  # in epochs, for a knock and for a slower move


@dataclass(frozen=True, slots=True)
class Arcs:
    labels: Ints  # (T, N) one number for each unbroken run of a carrier, and -1 where there is no measurement
    carrier_m: Floats  # (T, N) without the receivers' clocks, and less the nearest whole cycles in each arc
    interrupted: Bools  # (T,) too few carriers go on from the epoch before to show that the antennas stood still


def find_arcs(found: BaselineDifferences) -> Arcs:
    """A slip that a clock's signals all share is a step of that clock, and leaves their ambiguities whole."""
    wavelength_m, measured = found.signals.wavelength_m, np.isfinite(found.carrier_m)
    step_m = np.diff(found.carrier_m, axis=0, prepend=np.nan)
    step_m[np.diff(found.time_s, prepend=-np.inf) > _LONGEST_STEP_S] = np.nan
    clock_step_m = clock_medians_m(step_m, found.signals.clocks)
    goes_on = np.abs(step_m - clock_step_m) < _SLIP_CYCLES * wavelength_m
    labels = np.where(measured, np.cumsum((measured & ~goes_on).T).reshape(measured.T.shape).T - 1, -1)
    carrier_m = found.carrier_m - np.nan_to_num(clock_step_m).cumsum(0)
    mean_m = np.bincount(labels[measured], carrier_m[measured]) / np.bincount(labels[measured])
    cycles = np.round(np.append(mean_m, np.nan)[labels] / wavelength_m)
    interrupted = goes_on[:, found.signals.on_first_band].sum(1) < _FEWEST_SATELLITES - 1
    return Arcs(labels, carrier_m - cycles * wavelength_m, interrupted)


def clock_medians_m(values_m: Floats, clocks: Ints) -> Floats:
    """(T, N): at each epoch, the middle value among the signals of the same clock. It is always one of those values."""
    medians_m = np.empty(values_m.shape)
    for clock in np.unique(clocks):
        ordered_m = np.sort(values_m[:, clocks == clock], axis=1)  # with NaN last
        middle = np.isfinite(ordered_m).sum(1, keepdims=True) // 2
        medians_m[:, clocks == clock] = np.take_along_axis(ordered_m, middle, 1)
    return medians_m


def find_move(found: BaselineDifferences) -> tuple[float, float] | None:
    """The time and length of the largest displacement that explains the carriers' steps far better than noise does."""
    signals = found.signals
    moves: list[tuple[float, float]] = []
    shares_clock = 1.0 * (signals.clocks[:, None] == signals.clocks)
    for lag in _MOVE_LAGS:
        step_m = found.carrier_m[lag:] - found.carrier_m[:-lag]
        step_m[found.time_s[lag:] - found.time_s[:-lag] > _LONGEST_STEP_S] = np.nan
        step_m -= clock_medians_m(step_m, signals.clocks)
        weight = found.take(slice(lag, None)).weight(step_m) ** 2
        rows = np.concatenate((-found.direction_enu[lag:], np.nan_to_num(step_m)[..., None]), -1)
        rows -= shares_clock @ (weight[..., None] * rows) / np.maximum(weight @ shares_clock, 1e-12)[..., None]
        # A satellite's bands err alike, so only the first band counts as evidence.
        seen = (weight > 0) * signals.on_first_band
        spare = seen.sum(1) - (seen / np.maximum(seen @ shares_clock, 1)).sum(1).round() - 3
        epochs = np.flatnonzero(spare >= _FEWEST_SATELLITES - 4)
        sums = np.einsum("tn,tni,tnj->tij", weight[epochs], rows[epochs], rows[epochs])
        move_m = (np.linalg.pinv(sums[:, :3, :3]) @ sums[:, :3, 3:])[..., 0]
        explained_m2, length_m = (move_m * sums[:, :3, 3]).sum(1), np.linalg.norm(move_m, axis=1)
        moved = _is_beyond_chance(explained_m2, sums[:, 3, 3] - explained_m2, spare[epochs]) & (
            length_m > _LEAST_MOVE_M
        )
        moves += zip(found.time_s[lag + epochs[moved]].tolist(), length_m[moved].tolist(), strict=True)
    return max(moves, key=lambda move: move[1], default=None)


def _is_beyond_chance(explained: Floats, left: Floats, spare: Floats) -> Bools:
    """Fisher's test of three parameters, with the noise taken from the `spare` measurements."""
    return fdtrc(3, spare, explained / 3 / np.maximum(left / spare, 1e-12)) < _FALSE_MOVE
