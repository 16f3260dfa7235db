"""Each receiver's own carrier corrections, and where their arcs end. Arrays are (T, R, S).

The smoothing filters restart on any doubt, since a restart costs them little. An integer ambiguity takes minutes to
regain, so these arcs also outlast a storm, a short outage and a change of ephemeris.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.observations import CarrierFlag
from gbas_core.signals import Band, iono_free_m, iono_ratio, iono_scale, wavelength_m
from gbas_core.statistics import median
from lgf_service.engine.monitors import step_limit_m

_LONGEST_OUTAGE_S = 35.0
# The threat model's fastest front, twice: the median that stands for the receiver's clock may move the other way.
_STORM_M_S = 2 * 0.3
# A quarter of the shortest wavelength. A carrier that keeps this close to its prediction has not slipped.
ON_COURSE_M = 0.047
_RATE_SMOOTHING_S = 2.0


@dataclass(frozen=True, slots=True)
class Arcs:
    """One band."""

    # The expected range less the carrier, with the ambiguity in it. Most of the receiver's clock has been removed.
    cycles: Floats
    locked: Bools  # the receiver has held lock since it last measured this carrier
    unbroken: Bools  # and no cycle slip shows
    interval_s: Floats  # since that measurement; NaN unless locked
    step_m: Floats  # over that interval, less the clock's; NaN unless unbroken, and across a change of ephemeris
    surprise_m: Floats  # the step less what the rate predicted; NaN without a rate
    rate_m_s: Floats  # NaN until known
    whole: Bools  # the receiver has resolved the half cycle


@dataclass(frozen=True, slots=True)
class _Steps:
    correction_m: Floats
    locked: Bools
    interval_s: Floats
    clock_step_m: Floats
    step_m: Floats


class ArcTracker:
    def __init__(self) -> None:
        self._channels = Memory()
        self._receivers = Memory()

    def process(self, channels: Channels, expected_m: Floats, issue: Ints, tropo_m: Floats) -> dict[Band, Arcs]:
        """`tropo_m` is a model of the delay, (T, 1, S), without which a low satellite's steps would look like slips."""
        memory, satellites = self._channels.begin(channels.satellites), channels.satellites
        time_s = channels.time_s[:, None, None]
        receiver_interval_s = self._receivers.since("epoch", channels.present[..., None], time_s, inclusive=False)
        epoch_interval_s = time_s - self._receivers.previous("time", time_s)
        tropo_rate_m_s = filled((tropo_m - memory.previous("tropo", tropo_m)) / epoch_interval_s)
        steps = {band: self._steps(band, channels, expected_m, issue, receiver_interval_s) for band in channels.tracks}
        jumped = _iono_free_jumps(steps, tropo_rate_m_s, satellites)
        arcs = {}
        for band, own in steps.items():
            storm_m_s = _STORM_M_S * iono_ratio(band, satellites) * iono_scale(satellites)
            wild = np.abs(own.step_m) > step_limit_m(own.interval_s) + storm_m_s * own.interval_s
            # A doubtful step stays out of the rate, whichever band turns out to have slipped.
            doubtful = wild | jumped[band]
            rate_m_s = self._rate_m_s(band, np.where(doubtful, np.nan, own.step_m), own.interval_s, time_s)
            surprise_m = own.step_m - memory.previous((band, "last rate"), rate_m_s) * own.interval_s
            unbroken = own.locked & ~wild & ~(jumped[band] & ~(np.abs(surprise_m) < ON_COURSE_M))
            whole = channels.tracks[band].flags & int(CarrierFlag.HALF_CYCLE_UNKNOWN) == 0
            step_m = np.where(unbroken, own.step_m, np.nan)
            clock_m = self._receivers.recur((band, "clock"), np.ones(own.clock_step_m.shape), own.clock_step_m)
            cycles = (own.correction_m - clock_m) / wavelength_m(band, satellites)
            arcs[band] = Arcs(cycles, own.locked, unbroken, own.interval_s, step_m, surprise_m, rate_m_s, whole)
        return arcs

    def _steps(
        self, band: Band, channels: Channels, expected_m: Floats, issue: Ints, receiver_interval_s: Floats
    ) -> _Steps:
        memory, track = self._channels, channels.tracks[band]
        correction_m = expected_m - track.carrier_m
        measured = np.isfinite(correction_m)

        def last(name: str, values: Floats) -> Floats:
            return memory.latch((band, name), values, measured)[:-1]

        interval_s = memory.since((band, "measured"), measured, channels.time_s[:, None, None], inclusive=False)
        flags_before = memory.latch((band, "flags"), track.flags, measured, 0)[:-1]
        locked = measured & ~track.lost_lock(flags_before, last("lock", track.lock_s), interval_s)
        # Across missing measurements, the lock time must cover the gap. A file without lock times is believed only
        # where whole epochs are missing, since it leaves a carrier out when the receiver has lost it.
        consecutive = interval_s <= receiver_interval_s
        covered = (track.lock_s >= interval_s) | (consecutive & np.isnan(track.lock_s))
        locked &= (consecutive & (channels.steps.interval_s > 0)) | (covered & (interval_s <= _LONGEST_OUTAGE_S))

        issues = issue[:, None] + np.zeros(measured.shape)
        comparable = locked & consecutive & (issues == last("issue", issues))
        step_m = np.where(comparable, correction_m - last("correction", correction_m), np.nan)
        clock_step_m = filled(median(step_m))
        return _Steps(correction_m, locked, np.where(locked, interval_s, np.nan), clock_step_m, step_m - clock_step_m)

    def _rate_m_s(self, band: Band, step_m: Floats, interval_s: Floats, time_s: Floats) -> Floats:
        """A low-pass filter that starts from its first value, and holds its last one for the length of an outage."""
        memory, fed = self._channels, np.isfinite(step_m)
        stale = memory.since((band, "stepped"), fed, time_s, inclusive=False) > _LONGEST_OUTAGE_S
        gain = np.where(fed, np.where(stale, 1.0, np.minimum(interval_s / _RATE_SMOOTHING_S, 1)), 0.0)
        rate_m_s = memory.recur((band, "rate"), 1 - gain, gain * filled(step_m / interval_s))
        return np.where(stale & ~fed, np.nan, rate_m_s)


def _iono_free_jumps(steps: dict[Band, _Steps], tropo_rate_m_s: Floats, satellites: Ints) -> dict[Band, Bools]:
    """Where a band is part of an ionosphere-free carrier that jumped, and of none that did not."""
    first = steps[Band.L1]
    jumped, cleared = {Band.L1: np.zeros(first.locked.shape, bool)}, np.False_
    for band, second in steps.items():
        if band == Band.L1:
            continue
        first_m, second_m = first.step_m + first.clock_step_m, second.step_m + second.clock_step_m
        free_m = iono_free_m(first_m, second_m, iono_ratio(band, satellites)) + tropo_rate_m_s * first.interval_s
        jumped[band] = np.abs(free_m - median(free_m)) > step_limit_m(first.interval_s)
        jumped[Band.L1] |= jumped[band]
        cleared = cleared | (np.isfinite(free_m) & ~jumped[band])
    if anywhere(jumped[Band.L1]):
        jumped[Band.L1] &= ~cleared
    return jumped
