"""Each receiver's own carrier corrections, and where their arcs end. Arrays are (T, R, C), as in `Signals`.

The smoothing filters restart on any doubt, since a restart costs them little. An integer ambiguity takes minutes to
regain, so these arcs also outlast a storm, a short outage and a change of ephemeris.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.channels.slips import many_slipped
from gbas_core.memory import Memory
from gbas_core.observations import CarrierFlag, Track
from gbas_core.voting import voters
from lgf_service.engine.bands.signals import SIGNAL_SLOTS, Signals
from lgf_service.engine.monitors import STEP_GROWTH_M_S

_LONGEST_OUTAGE_S = 35.0
# The threat model's fastest front, twice: the median that stands for the receiver's clock may move the other way.
_STORM_M_S = 2 * 0.3
# A quarter of the shortest wavelength. A carrier that keeps this close to its prediction has not slipped.
ON_COURSE_M = 0.047
# One cycle on each of two bands moves the ionosphere-free carrier by 0.107 m. At 1 Hz the limit is about half of that.
# Noise may pass it, but ends an arc only if the carrier has also left its own course.
_STEP_NOISE_M = 0.04
_RATE_SMOOTHING_S = 2.0
_SEEING_STEP_S = (0.107 - _STEP_NOISE_M) / STEP_GROWTH_M_S  # Over a longer step, such a slip stays within the limit.


@dataclass(frozen=True, slots=True)
class Arcs:
    # The expected range less the carrier, with the ambiguity in it. Most of the receiver's clock has been removed.
    cycles: Floats
    locked: Bools  # the receiver has held lock since it last measured this carrier
    unbroken: Bools  # and no cycle slip shows
    interval_s: Floats  # since that measurement; NaN unless locked
    step_m: Floats  # over that interval, less the clock's; NaN unless unbroken, and across a change of ephemeris
    surprise_m: Floats  # the step less what the rate predicted; NaN without a rate
    rate_m_s: Floats  # NaN until known
    whole: Bools  # the half cycle is resolved


class ArcTracker:
    def __init__(self) -> None:
        self._signals = Memory(SIGNAL_SLOTS)
        self._satellites, self._bands, self._receivers = Memory(), Memory(), Memory()

    def process(
        self, channels: Channels, signals: Signals, track: Track, expected_m: Floats, issue: Ints, tropo_m: Floats
    ) -> Arcs:
        """`issue` is (T, S), and so is `tropo_m`, without which a low satellite's steps would look like slips."""
        memory, time_s = self._signals.begin(signals.slots), channels.time_s[:, None, None]
        correction_m = expected_m - track.carrier_m
        measured = np.isfinite(correction_m)
        interval_s = memory.since("measured", measured, time_s, inclusive=False)
        consecutive = interval_s <= self._receivers.since("epoch", channels.present[..., None], time_s, inclusive=False)
        locked = measured & self._held_lock(track, measured, interval_s, consecutive, channels.steps.interval_s)
        interval_s = np.where(locked, interval_s, np.nan)

        issues = signals.repeated(issue)[:, None] + np.zeros(measured.shape)
        comparable = locked & consecutive & (issues == memory.latch("issue", issues, measured)[:-1])
        raw_step_m = np.where(comparable, correction_m - memory.latch("last", correction_m, measured)[:-1], np.nan)
        clock_step_m = filled(signals.band_medians(raw_step_m))
        clock_m = self._bands.begin(signals.band_numbers).recur("clock", np.ones(clock_step_m.shape), clock_step_m)
        step_m = raw_step_m - clock_step_m.take(signals.band_index, -1)

        limit_m = _STEP_NOISE_M + STEP_GROWTH_M_S * interval_s
        wild = np.abs(step_m) > limit_m + _STORM_M_S * signals.iono_scale * interval_s
        tropo_step_m = signals.repeated(self._tropo_rate_m_s(tropo_m[:, None], signals, time_s)) * interval_s
        jumped = _iono_free_jumps(signals, raw_step_m + tropo_step_m, limit_m)
        # A doubtful step stays out of the rate, whichever band turns out to have slipped.
        rate_m_s = self._rate_m_s(np.where(wild | jumped, np.nan, step_m), interval_s, time_s)
        rate_m_s = np.where(measured, rate_m_s, np.nan)
        predicted_m = memory.latch("last rate", rate_m_s, measured)[:-1] * interval_s
        surprise_m = step_m - predicted_m
        unbroken = locked & ~wild & (~jumped | (np.abs(surprise_m) < ON_COURSE_M))
        # A signal that alone was missing has no step to compare with other bands' or receivers', only its own course.
        level_m = correction_m - clock_m.take(signals.band_index, -1)
        miss_m = level_m - memory.latch("level", level_m, measured)[:-1] - predicted_m
        unbroken &= consecutive | (np.abs(miss_m) < 0.5 * signals.wavelength_m)
        unbroken &= ~_upset(signals, locked & consecutive, unbroken, interval_s)
        return Arcs(
            cycles=level_m / signals.wavelength_m,
            locked=locked,
            unbroken=unbroken,
            interval_s=interval_s,
            step_m=np.where(unbroken, step_m, np.nan),
            surprise_m=surprise_m,
            rate_m_s=rate_m_s,
            # Receivers of different makes can differ by half a cycle between geostationary satellites and the others.
            whole=(track.flags & int(CarrierFlag.HALF_CYCLE_UNKNOWN) == 0) & ~signals.geostationary,
        )

    def _held_lock(
        self, track: Track, measured: Bools, interval_s: Floats, consecutive: Bools, usual_interval_s: Floats
    ) -> Bools:
        """Across missing measurements, the lock time must cover the gap.

        A file without lock times leaves a carrier out when the receiver has lost it, so it is believed only where whole
        epochs are missing.
        """
        flags_before = self._signals.latch("flags", track.flags, measured, 0)[:-1]
        lost = track.lost_lock(flags_before, self._signals.latch("lock", track.lock_s, measured)[:-1], interval_s)
        covered = (track.lock_s >= interval_s) | (consecutive & np.isnan(track.lock_s))
        return ~lost & ((consecutive & (usual_interval_s > 0)) | (covered & (interval_s <= _LONGEST_OUTAGE_S)))

    def _tropo_rate_m_s(self, tropo_m: Floats, signals: Signals, time_s: Floats) -> Floats:
        step_m = tropo_m - self._satellites.begin(signals.satellites).previous("tropo", tropo_m)
        return filled(step_m / (time_s - self._receivers.previous("time", time_s)))

    def _rate_m_s(self, step_m: Floats, interval_s: Floats, time_s: Floats) -> Floats:
        """A low-pass filter that starts from its first value, and holds its last one for the length of an outage."""
        memory, fed = self._signals, np.isfinite(step_m)
        stale = memory.since("stepped", fed, time_s, inclusive=False) > _LONGEST_OUTAGE_S
        gain = np.where(fed, np.where(stale, 1.0, np.minimum(interval_s / _RATE_SMOOTHING_S, 1)), 0.0)
        rate_m_s = memory.recur("rate", 1 - gain, gain * filled(step_m / interval_s))
        return np.where(stale & ~fed, np.nan, rate_m_s)


def _upset(signals: Signals, locked: Bools, unbroken: Bools, interval_s: Floats) -> Bools:
    """(T, R, 1): over a long step only large slips show, so where many satellites have one, the rest may have too."""
    long = locked & (interval_s > _SEEING_STEP_S)
    slipped, bands = (signals.split(flags).sum(-2) for flags in (long & ~unbroken, long))
    return many_slipped(slipped > 0, (bands > 0) & voters(bands > 0, bands > 1, signals.satellites))


def _iono_free_jumps(signals: Signals, step_m: Floats, limit_m: Floats) -> Bools:
    """Where a signal is part of an ionosphere-free carrier that jumped, and of none that did not."""
    size_m = np.abs(signals.less_band_median(signals.iono_free_m(step_m)))
    jumped = size_m > limit_m
    if anywhere(jumped):
        jumped |= signals.first & signals.on_any_band(jumped) & ~signals.on_any_band(size_m <= limit_m)
    return jumped
