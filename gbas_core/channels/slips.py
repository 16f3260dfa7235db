"""Cycle slip detection: each pseudorange's and carrier's step since the epoch before, and NaN across a slip."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbas_core.arrays import Bools, Floats, anywhere, filled
from gbas_core.channels.alignment import Aligned
from gbas_core.channels.clock_drift import ClockDrift
from gbas_core.memory import Memory
from gbas_core.observations import Track
from gbas_core.signals import LIGHT_M_S, Band, iono_ratio
from gbas_core.statistics import median
from gbas_core.voting import clock_medians, voters

# One cycle on either band moves the geometry-free carrier by 0.19 m or more. The fastest front of the threat
# model (300 mm/s) moves it by at most 0.13 m in an epoch at 2 Hz.
GEOMETRY_FREE_JUMP_M = 0.15
# Past any multipath that is worth smoothing, and under the 14.7 m slip that both bands can share unseen.
CODE_JUMP_M = 12.0
_STORM_RATE_M_S, _STORM_ACCELERATION_M_S2 = 0.2, 0.005  # of the geometry-free carrier
_STORM_GROWTH = 4.0  # of that acceleration, from one epoch to the next
_MANY_SLIPS, _MANY_SLIPS_SHARE = 3, 0.25
# The median satellite's step of code less carrier must pass both a floor and a multiple of its running mean.
_SCATTER_M, _SCATTER_GROWTH, _SCATTER_GAIN = 1.5, 4.0, 0.2
_MILLISECOND_M = LIGHT_M_S * 1e-3
_ALWAYS_BRIDGED_S = 3.5
_NEVER_BRIDGED_S = 65.0


@dataclass(frozen=True, slots=True)
class Steps:
    interval_s: Floats  # (T, R, 1); NaN at the start and across a gap
    code_m: Mapping[Band, Floats]  # less any jump or drift of the clock that the carrier did not make
    carrier_m: Floats  # L1
    # L1 wherever the receiver held lock and the bands agree. Doppler cannot tell a slip from a step of the
    # satellite's clock, and the ground wants to see those.
    locked_carrier_m: Floats
    iono_m: Mapping[Band, Floats]  # of the L1 delay, by each second band (Konno eq. 8)
    iono_free_m: Mapping[Band, Floats]  # of the ionosphere-free carrier, which outlasts a storm
    monitored_iono_m: Floats  # by any band, with the erratic steps of a storm left in
    code_jump_m: Floats  # where L1's code alone speaks against the carrier, and may itself be at fault; otherwise 0
    astray: Bools  # where the receiver's clocks drift apart, and this code does not go along


class _GeometryFree(NamedTuple):
    step_m: Floats
    before_m: Floats  # the step before
    jumped: Bools  # a slip, or an ionosphere that changes too abruptly to be smoothed through
    beyond_storm: Bools  # a slip


class SlipDetector:
    def __init__(self) -> None:
        self._channels = Memory()
        self._receivers = Memory()
        self._drift = ClockDrift()

    def process(self, aligned: Aligned) -> Steps:
        memory = self._channels.begin(aligned.satellites, aligned.present)
        interval_s = self._interval_s(aligned)
        code_m, carrier_m = {}, {}
        for band, track in aligned.tracks.items():
            code_m[band] = track.code_m - memory.previous(f"code {band}", track.code_m)
            step_m = track.carrier_m - memory.previous(f"carrier {band}", track.carrier_m)
            carrier_m[band] = np.where(self._held_lock(band, track, interval_s), step_m, np.nan)

        jump_m = _whole_milliseconds_m(code_m[Band.L1] - carrier_m[Band.L1])
        l1_m = carrier_m.pop(Band.L1)
        delays_m = {
            band: (l1_m - second_m) / (iono_ratio(band, aligned.satellites) - 1) for band, second_m in carrier_m.items()
        }
        by_clock_m = code_m[Band.L1] - jump_m - l1_m - 2 * _any_band_m(delays_m.values())
        paired = np.logical_or.reduce([np.isfinite(one_m) for one_m in carrier_m.values()])
        voting = voters(np.isfinite(l1_m), paired, aligned.satellites)
        drift_m, astray = self._drift.process(np.where(voting, by_clock_m, np.nan), aligned, interval_s)
        clock_m = jump_m + drift_m
        if anywhere(clock_m):
            code_m = {band: step_m - clock_m for band, step_m in code_m.items()}
        slipped = self._doppler_disagrees(aligned, l1_m, interval_s, aligned.clock_reset | (jump_m != 0))
        mismatch_m = code_m[Band.L1] - l1_m
        code_jumped = ~slipped & (np.abs(mismatch_m) > CODE_JUMP_M + 0.6 * interval_s)  # 0.6 m/s: the fastest front
        slipped |= code_jumped

        stretch = interval_s / self._receivers.previous("last interval", interval_s)  # 2 after one lost epoch
        tests = {
            band: self._geometry_free(band, l1_m - one_m, interval_s, stretch) for band, one_m in carrier_m.items()
        }
        shown = np.logical_or.reduce([slipped, *(test.beyond_storm for test in tests.values())])
        lost_lock = self._many_slipped(shown, np.where(voting, l1_m, np.nan), mismatch_m, interval_s, stretch)
        slipped |= lost_lock

        iono_m, iono_free_m, monitored_m = {}, {}, np.full(l1_m.shape, np.nan)
        confirmed, doubted = np.zeros((2, *l1_m.shape), bool)
        for band, (free_m, before_m, jumped, beyond_storm) in tests.items():
            delay_m = delays_m[band]
            iono_m[band] = np.where(jumped | slipped, np.nan, delay_m)
            iono_free_m[band] = np.where(beyond_storm | slipped, np.nan, l1_m + delay_m)
            # A slip is one jump. Two in a row the same way are the ionosphere, and must reach the monitor.
            lone = jumped & ~(before_m * np.sign(free_m) > GEOMETRY_FREE_JUMP_M)
            monitored_m = np.where(np.isnan(monitored_m) & ~lone, delay_m, monitored_m)
            doubted |= jumped
            confirmed |= np.isfinite(free_m) & ~jumped
        locked_m = np.where(lost_lock | (doubted & ~confirmed), np.nan, l1_m)
        code_jump_m = np.where(code_jumped & np.isfinite(locked_m), mismatch_m, 0.0)
        return Steps(
            interval_s=interval_s,
            code_m=code_m,
            carrier_m=np.where(slipped, np.nan, locked_m),
            locked_carrier_m=locked_m,
            iono_m=iono_m,
            iono_free_m=iono_free_m,
            monitored_iono_m=monitored_m,
            code_jump_m=code_jump_m,
            astray=astray,
        )

    def _geometry_free(self, band: Band, step_m: Floats, interval_s: Floats, stretch: Floats) -> _GeometryFree:
        """Test the step of the geometry-free carrier against the one that its last rate predicts."""
        memory = self._channels
        before_m = memory.previous(f"geometry-free {band}", step_m)
        miss_m = np.abs(step_m - before_m * stretch)
        jumped = (np.abs(step_m) > GEOMETRY_FREE_JUMP_M) & ~(miss_m <= GEOMETRY_FREE_JUMP_M)

        # A jump passes for the ionosphere only if this satellite's last two steps were disturbed already.
        span_s2 = 0.5 * interval_s**2 * (1 + 1 / stretch)
        last_m_s2 = memory.previous(f"acceleration {band}", miss_m / span_s2)
        recent_m_s2 = filled(np.fmax(last_m_s2, memory.previous(f"earlier acceleration {band}", last_m_s2)))
        storm_m = np.minimum(_STORM_GROWTH * recent_m_s2, _STORM_ACCELERATION_M_S2) * span_s2
        allowed_m = GEOMETRY_FREE_JUMP_M + np.minimum(storm_m, _STORM_RATE_M_S * interval_s)
        # An arc's first step has no prediction, and has little to lose by being doubted.
        return _GeometryFree(step_m, before_m, jumped, jumped & ~(miss_m <= allowed_m))

    def _many_slipped(
        self, shown: Bools, carrier_m: Floats, mismatch_m: Floats, interval_s: Floats, stretch: Floats
    ) -> Bools:
        """(T, R, 1): the slow or stretched steps over which the receiver slipped on many satellites without saying so.

        Some pairs of slips leave the geometry-free carrier as it was, so then no satellite's arc can be trusted. The
        evidence is the slips that have `shown`, or a sudden scatter of the codes about the carriers.
        """
        stepped = np.isfinite(carrier_m)
        count = stepped.sum(-1, keepdims=True)
        many = many_slipped(shown, stepped)
        scatter_m = np.where(count > _MANY_SLIPS, median(np.abs(mismatch_m - median(mismatch_m))), np.nan)
        usual_m = self._receivers.low_pass("scatter", scatter_m, np.full(scatter_m.shape, _SCATTER_GAIN))
        scattered = scatter_m > np.fmax(_SCATTER_M, _SCATTER_GROWTH * self._receivers.previous("usual", usual_m))
        return (many | scattered) & ((interval_s > _ALWAYS_BRIDGED_S) | (stretch > 1.5))

    def _interval_s(self, aligned: Aligned) -> Floats:
        memory = self._receivers.begin(present=aligned.present)
        interval_s = aligned.tag_s - memory.previous("tag", aligned.tag_s)
        usual_s = memory.previous("interval", interval_s)
        gap = (interval_s > np.maximum(_ALWAYS_BRIDGED_S, 2.5 * usual_s)) | (interval_s > _NEVER_BRIDGED_S)
        return np.where(gap | (interval_s <= 0), np.nan, interval_s)

    def _held_lock(self, band: Band, track: Track, interval_s: Floats) -> Bools:
        flags_before = self._channels.previous(f"flags {band}", track.flags, 0)
        lock_before_s = self._channels.previous(f"lock {band}", track.lock_s)
        return ~track.lost_lock(flags_before, lock_before_s, interval_s) & (interval_s > 0)

    def _doppler_disagrees(self, aligned: Aligned, step_m: Floats, interval_s: Floats, clock_jumped: Bools) -> Bools:
        rate_m_s = aligned.tracks[Band.L1].range_rate_m_s
        miss_m = step_m - 0.5 * (rate_m_s + self._channels.previous("doppler", rate_m_s)) * interval_s
        clock_m = clock_medians(miss_m, aligned.satellites)
        miss_m = np.abs(miss_m - clock_m)
        # Doppler noise, and the jerk that the trapezoid misses; wider when all satellites miss, as in a manoeuvre.
        limit_m = np.maximum(0.15 + 0.5 * interval_s + 0.05 * interval_s**3, 8 * median(miss_m))
        # When the clock jumps, the tags' difference is not the time that passed.
        return (miss_m > limit_m) & ~clock_jumped & (np.abs(clock_m) < 0.5 * _MILLISECOND_M)


def _whole_milliseconds_m(difference_m: Floats) -> Floats:
    """(T, R, 1): a clock jump that some receivers make in the code alone, or in the carrier alone."""
    if not anywhere(np.abs(difference_m) > 0.5 * _MILLISECOND_M):
        return np.zeros((*difference_m.shape[:2], 1))
    return filled(np.round(median(difference_m) / _MILLISECOND_M)) * _MILLISECOND_M


def _any_band_m(steps_m: Iterable[Floats]) -> Floats:
    """The first band's step that is known. Without one it is the other satellites' median, or else zero."""
    result_m = np.array(np.nan)
    for step_m in steps_m:
        result_m = np.where(np.isnan(result_m), step_m, result_m)
    # A storm on a constellation that has one band would otherwise pass for a drift of the receiver's clocks.
    return filled(np.where(np.isnan(result_m), median(result_m), result_m) if result_m.ndim else result_m)


def many_slipped(slipped: Bools, tested: Bools) -> Bools:
    """(..., 1): so many of the tested satellites show a slip that the others may hide one."""
    count, among = (slipped & tested).sum(-1, keepdims=True), tested.sum(-1, keepdims=True)
    return np.asarray(count >= np.maximum(_MANY_SLIPS, _MANY_SLIPS_SHARE * among))
