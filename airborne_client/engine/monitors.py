"""The aircraft's own monitors, and which satellites they leave to each mode."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.linearisation import LinearisationPoint
from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.ranges import correct
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.uplink import CurrentCorrections
from gbas_core.alarms import Alarm, Causes, satellite_events
from gbas_core.arrays import Bools, Floats
from gbas_core.channels.limits import (
    SFCS_WAIT_TAUS,
    divergence_floor_m_s,
    iono_rate_alarm,
    outside_view,
    weak_signal_alarm,
)
from gbas_core.channels.processor import Channels
from gbas_core.channels.rates import AIRBORNE_DIVERGENCE_S
from gbas_core.ephemeris_store import EphemerisChoice
from gbas_core.memory import Memory
from gbas_core.plugins import Hook, Plugins, by_filter, shown
from gbas_core.reasons import Event, Reason
from gbas_core.signals import MODES, Filter, Mode

DIVERGENCE_LIMIT_M_S = 0.0415  # code-carrier divergence, through two stages of 100 s as in GAST D


@dataclass(frozen=True, slots=True)
class MonitorFlags:
    """Arrays are (T, S)."""

    watched: Bools  # tracked, in view and with a valid ephemeris
    unusable: Causes  # why the others are not
    flagged: dict[Mode, Causes]
    iono_held: Bools  # by the ionosphere monitor at either end
    iono_held_on_ground: Bools
    iono_rate_limit_m_s: Floats
    events: list[Event]
    alarms: list[Alarm]
    taken: dict[str, Bools]  # by each plug-in


class Monitors:
    def __init__(self, settings: AirborneSettings, plugins: Plugins) -> None:
        self._plugins = plugins
        self._settings = settings
        self._memory = Memory()

    def process(
        self, channels: Channels, point: LinearisationPoint, choice: EphemerisChoice, uplink: CurrentCorrections
    ) -> MonitorFlags:
        memory, models = self._memory.begin(channels.satellites), [self._settings.error_model]
        broadcast = uplink.broadcast
        untracked, invalid = np.isnan(channels.code_m[:, 0]), choice.reason != Reason.OK
        hidden = outside_view(models, self._settings.mask_deg, point.azimuth_rad, point.elevation_rad)[:, 0]
        watched = ~(untracked | invalid | hidden)
        unusable: Causes = [(untracked, Reason.NOT_TRACKED), (invalid, choice.reason), (hidden, Reason.BELOW_MASK)]

        iono = iono_rate_alarm(Reason.IONO_RATE_AIR, channels, models, point.elevation_rad)
        floor_m_s = divergence_floor_m_s(channels, models, point.elevation_rad, AIRBORNE_DIVERGENCE_S)
        divergence = Alarm(
            Reason.DIVERGENCE,
            channels.divergence_m_s[Filter.SFCS],
            np.fmax(floor_m_s, DIVERGENCE_LIMIT_M_S),
            "m/s",
            (Mode.SFCS,),
            wait_taus=SFCS_WAIT_TAUS,
        )
        flagged: dict[Mode, Causes] = {mode: [] for mode in MODES}
        events: list[Event] = []
        iono_held, taken = broadcast.iono_alarm, {}
        alarms = [weak_signal_alarm(channels), iono, divergence]
        if self._plugins.has(Hook.AIR_MONITOR):
            corrections_m = {name: correct(0.0, one, uplink.age_s)[:, None] for name, one in broadcast.filters.items()}
            columns = shown(point.azimuth_rad, point.elevation_rad, iono, divergence)
            columns["correction_m"] = by_filter(corrections_m)
            alarms += self._plugins.alarms(channels, watched[:, None], point.shown(), columns)
        for alarm in alarms:
            held = alarm.held(memory, channels.time_s, watched[:, None], channels.smoothing_s)
            events += satellite_events(memory, alarm, held, watched[:, None], channels.time_s, channels.satellites)
            for mode in alarm.modes:
                flagged[mode].append((held[:, 0], alarm.reason))
            if alarm is iono:
                iono_held = iono_held | held[:, 0]
            elif alarm.plugin:
                taken[alarm.plugin] = held[:, 0]
        limit_m_s = np.full(iono.statistic.shape, iono.threshold)[:, 0]
        return MonitorFlags(
            watched=watched,
            unusable=unusable,
            flagged=flagged,
            iono_held=iono_held & watched,
            iono_held_on_ground=broadcast.iono_alarm & watched,
            iono_rate_limit_m_s=limit_m_s,
            events=events,
            alarms=alarms,
            taken=taken,
        )

    def residual_events(self, channels: Channels, solution: ModeSolution) -> list[Event]:
        """Call it after `process`, for the same block."""
        reason = solution.satellite_reason[:, None]
        rejected = reason == Reason.RESIDUAL
        statistic = solution.chi_square[:, None, None].repeat(reason.shape[-1], -1)
        alarm = Alarm(Reason.RESIDUAL, statistic, solution.chi_square_limit[:, None, None], "chi-square")
        seen = rejected | (reason == Reason.OK)
        return satellite_events(self._memory, alarm, rejected, seen, channels.time_s, channels.satellites)
