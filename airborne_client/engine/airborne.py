"""The airborne engine's steps, in order: channels, corrections, monitors, each mode's solution, and the choice."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from airborne_client.engine.announcer import Announcer
from airborne_client.engine.clock import ReceiverClock
from airborne_client.engine.estimators import Block
from airborne_client.engine.jumps import JumpMonitor
from airborne_client.engine.linearisation import LinearisationPoint, VelocityEstimator, locate
from airborne_client.engine.modes import Choice, Modes
from airborne_client.engine.monitors import MonitorFlags, Monitors
from airborne_client.engine.ranges import correct
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.situation import Situation
from airborne_client.engine.solutions import Solutions
from airborne_client.engine.switching import IFREE, SFCS
from airborne_client.engine.uplink import CurrentCorrections, Uplink
from airborne_client.engine.verdict import alert_limits_m, cautions
from gbas_core.alarms import Causes, first_reason, in_order, monitor_columns
from gbas_core.approach import Approach
from gbas_core.arrays import Floats, blanked
from gbas_core.broadcast import Broadcast, Station
from gbas_core.channels.noise import NoiseMeter
from gbas_core.channels.processor import ChannelProcessor, Channels
from gbas_core.channels.rates import AIRBORNE_DIVERGENCE_S
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import EphemerisChoice, EphemerisStore
from gbas_core.geodesy import length
from gbas_core.observations import Observations
from gbas_core.orbits import SatelliteState, at_transmission
from gbas_core.plugins import Hook, Plugins
from gbas_core.reasons import Reason
from gbas_core.signals import IFREE_FILTERS, MODES, Filter, Mode, clock_groups_of, iono_scale

_NOWHERE = Station(reference_ecef_m=(np.nan, np.nan, np.nan))


@dataclass(frozen=True, slots=True)
class _Prepared:
    observations: Observations
    channels: Channels
    table: Floats  # the aircraft's own choice of ephemerides, which is nearly always the station's
    state: SatelliteState


class AirborneEngine:
    """Give it epochs in order, in blocks of any length: the results do not depend on the cut."""

    def __init__(self, settings: AirborneSettings) -> None:
        self.settings = settings
        self.ephemerides = EphemerisStore()
        self.max_correction_age_s = settings.max_correction_age_s
        self._station = _NOWHERE
        self._uplink = Uplink()
        self.plugins = Plugins(settings.plugins, Hook.AIR_MONITOR, Hook.CHOOSE_MODE)
        dual_smoothing = self.plugins.has(Hook.AIR_MONITOR)
        self._channels = ChannelProcessor(settings.smoothing_s, AIRBORNE_DIVERGENCE_S, dual_smoothing)
        self._noise = NoiseMeter([settings.error_model], settings.smoothing_s)
        self._velocity = VelocityEstimator(settings.smoothing_s)
        self._monitors = Monitors(settings, self.plugins)
        self._modes = Modes(settings, self.plugins)
        self._jumps = JumpMonitor(settings.smoothing_s)
        self._clock = ReceiverClock()
        self._announcer = Announcer()
        self._prepared: _Prepared | None = None

    def add_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        self.ephemerides.add(ephemerides)

    def set_station(self, station: Station) -> None:
        before = self._station
        if moved := before is not _NOWHERE and station.reference_ecef_m != before.reference_ecef_m:
            self._uplink = Uplink()  # those corrections belong to another place
        if moved or (before is not _NOWHERE and station.virtual_distance_m != before.virtual_distance_m):
            self._modes.restart_estimator()
        self._station = station

    def receive(self, broadcast: Broadcast) -> None:
        self._uplink.receive(broadcast)

    def catch_up(self) -> None:
        """Work that the next epoch needs, for a live service to do while it waits. No result depends on the call."""
        self._modes.estimator.catch_up()

    def prepare(self, observations: Observations) -> None:
        """The part of `process` that needs no corrections, to do while they are on their way. It changes no result."""
        channels = self._track(observations)
        choice = self.ephemerides.choose(channels.time_s, channels.satellites)
        self._prepared = _Prepared(observations, channels, choice.table, _satellite_states(channels, choice))

    @property
    def approach(self) -> Approach | None:
        return self._station.approach(self.settings.approach)

    def process(self, observations: Observations, withheld: Callable[[], Reason] = lambda: Reason.OK) -> Solutions:
        """At least one epoch. Each uses the newest broadcast received that is not later than itself.

        `withheld` gives the caller's reason to refuse the block. It is asked after the solving, which may make it late.
        """
        prepared, self._prepared = self._prepared, None
        if prepared and prepared.observations is not observations:
            raise ValueError("the epochs that were prepared must be processed next")
        channels = prepared.channels if prepared else self._track(observations)
        uplink = self._uplink.at(channels.time_s, channels.satellites, self.max_correction_age_s)
        choice = self.ephemerides.choose(channels.time_s, channels.satellites, uplink.broadcast.issue)
        same_orbits = prepared and prepared.table.tobytes() == choice.table.tobytes()
        state = prepared.state if prepared and same_orbits else _satellite_states(channels, choice)
        point = self._locate(channels, uplink, choice, state)
        flags = self._monitors.process(channels, point, choice, uplink)
        noise = self._noise.process(channels, np.where(flags.watched, point.elevation_rad, np.nan))
        velocity_m_s, speed_m_s = self._velocity.process(channels, point, choice.issue, flags.watched)
        val_m, lal_m = alert_limits_m(self.settings, self.approach, point.position_ecef_m)
        situation = Situation(
            settings=self.settings,
            station=self._station,
            approach=self.approach,
            point=point,
            satellites=channels.satellites,
            clock_groups=clock_groups_of(channels.satellites),
            iono_scale=iono_scale(channels.satellites),
            uplink=uplink,
            max_correction_age_s=self.max_correction_age_s,
            speed_m_s=speed_m_s,
            val_m=val_m,
            lal_m=lal_m,
        )

        solved = self._modes.process(Block(channels, noise, flags, velocity_m_s, situation))
        by_mode, mode, chosen = solved.by_mode, solved.mode, solved.solution
        failed = self.plugins.failed(channels.time_s)
        causes: Causes = [
            (np.bool_((refusal := withheld()) != Reason.OK), refusal),
            (observations.spoofed, Reason.SPOOFING_FLAG),
            (self._jumps.process(channels, point, flags.watched), Reason.SIGNALS_JUMPED),
            (failed, Reason.PLUGIN_FAILED),
            (np.True_, chosen.reason),
        ]
        reason = first_reason(failed.shape, causes)
        # A mode is left out where only the cut into blocks, a plug-in or the details may have had it solved.
        vpl_by_mode_m = np.full((len(mode), len(MODES)), np.nan)
        reason_by_mode = np.full(vpl_by_mode_m.shape, Reason.MODE_UNAVAILABLE, np.uint8)
        for index, solution in by_mode.items():
            rows = (mode == index) | (self.settings.mode is None and index != SFCS)
            vpl_by_mode_m[rows, index], reason_by_mode[rows, index] = solution.vpl_m[rows], solution.reason[rows]
        reason_by_mode[failed] = Reason.PLUGIN_FAILED
        has_ifree = self.settings.may_use(Mode.IFREE)
        position_m, approach = chosen.position_ecef_m, situation.approach
        solutions = Solutions(
            time_s=observations.time_s - self._clock.offset_s(channels, point, flags.watched),
            position_ecef_m=position_m,
            velocity_enu_m_s=blanked(velocity_m_s, position_m),
            sigma_enu_m=chosen.sigma_enu_m,
            mode=mode,
            estimator=chosen.estimator,
            integers=chosen.integers,
            reason=reason,
            cautions=cautions(mode, chosen, flags, situation),
            vpl_m=chosen.vpl_m,
            lpl_m=chosen.lpl_m,
            survey_share_m=np.full(len(mode), situation.survey_share_m),
            val_m=situation.val_m,
            lal_m=situation.lal_m,
            vpl_by_mode_m=vpl_by_mode_m,
            reason_by_mode=reason_by_mode,
            vpl_by_estimator_m=by_mode[IFREE].vpl_by_estimator_m if has_ifree else np.nan * chosen.vpl_by_estimator_m,
            correction_age_s=uplink.age_s,
            distance_m=length(position_m - self._station.reference_ecef_m),
            deviations=approach.deviations(position_m) if approach else None,
            events=[],
            satellites=channels.satellites,
            satellite_reason=chosen.satellite_reason,
            azimuth_rad=point.azimuth_rad,
            elevation_rad=point.elevation_rad,
            iono_rate_m_s=channels.iono_rate_m_s[:, 0],
            iono_rate_limit_m_s=flags.iono_rate_limit_m_s,
            cn0_dbhz=channels.cn0_dbhz[:, 0],
            second_cn0_dbhz=channels.second_cn0_dbhz[:, 0],
            taken=flags.taken,
            details=_details(channels, flags, solved) if self.settings.details else {},
        )
        events = flags.events + solved.estimates.events + self._monitors.residual_events(channels, chosen)
        events += self.plugins.events(channels.time_s)
        events += self._announcer.events(
            channels.time_s, solutions, solved.switch_reason, self.max_correction_age_s, self.plugins.rule
        )
        return replace(solutions, events=in_order(events))

    def _track(self, observations: Observations) -> Channels:
        return self._channels.process(observations.only(self.settings.systems))

    def _locate(
        self, channels: Channels, uplink: CurrentCorrections, choice: EphemerisChoice, state: SatelliteState
    ) -> LinearisationPoint:
        code_m = channels.code_m[:, 0]
        # Any correction will do for a rough position. In a storm the monitors leave only IFree's.
        corrected_m = np.full(code_m.shape, np.nan)
        for name in (Filter.SFCS, Filter.DFREE, *IFREE_FILTERS.values()):
            if name in uplink.broadcast.filters and (name.mode != Mode.IFREE or name in channels.filters):
                own_m = channels.filters[name].range_m[:, 0] if name.mode == Mode.IFREE else code_m
                ranges_m = correct(own_m, uplink.broadcast.filters[name], uplink.age_s)
                corrected_m = np.where(np.isnan(corrected_m), ranges_m, corrected_m)
        return locate(
            state, np.where(choice.reason == Reason.OK, corrected_m, np.nan), channels.satellites, self._station
        )


def _satellite_states(channels: Channels, choice: EphemerisChoice) -> SatelliteState:
    return at_transmission(choice.table, channels.tag_s[:, 0], channels.code_m[:, 0])


def _details(channels: Channels, flags: MonitorFlags, solved: Choice) -> dict[str, Floats]:
    by_mode, chosen = solved.by_mode, solved.solution
    return {
        "pseudorange_m": channels.code_m[:, 0],
        **chosen.details,
        **solved.estimates.details,
        "chi_square": chosen.chi_square,
        "chi_square_limit": chosen.chi_square_limit,
        **{f"vpl_{name}_m": by_mode[index].vpl_m for index, name in enumerate(MODES)},
        **{name: values[:, 0] for name, values in monitor_columns(flags.alarms).items()},
    }
