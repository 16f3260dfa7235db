"""The executive monitor, which tells a satellite's fault from a receiver's and excludes as little as is safe.

A flag on one channel excludes that channel. Flags on one satellite at several receivers exclude the satellite at all of
them. Flags on several satellites at one receiver alone exclude that receiver. Each is readmitted once its monitor has
raised no alarm for a waiting time.
"""

from dataclasses import dataclass, replace

import numpy as np

from gbas_core.alarms import Alarm, satellite_events
from gbas_core.arrays import Bools
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.reasons import Event, Reason
from gbas_core.signals import MODES, constellation_of

_MAX_UNSHARED_FLAGS = 2
_RECEIVER_WAIT_S = 30.0  # in addition to its channels' waiting time


@dataclass(frozen=True, slots=True)
class Exclusion:
    alarm: Alarm
    channels: Bools  # (T, R, S)
    satellites: Bools  # (T, 1, S) excluded on every receiver


class Executive:
    """Call `begin` for each block. `events` then collects its decisions, and `alarms` the statistics behind them."""

    def __init__(self) -> None:
        self._channel_memory = Memory()
        self._receiver_memory = Memory()
        self.events: list[Event] = []
        self.alarms: list[Alarm] = []

    def begin(self, channels: Channels) -> None:
        self._channel_memory.begin(channels.satellites)
        self._time_s, self._satellites = channels.time_s, channels.satellites
        self._smoothing_s = channels.smoothing_s
        self._tracked = np.isfinite(channels.code_m)
        self.events, self.alarms = [], []

    def judge_channels(self, alarm: Alarm, watched: Bools | np.bool_ = np.True_) -> Exclusion:
        """Only `watched` channels can raise the alarm."""
        self.alarms.append(alarm)
        memory = self._channel_memory
        held = alarm.held(memory, self._time_s, watched, self._smoothing_s)
        everywhere = held[:, :1]
        if alarm.name not in memory:  # It has never been raised.
            return Exclusion(alarm, held, everywhere)
        measured = np.isfinite(alarm.statistic) & watched
        if held.shape[1] > 1:
            flags = held.sum(1, keepdims=True)
            clean_elsewhere = (measured & ~held).any(1, keepdims=True)
            # A weak signal at some receivers does not exclude the satellite at one that receives it well.
            everywhere = ((flags > 1) & (not alarm.is_floor)) | ((flags > 0) & ~clean_elsewhere)
            reportable = measured & (~held | (alarm.raised & ~everywhere))
            self.report_channels(alarm, held, reportable)
        self.report_satellites(alarm, everywhere, measured)
        return Exclusion(alarm, held | everywhere, everywhere)

    def report_channels(self, alarm: Alarm, excluded: Bools, seen: Bools) -> None:
        for cell in self._channel_memory.changes((alarm.name, "channel"), excluded, seen):
            self.events.append(alarm.event(self._time_s, cell, excluded[cell], int(self._satellites[cell[2]]), cell[1]))

    def report_satellites(self, alarm: Alarm, excluded: Bools, measured: Bools) -> None:
        """A change is reported at the first epoch at which some receiver measures the satellite."""
        seen = np.logical_or.reduce(measured, 1, keepdims=True)
        self.events += satellite_events(self._channel_memory, alarm, excluded, seen, self._time_s, self._satellites)

    def report_constellations(self, alarm: Alarm, excluded: Bools) -> None:
        """There is an event for each satellite, and its detail names the constellation."""
        self.alarms.append(alarm)
        seen = np.logical_or.reduce(self._tracked, 1, keepdims=True)
        for event in satellite_events(self._channel_memory, alarm, excluded, seen, self._time_s, self._satellites):
            self.events.append(replace(event, detail=constellation_of(event.satellite or 0).name))

    def judge_receivers(self, alarm: Alarm, latched: Bools | np.bool_ = np.False_) -> Bools:
        """The (T, R, 1) excluded receivers. `latched` keeps one out until its fault is seen to have ended."""
        self.alarms.append(alarm)
        held = alarm.held(self._receiver_memory, self._time_s, smoothing_s=self._smoothing_s) | latched
        for cell in self._receiver_memory.changes((alarm.name, "receiver"), held, np.True_):
            self.events.append(alarm.event(self._time_s, cell, held[cell], None, cell[1]))
        return held

    def receiver_fault(self, exclusions: list[Exclusion]) -> Alarm:
        """Counts the flags that no other receiver shares, except the ionosphere's, which can affect many satellites."""
        unshared = np.zeros(self._tracked.shape, bool)
        for exclusion in exclusions:
            if exclusion.alarm.modes == MODES and not exclusion.alarm.is_floor:
                unshared |= exclusion.channels & ~exclusion.satellites
        count = (unshared & self._tracked).sum(-1, keepdims=True).astype(float)
        return Alarm(Reason.RECEIVER_FAULT, count, _MAX_UNSHARED_FLAGS, "channels", wait_s=_RECEIVER_WAIT_S)
