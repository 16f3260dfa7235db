"""The airborne engine's steps, in order: channels, corrections, monitors, each mode's solution, and the choice."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from airborne_client.engine.announcer import Announcer
from airborne_client.engine.carrier.ifree import CarrierIFree
from airborne_client.engine.clock import ReceiverClock
from airborne_client.engine.cross_check import CrossCheck
from airborne_client.engine.jumps import JumpMonitor
from airborne_client.engine.levels import ModeSolution, Situation, solve_mode
from airborne_client.engine.linearisation import LinearisationPoint, VelocityEstimator, locate
from airborne_client.engine.monitors import MonitorFlags, Monitors
from airborne_client.engine.ranges import correct, mode_ranges
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.solutions import Solutions
from airborne_client.engine.survey import with_survey_share
from airborne_client.engine.switching import DFREE, IFREE, SFCS, Candidate, Switch
from airborne_client.engine.uplink import CurrentCorrections, Uplink
from airborne_client.engine.verdict import alert_limits_m, cautions, judge
from gbas_core.alarms import Causes, first_reason, in_order, monitor_columns
from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats, Ints, anywhere, blanked
from gbas_core.broadcast import Broadcast, Station
from gbas_core.channels.noise import Noise, NoiseMeter
from gbas_core.channels.processor import ChannelProcessor, Channels
from gbas_core.channels.rates import AIRBORNE_DIVERGENCE_S
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import EphemerisChoice, EphemerisStore
from gbas_core.geodesy import length
from gbas_core.geometry import spare_satellites
from gbas_core.observations import Observations
from gbas_core.orbits import SatelliteState, at_transmission
from gbas_core.plugins import Columns, Hook, Plugins
from gbas_core.reasons import Reason, Scope, scopes
from gbas_core.signals import IFREE_FILTERS, MODES, Filter, Mode, systems_of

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
        self._switch = Switch(settings.policy)
        self._cross_checks = {SFCS: CrossCheck(), DFREE: CrossCheck()}
        self._jumps = JumpMonitor(settings.smoothing_s)
        self._clock = ReceiverClock()
        self._announcer = Announcer()
        self._carrier = CarrierIFree(settings.smoothing_s)
        self._prepared: _Prepared | None = None

    def add_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        self.ephemerides.add(ephemerides)

    def set_station(self, station: Station) -> None:
        if self._station is not _NOWHERE and station.reference_ecef_m != self._station.reference_ecef_m:
            self._uplink = Uplink()  # those corrections belong to another place
            self._carrier = CarrierIFree(self.settings.smoothing_s)
        self._station = station

    def receive(self, broadcast: Broadcast) -> None:
        self._uplink.receive(broadcast)

    def catch_up(self) -> None:
        """Work that the next epoch needs, for a live service to do while it waits. No result depends on the call."""
        self._carrier.catch_up()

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
            systems=systems_of(channels.satellites),
            uplink=uplink,
            max_correction_age_s=self.max_correction_age_s,
            speed_m_s=speed_m_s,
            val_m=val_m,
            lal_m=lal_m,
        )

        by_mode, mode, switch_reason = self._solve(channels, noise, flags, situation)
        chosen = _pick(by_mode, mode)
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
        has_ifree = self.settings.mode in (None, Mode.IFREE)
        position_m, approach = chosen.position_ecef_m, situation.approach
        solutions = Solutions(
            time_s=observations.time_s - self._clock.offset_s(channels, point, flags.watched),
            position_ecef_m=position_m,
            velocity_enu_m_s=blanked(velocity_m_s, position_m),
            sigma_enu_m=chosen.sigma_enu_m,
            mode=mode,
            from_carrier=chosen.from_carrier,
            reason=reason,
            cautions=cautions(mode, chosen, flags, situation),
            vpl_m=chosen.vpl_m,
            lpl_m=chosen.lpl_m,
            survey_share_m=np.full(len(mode), situation.survey_share_m),
            val_m=situation.val_m,
            lal_m=situation.lal_m,
            vpl_by_mode_m=vpl_by_mode_m,
            reason_by_mode=reason_by_mode,
            vpl_by_estimator_m=by_mode[IFREE].vpl_by_estimator_m if has_ifree else np.full((len(mode), 2), np.nan),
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
            details=_details(channels, flags, by_mode, chosen) if self.settings.details else {},
        )
        events = flags.events + self._carrier.events + self._monitors.residual_events(channels, chosen)
        events += self.plugins.events(channels.time_s)
        events += self._announcer.events(
            channels.time_s, solutions, switch_reason, self.max_correction_age_s, self.plugins.rule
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

    def _solve(
        self, channels: Channels, noise: Noise, flags: MonitorFlags, situation: Situation
    ) -> tuple[dict[int, ModeSolution], Ints, Ints]:
        """The solutions of the modes that are needed, each epoch's mode, and the reason should that be a change."""

        def solved(mode: Mode) -> ModeSolution:
            ranges, usable = mode_ranges(mode, channels, noise, situation.uplink, flags.unusable, flags.flagged[mode])
            solution = solve_mode(mode, ranges, situation)
            if mode == Mode.IFREE and self.settings.uses_carrier:
                solution = self._carrier.improve(solution, usable, channels, noise, situation)
            return solution

        def judged(mode: Mode, solution: ModeSolution) -> ModeSolution:
            solution = with_survey_share(solution, situation.survey_share_m, situation.approach)
            return judge(mode, solution, flags, situation)

        time_s = channels.time_s
        if self.settings.mode is not None:
            index = MODES.index(self.settings.mode)
            wanted = MODES if self.settings.details else (self.settings.mode,)
            by_mode = {MODES.index(mode): judged(mode, solved(mode)) for mode in wanted}
            return by_mode, np.full(len(time_s), index), np.zeros(len(time_s), int)
        iono_free = solved(Mode.IFREE)
        divergence_free = self._cross_checks[DFREE].apply(solved(Mode.DFREE), iono_free, (), situation)
        by_mode = {DFREE: judged(Mode.DFREE, divergence_free), IFREE: judged(Mode.IFREE, iono_free)}
        dfree, ifree = (Candidate(one.vpl_m, one.reason == Reason.OK) for one in by_mode.values())
        iono_held, contradicted = flags.iono_held.sum(1) > 0, divergence_free.reason == Reason.IONO_GRADIENT
        mode, reason = self._switch.dual(time_s, dfree, ifree, iono_held | contradicted)
        reason = np.where(contradicted & (mode == IFREE), Reason.IONO_GRADIENT, reason)
        lacking = _lacks_second_band(by_mode[DFREE], situation.systems)
        dual_available = dfree.available | ifree.available
        single = self._switch.single(time_s, lacking, dual_available)
        short = _short_of_pairs(by_mode[DFREE]) & ~(dual_available | single | iono_held)
        lately = self._switch.short_lately(time_s, short) & ~iono_held
        sfcs_available = np.zeros(len(time_s), bool)
        if anywhere(single | lately) or self.plugins.rule or self.settings.details:
            needed = single | lately | bool(self.plugins.rule)
            sfcs = self._cross_checks[SFCS].apply(solved(Mode.SFCS), iono_free, [divergence_free], situation, needed)
            by_mode[SFCS] = judged(Mode.SFCS, sfcs)
            sfcs_available = by_mode[SFCS].reason == Reason.OK
        relief = self._switch.relief(short, lately, sfcs_available, dual_available)
        causes: Causes = [(single, Reason.NO_SECOND_FREQUENCY), (relief, Reason.FEW_DUAL_SATELLITES)]
        reason = np.where(single | relief, first_reason(single.shape, causes), reason)
        mode = np.where(single | relief, SFCS, mode)
        if self.plugins.rule:
            choices = self.plugins.choices(_shown_to_rule(time_s, by_mode, mode, iono_held, situation))
            mode, reason = self._switch.overruled(mode, reason, choices)
        return by_mode, mode, reason


