"""Tallies the service that a station's broadcast gives, and the quality of its measurements, by the minute."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from airborne_client.engine.settings import replay_correction_age_s
from gbas_core.arrays import Bools, Floats, filled
from gbas_core.b1c import by_satellite
from gbas_core.broadcast import Broadcast, Station
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.gps_time import to_unix_s
from gbas_core.observations import Observations
from gbas_core.reasons import REASONS, Reason
from lgf_service.engine.result import GroundResult
from lgf_service.engine.settings import GroundSettings
from lgf_service.performance.maths.arrivals import ArrivingAircraft
from lgf_service.performance.maths.cross_check import CrossCheck, CrossErrors
from lgf_service.performance.maths.parked import ParkedUser, User, UserService
from lgf_service.performance.maths.signal_quality import SignalMeter
from lgf_service.performance.maths.tallies import Merger, Tallies

_LEAST_SATELLITES = 4
_LONGEST_INTERVAL_S = 60.0


@dataclass(frozen=True, slots=True)
class Evaluation:
    """The results for a block of epochs."""

    minutes: Tallies  # those that have ended
    service: UserService
    errors: CrossErrors


class Evaluator:
    """For one run of a station. Give it the epochs in order, in blocks of any length."""

    def __init__(self, settings: GroundSettings, user: User, ephemerides: EphemerisStore) -> None:
        self._mask_rad = np.radians(settings.mask_deg)
        self._user = ParkedUser(settings.station, user, ephemerides)
        self._arriving = ArrivingAircraft(settings.station, user, ephemerides)
        self._cross_check = CrossCheck(settings, user.settings, ephemerides)
        self._signals = SignalMeter(settings)
        self._minutes = Merger(60, unbroken=True)
        self.last_minute: Tallies | None = None  # the one that has not ended
        self._first_s = np.inf
        self._times_s = np.full(3, np.nan)  # of the last epochs

    def process(
        self,
        blocks: Sequence[Observations],
        results: Sequence[GroundResult],
        broadcast: Broadcast,
        stations: Sequence[Station],
    ) -> Evaluation:
        """All four cover the same epochs. `broadcast` and each epoch's station data alone decide the service figure.

        The ground engine's consecutive `results` add what is not broadcast: elevations, ionosphere rates and which
        receivers were in use.
        """
        in_use = np.concatenate([result.receiver_reason for result in results]) == Reason.OK
        service, errors = self._user.process(broadcast, stations), self._cross_check.process(blocks, broadcast, in_use)
        minutes = self._minutes.add(self._tally(blocks, results, broadcast, stations, in_use, service, errors))
        self.last_minute = minutes.take(slice(-1, None))
        return Evaluation(minutes.take(slice(-1)), service, errors)

    def _spans_s(self, time_s: Floats) -> Floats:
        """Each epoch stands for the time since the one before, unless corrections would have timed out in that gap."""
        times_s = np.append(self._times_s, time_s)
        self._times_s, steps_s = times_s[-3:], np.diff(times_s)
        usual_s = np.fmin(np.fmin(steps_s[:-2], steps_s[1:-1]), _LONGEST_INTERVAL_S)
        bridged = steps_s[2:] <= np.vectorize(replay_correction_age_s)(usual_s)
        return np.where(bridged, steps_s[2:], np.fmin(usual_s, filled(steps_s[2:])))

    def _tally(
        self,
        blocks: Sequence[Observations],
        results: Sequence[GroundResult],
        broadcast: Broadcast,
        stations: Sequence[Station],
        in_use: Bools,
        service: UserService,
        errors: CrossErrors,
    ) -> Tallies:
        span_s, end_s = self._spans_s(broadcast.time_s), to_unix_s(broadcast.time_s)
        start_s, each_s = end_s - span_s, span_s[:, None]
        self._first_s = min(self._first_s, end_s[0])

        def when(happened: Bools, time_s: Floats) -> Floats:
            return np.where(happened, time_s, np.nan)

        usable = np.any([one.reason == Reason.OK for one in broadcast.filters.values()], axis=0)
        corrected = by_satellite(usable, broadcast.satellites) > 0
        elevation_rad, rate_m_s, alarmed = np.concatenate([_sky(result) for result in results], axis=1)
        visible = elevation_rad >= self._mask_rad
        rate_m_s, over = np.where(visible, rate_m_s, np.nan), (alarmed > 0) & visible
        arrivals = self._arriving.process(broadcast, stations, span_s)
        out = ~service.available[:, 0]
        east_m, north_m, up_m = np.moveaxis(errors.error_enu_m, -1, 0)
        measured_s, measure_total = self._signals.process(blocks, np.where(visible, elevation_rad, np.nan))
        return Tallies(
            start_s=start_s,
            end_s=end_s,
            started=(start_s < self._first_s + 1e-3).astype(float),
            up_s=span_s * (corrected.sum(1) >= _LEAST_SATELLITES),
            available_s=each_s * service.available,
            bounded_s=each_s * np.isfinite(service.vpl_m),
            vpl_total=each_s * filled(service.vpl_m),
            vpl_max_m=service.vpl_m[:, 0],
            satellites_total=span_s * service.satellites,
            out_from_s=when(out & (span_s > 0), start_s),
            out_to_s=when(out & (span_s > 0), end_s),
            reason_s=each_s * (service.reason[:, None] == np.arange(len(REASONS))),
            arrival_reason=arrivals.reason,
            arrival_mode=arrivals.mode,
            arrival_vpl_m=arrivals.vpl_m,
            iono_from_s=when(over.any(1), start_s),
            iono_to_s=when(over.any(1), end_s),
            iono_peak_m_s=np.fmax.reduce(when(over, rate_m_s), 1),
            iono_alarm_s=each_s * over,
            iono_rate_m_s=rate_m_s,
            visible_s=each_s * visible,
            corrected_s=each_s * corrected,
            elevation_rad=elevation_rad,
            in_use_s=each_s * in_use,
            solved_s=each_s * np.isfinite(up_m),
            horizontal_m2_total=each_s * filled(east_m**2 + north_m**2),
            vertical_m2_total=each_s * filled(up_m**2),
            vertical_max_m=np.abs(up_m),
            misleading_s=each_s * errors.misleading,
            measured_s=measured_s,
            measure_total=measure_total,
        )


def _sky(result: GroundResult) -> Floats:
    """(3, T, SLOTS): the elevation, the ionosphere rate, and 1 where that rate is in alarm."""
    rate_m_s = np.abs(result.iono_rate_m_s)
    alarmed = (rate_m_s > result.iono_rate_limit_m_s).any(1) & result.broadcast.iono_alarm
    # All antennas see the same ionosphere, so the smallest of their rates is taken.
    values = np.array([result.elevation_rad, np.fmin.reduce(rate_m_s, 1), alarmed], float)
    return by_satellite(values, result.broadcast.satellites)
