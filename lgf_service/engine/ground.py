"""The ground engine's steps, in order: channels, geometry, monitors, the executive, and the average."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from gbas_core.alarms import Alarm, Causes, first_reason, in_order
from gbas_core.arrays import Bools, Floats, anywhere, blanked
from gbas_core.broadcast import MAX_CORRECTION_AGE_S, BandCorrections, Broadcast
from gbas_core.channels.limits import outside_view
from gbas_core.channels.noise import NoiseMeter
from gbas_core.channels.processor import ChannelProcessor, Channels
from gbas_core.channels.rates import WORST_FRONT_RATE_M_S
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import EphemerisChoice, EphemerisStore
from gbas_core.ephemeris_timeline import JUMP_LIMIT_M
from gbas_core.memory import Memory
from gbas_core.observations import Observations
from gbas_core.plugins import Hook, Plugins, by_filter, shown
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Filter
from gbas_core.voting import clock_medians
from lgf_service.engine.antennas import AntennaMonitor
from lgf_service.engine.averaging import on_one_clock
from lgf_service.engine.bands.corrector import BandCorrector, valid_channels
from lgf_service.engine.code_residuals import code_residuals
from lgf_service.engine.constellations import ConstellationMonitor
from lgf_service.engine.corrections import Corrector
from lgf_service.engine.details import ground_details
from lgf_service.engine.executive import Exclusion, Executive
from lgf_service.engine.monitors import channel_alarms
from lgf_service.engine.motion import MotionMeter
from lgf_service.engine.position import PositionMonitor, PositionVerdict
from lgf_service.engine.position_bounds import PositionBounds
from lgf_service.engine.result import GroundResult
from lgf_service.engine.settings import GroundSettings
from lgf_service.engine.sky import SkyModel, StationSky

_SLOWEST_INTERVAL_S = 30.0


class GroundEngine:
    """Takes epochs in order, in blocks of any length. The results do not depend on where the blocks are cut."""

    def __init__(self, settings: GroundSettings) -> None:
        self.settings = settings
        self.ephemerides = EphemerisStore()
        self.plugins = Plugins(settings.plugins, Hook.GROUND_MONITOR)
        station = settings.station
        self._models = [antenna.error_model for antenna in settings.antennas]
        antennas_ecef_m = np.array([antenna.position_ecef_m for antenna in settings.antennas], float)
        self._sky = SkyModel(antennas_ecef_m, station.reference_ecef_m)
        self._channels = ChannelProcessor(
            station.smoothing_s, dual_smoothing=settings.dual_smoothing or self.plugins.has(Hook.GROUND_MONITOR)
        )
        self._noise = NoiseMeter(self._models, station.smoothing_s)
        self._motion = MotionMeter()
        self._executive = Executive()
        self._antennas = AntennaMonitor()
        self._constellations = ConstellationMonitor()
        self._position = PositionMonitor(settings)
        self._bounds = PositionBounds(settings)
        self._corrector = Corrector(settings, self._executive)
        self._corrector_30_s = Corrector(settings, Executive())
        self._bands = BandCorrector(settings, self._executive)
        self._reception = Memory()

    def add_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        self.ephemerides.add(ephemerides)

    def process(self, blocks: Sequence[Observations]) -> GroundResult:
        """There is one block for each antenna. A silent receiver's block is empty, but at least one has an epoch."""
        channels = self._channels.process(*(block.only(self.settings.systems) for block in blocks))
        choice = self.ephemerides.choose(channels.time_s, channels.satellites)
        sky = self._sky.process(channels, choice)
        hidden = outside_view(self._models, self.settings.mask_deg, sky.azimuth_rad, sky.elevation_rad)
        watched = (choice.reason == Reason.OK)[:, None] & ~hidden
        expected_m = np.where(watched, sky.expected_m, np.nan)
        watched_elevation_rad = np.where(watched.any(1), sky.elevation_rad, np.nan)
        noise = self._noise.process(channels, watched_elevation_rad)
        raw_m = {name: expected_m - smoothed.range_m for name, smoothed in channels.filters.items()}
        ranges = code_residuals(raw_m, noise, sky, channels.satellites)
        constellations = self._constellations.process(channels, ranges)
        if anywhere(failed := constellations.excluded):  # Its ranges must not count in any clock or fix.
            watched, ranges = watched & ~failed, ranges.without(failed)
            expected_m = np.where(failed, np.nan, expected_m)
            raw_m = {name: np.where(failed, np.nan, one_m) for name, one_m in raw_m.items()}
        motion = self._motion.process(channels, expected_m, choice.issue)
        l1_m = raw_m[Filter.SFCS] - clock_medians(raw_m[Filter.SFCS], channels.satellites)

        executive = self._executive
        executive.begin(channels)
        self._report_ephemerides(choice, np.isfinite(channels.code_m))
        executive.report_constellations(constellations.alarm, failed)
        alarms = channel_alarms(channels, motion, l1_m, sky.elevation_rad, self._models, noise.scale)
        iono = next(alarm for alarm in alarms if alarm.reason == Reason.IONO_RATE_GROUND)
        divergence = next(alarm for alarm in alarms if alarm.reason == Reason.DIVERGENCE)
        if self.plugins.has(Hook.GROUND_MONITOR):
            columns = shown(sky.azimuth_rad, sky.elevation_rad, iono, divergence) | {"correction_m": by_filter(raw_m)}
            alarms += self.plugins.alarms(channels, watched, {}, columns)
        exclusions = [executive.judge_channels(alarm, watched) for alarm in alarms]
        position = self._position.process(channels, sky, watched, ranges, noise)
        receiver_reason = self._judge_receivers(
            channels, sky, l1_m, noise.variance_m2[Filter.SFCS], exclusions, position
        )
        in_use = receiver_reason[..., 0] == Reason.OK
        survey_accuracy_m, antenna_shift_m = self._bounds.process(position, in_use)

        causes: Causes = [
            (np.isnan(channels.code_m), Reason.NOT_TRACKED),
            ((choice.reason != Reason.OK)[:, None], choice.reason[:, None]),
            (hidden, Reason.BELOW_MASK),
            (failed, Reason.CONSTELLATION_FAULT),
            (receiver_reason != Reason.OK, receiver_reason),
        ]
        raw_30_s_m = raw_m.pop(Filter.SFCS_30, None)
        smoothed = self._corrector.process(channels, raw_m, noise, motion, causes, exclusions)
        filters = smoothed.filters
        if raw_30_s_m is not None and self.settings.dual_smoothing:  # It runs apart, to change no other correction.
            self._corrector_30_s.executive.begin(channels)
            smoothed_30_s = self._corrector_30_s.process(
                channels, {Filter.SFCS_30: raw_30_s_m}, noise, motion, causes, exclusions
            )
            filters = filters | smoothed_30_s.filters
        bands: dict[Band, BandCorrections] = {}
        offset_in_doubt = np.zeros(in_use.shape, bool)
        if self.settings.carriers:
            valid = valid_channels(channels, causes, exclusions, smoothed.inconsistent)
            bands, offset_in_doubt = self._bands.process(
                channels, sky, choice.issue, noise, watched_elevation_rad, valid
            )

        limit_m_s = np.full(expected_m.shape, iono.threshold)
        broadcast = Broadcast(
            time_s=channels.time_s,
            satellites=channels.satellites,
            issue=choice.issue,
            filters=filters,
            iono_alarm=next(one.satellites[:, 0] for one in exclusions if one.alarm is iono),
            coarse_monitor=limit_m_s.min(1) > WORST_FRONT_RATE_M_S,
            receivers=in_use.sum(1),
            sfcs_sigma_vig_m_per_m=np.full(len(channels.time_s), np.nan),
            bands=bands,
        )
        return GroundResult(
            broadcast=broadcast,
            events=in_order(executive.events + self.plugins.events(channels.time_s)),
            azimuth_rad=sky.azimuth_rad,
            elevation_rad=sky.elevation_rad,
            iono_rate_m_s=channels.iono_rate_m_s,
            iono_rate_limit_m_s=limit_m_s,
            divergence_limit_m_s=blanked(divergence.threshold, divergence.statistic),
            cn0_dbhz=channels.cn0_dbhz,
            second_cn0_dbhz=channels.second_cn0_dbhz,
            receiver_reason=receiver_reason[..., 0],
            own_fix_offset_m=position.latest_offset_m,
            misplacement_enu_m=position.misplacement_enu_m,
            survey_accuracy_m=survey_accuracy_m,
            antenna_shift_m=antenna_shift_m,
            failed_constellation=failed[:, 0],
            offset_in_doubt=offset_in_doubt,
            channel_reason=smoothed.channel_reason,
            taken={one.alarm.plugin: one.satellites[:, 0] for one in exclusions if one.alarm.plugin},
            details=ground_details(channels, raw_m, noise, smoothed, executive.alarms) if self.settings.details else {},
        )

    def _report_ephemerides(self, choice: EphemerisChoice, tracked: Bools) -> None:
        jump = Alarm(Reason.EPHEMERIS_JUMP, choice.jump_m[:, None], JUMP_LIMIT_M, "m")
        self._executive.alarms.append(jump)
        for alarm in (Alarm(Reason.UNHEALTHY, np.full(jump.statistic.shape, np.nan), np.nan, ""), jump):
            self._executive.report_satellites(alarm, (choice.reason == alarm.reason)[:, None], tracked)

    def _judge_receivers(
        self,
        channels: Channels,
        sky: StationSky,
        l1_m: Floats,
        variance_m2: Floats,
        exclusions: list[Exclusion],
        position: PositionVerdict,
    ) -> NDArray[np.uint8]:
        """The (T, R, 1) reasons. An excluded receiver is still tested, so that it is readmitted only once healthy."""
        executive, time_s = self._executive, channels.time_s[:, None, None]
        silent = ~np.isfinite(channels.code_m).any(-1, keepdims=True)
        # A silent receiver is left out at once, but a single lost epoch is not worth an event.
        starting = np.isnan(self._reception.previous("time", time_s))
        silent_s = self._reception.since("received", ~silent | starting, time_s)
        executive.judge_receivers(Alarm(Reason.RECEIVER_SILENT, silent_s, MAX_CORRECTION_AGE_S, "s", wait_s=1e-3))

        unchecked = np.logical_or.reduce([executive.judge_receivers(*finding) for finding in position.unchecked])
        moved = np.logical_or.reduce([executive.judge_receivers(*finding) for finding in position.misplaced])
        causes: Causes = [
            (self.plugins.failed(time_s), Reason.PLUGIN_FAILED),
            (executive.judge_receivers(_spoofing_alarm(channels)).any(1, keepdims=True), Reason.SPOOFING_FLAG),
            (silent, Reason.RECEIVER_SILENT),
            (moved, Reason.ANTENNA_MOVED),
            (unchecked, Reason.POSITION_UNCHECKED),
        ]
        if self.settings.consistency_check and len(self._models) > 1:
            # Channels that are known to be faulty must not count against the other receivers.
            faulty = moved | unchecked | np.logical_or.reduce([exclusion.satellites for exclusion in exclusions])
            aligned_m = on_one_clock(np.where(faulty, np.nan, l1_m), variance_m2, channels.satellites)
            findings = [
                *self._antennas.compare(channels, sky, aligned_m, variance_m2, moved),
                (executive.receiver_fault(exclusions), np.False_),
            ]
            causes += [(executive.judge_receivers(alarm, latched), alarm.reason) for alarm, latched in findings]
        return first_reason(silent.shape, causes)


def _spoofing_alarm(channels: Channels) -> Alarm:
    """The wait bridges the epochs that a slower receiver lacks, so that the others do not serve in between."""
    flag = np.where(channels.present[..., None], channels.spoofed, np.nan)
    return Alarm(Reason.SPOOFING_FLAG, flag, 0.0, "", wait_s=_SLOWEST_INTERVAL_S)