def _satellite_states(channels: Channels, choice: EphemerisChoice) -> SatelliteState:
    return at_transmission(choice.table, channels.tag_s[:, 0], channels.code_m[:, 0])


def _shown_to_rule(
    time_s: Floats, by_mode: dict[int, ModeSolution], mode: Ints, iono_held: Bools, situation: Situation
) -> Columns:
    named = {MODES[index].value: solution for index, solution in by_mode.items()}
    return situation.point.shown() | {
        "time_s": time_s,
        "mode": np.array(MODES)[mode],
        "iono_alarm": iono_held,
        "val_m": situation.val_m,
        "lal_m": situation.lal_m,
        "available": {name: one.reason == Reason.OK for name, one in named.items()},
        "vpl_m": {name: one.vpl_m for name, one in named.items()},
        "lpl_m": {name: one.lpl_m for name, one in named.items()},
    }


def _details(
    channels: Channels, flags: MonitorFlags, by_mode: dict[int, ModeSolution], chosen: ModeSolution
) -> dict[str, Floats]:
    return {
        "pseudorange_m": channels.code_m[:, 0],
        **chosen.details,
        "chi_square": chosen.chi_square,
        "chi_square_limit": chosen.chi_square_limit,
        **{f"vpl_{name}_m": by_mode[index].vpl_m for index, name in enumerate(MODES)},
        **{name: values[:, 0] for name, values in monitor_columns(flags.alarms).items()},
    }


def _short_of_pairs(dfree: ModeSolution) -> Bools:
    """DFree is over an alert limit, while it leaves out satellites that have one band."""
    over = (dfree.reason == Reason.VPL_OVER_LIMIT) | (dfree.reason == Reason.LPL_OVER_LIMIT)
    return over & (dfree.satellite_reason == Reason.NO_SECOND_FREQUENCY).any(1)


def _lacks_second_band(dfree: ModeSolution, systems: Ints) -> Bools:
    """Too few satellites have two bands, and the others would make a solution."""
    reason = dfree.satellite_reason
    paired = (reason == Reason.OK) | (scopes(reason) == Scope.FAULT)
    unpaired = reason == Reason.NO_SECOND_FREQUENCY
    return (
        (spare_satellites(paired, systems) < 1) & (spare_satellites(paired | unpaired, systems) >= 0) & unpaired.any(1)
    )


def _pick(by_mode: dict[int, ModeSolution], mode: Ints) -> ModeSolution:
    """Each epoch's row, from its own mode."""
    first, *others = (index for index in by_mode if anywhere(mode == index))
    picked = by_mode[first]
    for index in others:
        picked = picked.where(mode == index, by_mode[index])
    return picked
