"""Each antenna against its own past and against the others, minute by minute. docs/history.md has the limits.

Everything is compared at equal elevation, and judged by the median over the sky: an antenna's fault is on all
satellites, and one satellite's is not the antenna's.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Bools, Floats, filled
from lgf_service.performance.maths.tallies import BANDS, Measure, Tallies, mean

_KNOWN_S = 50.0  # of one satellite in a band, before the band has a past
_JUDGED_S = 150.0  # in a window, over all satellites
_MEMORY_S = 30 * 86_400.0
NEW_NORMAL_S = 7 * 86_400.0
_MINUTES_TO_CHANGE = 2
_NOISE_MINUTES = 5
_MAKES_DIFFER_DB = 4.0  # what healthy antennas of two makes may differ by, allowed for until their difference is known

# In decibels for the worse, by Measure. The second band's strength depends too much on the satellite for a limit.
_LIMITS_DB = np.array([4.5, np.inf, 3.0, 4.0, 6.0, 9.0])
_FLOORS = np.array([0.05**2, 3.0])[:, None]  # of multipath and slips: less than this is as good as none
_STRENGTH, _NOISE = slice(Measure.MULTIPATH_M2), slice(Measure.MULTIPATH_M2, None)
_RELATIVE = slice(Measure.OVER_OTHERS_DB, Measure.MULTIPATH_M2)
KINDS = {"signal": _STRENGTH, "multipath": slice(4, 5), "slips": slice(5, 6)}
ALARM_TEXTS = {
    "signal": "its signal strength has dropped",
    "multipath": "its multipath has grown",
    "slips": "its cycle slips have multiplied",
}


@dataclass(frozen=True, slots=True)
class AntennaAlarm:
    receiver: int  # counted from 0
    kind: str
    start_s: float  # Unix times
    end_s: float
    worst_db: float


class AntennaHealth:
    def __init__(self, receivers: int) -> None:
        self.past = np.zeros((2, receivers, len(Measure), BANDS))  # seconds, and values times seconds
        self.worse_db = np.full((receivers, len(Measure)), np.nan)  # than the past, in the latest minute
        self.raised: dict[tuple[int, str], AntennaAlarm] = {}
        self._recent: deque[Floats] = deque(maxlen=_NOISE_MINUTES)
        self._stormy: deque[bool] = deque(maxlen=2 * _NOISE_MINUTES)
        self._pending: dict[tuple[int, str], list[float]] = {}  # the starts of the minutes that indicate a change

    def process(self, minutes: Tallies) -> list[AntennaAlarm]:
        """Every alarm that was active in these minutes, in its latest state."""
        alarms = {}
        for row in range(len(minutes)):
            now = np.array((minutes.measured_s[row], minutes.measure_total[row]))
            self._recent.append(now)
            self._stormy.append(bool(np.isfinite(minutes.iono_from_s[row])))
            self.worse_db = self._compare(now)
            share = self.worse_db / _LIMITS_DB
            # Another antenna's recovery is not this one's drop.
            share[:, _RELATIVE][(self.worse_db[:, :2] < 0.3 * self.worse_db[:, _RELATIVE])] = 0
            self._learn(now, ~(share > np.where(self.past[0].any(-1), 0.5, 1)))
            if self.raised or self._pending or (share > 1).any():
                self._decide(share, float(minutes.start_s[row]), float(minutes.end_s[row]))
            alarms.update({(*key, alarm.start_s): alarm for key, alarm in self.raised.items()})
        return list(alarms.values())

    def _compare(self, now: Floats) -> Floats:
        window = now.copy()
        window[:, :, _NOISE] = np.sum(self._recent, 0)[:, :, _NOISE]
        value = mean(window[1], window[0])
        usual = np.where(self.past[0] >= _KNOWN_S, mean(self.past[1], self.past[0]), np.nan)
        usual[np.isnan(usual[:, Measure.OVER_OTHERS_DB]).all(-1), Measure.OVER_OTHERS_DB] = -_MAKES_DIFFER_DB
        worse_db = usual - value
        worse_db[:, _NOISE] = 10 * np.log10((value[:, _NOISE] + _FLOORS) / (usual[:, _NOISE] + _FLOORS))
        result_db = _median_over_the_sky(worse_db, window[0])
        if len(self._recent) < _NOISE_MINUTES:
            result_db[:, _NOISE] = np.nan
        elif any(self._stormy):  # scintillation shakes every antenna, so only the difference from the best one counts
            noise_db = result_db[:, _NOISE]
            noise_db -= np.fmin.reduce(noise_db)
        return result_db

    def _learn(self, now: Floats, healthy: Bools) -> None:
        """Only from minutes well within the limits, or a slow decline would become the past."""
        healthy[:, _STRENGTH] = healthy[:, _STRENGTH].all(1, keepdims=True)
        # Noise is judged over several minutes, so one is known to be healthy only once the others have followed it.
        learned = now.copy()
        learned[:, :, _NOISE] = self._recent[0][:, :, _NOISE] * (len(self._recent) == _NOISE_MINUTES)
        self.past += learned * healthy[..., None]
        self.past *= np.minimum(1, _MEMORY_S / np.maximum(self.past[0], 1))

    def _decide(self, share: Floats, start_s: float, end_s: float) -> None:
        for receiver, kind in ((receiver, kind) for receiver in range(len(share)) for kind in KINDS):
            key, shares = (receiver, kind), share[receiver, KINDS[kind]]
            if np.isnan(shares).all():  # a silent receiver has not recovered
                continue
            worst, alarm = int(np.nanargmax(shares)), self.raised.get(key)
            worst_db = round(float(self.worse_db[receiver, KINDS[kind]][worst]), 1)
            if shares[worst] < 0.6 if alarm else shares[worst] > 1:
                self._pending.setdefault(key, []).append(start_s)
            else:
                self._pending.pop(key, None)
                if alarm:
                    self.raised[key] = replace(alarm, end_s=end_s, worst_db=max(alarm.worst_db, worst_db))
            if len(self._pending.get(key, ())) >= _MINUTES_TO_CHANGE:
                since_s = self._pending.pop(key)[0]
                if not self.raised.pop(key, None):
                    self.raised[key] = AntennaAlarm(receiver, kind, since_s, end_s, worst_db)
            elif alarm and end_s - alarm.start_s > NEW_NORMAL_S:
                self.past[:, receiver, KINDS[kind]] = np.sum(self._recent, 0)[:, receiver, KINDS[kind]]


def _median_over_the_sky(values: Floats, weights_s: Floats) -> Floats:
    """Over the last axis. NaN where too little has been measured."""
    order = values.argsort(-1)  # NaN comes last
    sums_s = np.take_along_axis(weights_s * np.isfinite(values), order, -1).cumsum(-1)
    middle = np.take_along_axis(order, (sums_s >= sums_s[..., -1:] / 2).argmax(-1, keepdims=True), -1)
    return np.where(sums_s[..., -1] >= _JUDGED_S, filled(np.take_along_axis(values, middle, -1))[..., 0], np.nan)
