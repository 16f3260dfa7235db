"""A jump of all signals to another place, which is how a spoofer takes a receiver over.

The code, the carrier and the Doppler each measure how far the antenna moved since the epoch before. Noise, slips and
reflections make two of them differ on some satellites. A jump makes them differ on all, by just what a move would.
"""

import numpy as np

from airborne_client.engine.linearisation import LinearisationPoint
from airborne_client.engine.solver import solve
from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.channels.processor import Channels
from gbas_core.geodesy import length
from gbas_core.memory import Memory
from gbas_core.signals import LIGHT_M_S, Band, clock_groups_of
from gbas_core.statistics import median, median_by_system

# The comparisons, the most precise first: carrier with Doppler, code with carrier, and code with Doppler.
_NOISE_M = np.array((0.25, 2.0, 2.0))  # above what a satellite's difference shows under an open sky
_USES_DOPPLER = np.array((True, False, True))
_SMALLEST_JUMP_M = np.array((1.0, 5.0, 5.0))
# Doppler is sampled at the epochs alone. A vehicle that speeds up for half of the interval and slows down for the rest
# travels a quarter of its acceleration times the interval squared without the Doppler showing it.
_ACCELERATION_M_S2 = 10.0
_CHANCE = 1e-3  # that unrelated errors fit a move as well as a jump must
_LEAST_FIT_RATIO = 4.0
_TRUSTED_S = 65.0  # measurements that have not agreed for this long, such as a Doppler of the wrong sign, have no say


class JumpMonitor:
    def __init__(self, smoothing_s: float) -> None:
        self._smoothing_s = smoothing_s
        self._channels = Memory()
        self._receiver = Memory()
        self._displaced_ecef_m = np.zeros(3)  # the sum of the jumps
        self._doubted_until_s = -np.inf

    def process(self, channels: Channels, point: LinearisationPoint, usable: Bools) -> Bools:
        """(T,) where the position is in doubt: from a jump until one smoothing time after another has undone it."""
        misses_m, rate_change_m_s = self._misses_m(channels, usable)
        misses_m -= median_by_system(misses_m, channels.satellites)
        spread_m, time_s = median(np.abs(misses_m)), channels.time_s
        agreed = spread_m <= 0.5 * _NOISE_M[:, None]
        trusted = self._receiver.since("agreed", agreed, time_s[:, None, None]) < _TRUSTED_S
        suspect = (np.isfinite(spread_m) & ~agreed & trusted)[..., 0]

        doubted, groups = time_s < self._doubted_until_s, clock_groups_of(channels.satellites)
        for epoch in np.flatnonzero(suspect.any(1)).tolist():
            interval_s = channels.steps.interval_s[epoch, 0, 0]
            # The velocity may have changed at any time in the interval. A range rate shows about a third of a change.
            speed_change_m_s = 3 * filled(median(np.abs(rate_change_m_s[epoch] - median(rate_change_m_s[epoch]))))[0]
            unseen_m = 0.5 * speed_change_m_s * interval_s + 0.25 * _ACCELERATION_M_S2 * interval_s**2
            limits_m = _SMALLEST_JUMP_M + _USES_DOPPLER * unseen_m
            for which in np.flatnonzero(suspect[epoch]).tolist():
                move_m = _move_m(misses_m[epoch, which], _NOISE_M[which], point.line_of_sight[epoch], groups)
                if length(move_m) > limits_m[which]:
                    self._displaced_ecef_m += move_m @ point.axes[epoch]
                    undone = length(self._displaced_ecef_m) < min(limits_m[which], _SMALLEST_JUMP_M.max())
                    self._displaced_ecef_m *= not undone
                    self._doubted_until_s = time_s[epoch] + self._smoothing_s if undone else np.inf
                    doubted[epoch:] = time_s[epoch:] < self._doubted_until_s
                    break
        return doubted

    def _misses_m(self, channels: Channels, usable: Bools) -> tuple[Floats, Floats]:
        """(T, comparisons, S) the one step less the other, and (T, S) the change of the range rate."""
        memory, steps, l1 = self._channels.begin(channels.satellites), channels.steps, channels.tracks[Band.L1]
        rate_before_m_s = memory.previous("rate", l1.range_rate_m_s)
        rate_m_s = 0.5 * (l1.range_rate_m_s + rate_before_m_s)
        # When the receiver steps its clock, less or more time has passed than the tags say.
        clock_m = filled(median(l1.code_m - memory.previous("code", l1.code_m) - rate_m_s * steps.interval_s))
        doppler_m = rate_m_s * (steps.interval_s - clock_m / LIGHT_M_S)
        code_m, carrier_m = steps.code_m[Band.L1], steps.locked_carrier_m
        misses_m = np.concatenate((carrier_m - doppler_m, code_m - carrier_m, code_m - doppler_m), 1)
        return np.where(usable[:, None], misses_m, np.nan), (l1.range_rate_m_s - rate_before_m_s)[:, 0]


def _move_m(miss_m: Floats, noise_m: float, line_of_sight: Floats, groups: Ints) -> Floats:
    """The move east, north and up that explains the (S,) misses, or zero if none does."""
    used = np.isfinite(miss_m)
    # One satellite may have slipped or been reflected in the same epoch, so each is also left out in turn.
    weight = (used & ~np.eye(len(used) + 1, len(used), -1, bool)).astype(float)
    fits = solve(np.broadcast_to(line_of_sight, (*weight.shape, 3)), miss_m, weight, groups)
    spare = np.maximum(fits.redundancy, 1)
    residual_m, spread_m = np.sqrt(fits.chi_square / spare), median(np.abs(miss_m))[0]
    tried = np.append(1, np.full(len(used), used.sum()))
    ratio = np.maximum(_LEAST_FIT_RATIO, (tried / _CHANCE) ** (1 / spare))
    # Over a jump of kilometres the lines of sight turn, which leaves a small part of it in the residuals.
    explains = (fits.redundancy > 0) & (residual_m < np.minimum(spread_m / ratio, noise_m + 0.01 * spread_m))
    return fits.shift_m[explains.argmax()] if explains.any() else np.zeros(3)
