"""Tells a satellite's fault from a receiver's, and excludes the least that is safe.

One channel flagged: that channel. One satellite flagged by several receivers: the satellite, on all of them.
Several satellites flagged by one receiver alone: the receiver. Each returns after its monitor's clean wait.
"""

from dataclasses import dataclass, replace

import numpy as np

from gbas_core.alarms import Alarm, satellite_events
from gbas_core.arrays import Bools
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.reasons import Event, Reason
from gbas_core.signals import MODES, constellation_of

_LONE_FLAGS_TOLERATED = 2
_RECEIVER_WAIT_S = 30.0  # on top of its channels' own wait


@dataclass(frozen=True, slots=True)
class Exclusion:
    alarm: Alarm
    channels: Bools  # (T, R, S)
    satellites: Bools  # (T, 1, S) excluded on every receiver


class Executive:
    """Call `begin` for each block. `events` then gathers the block's decisions, and `alarms` their grounds."""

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
        whole = held[:, :1]
        if alarm.name not in memory:  # it has never been raised
            return Exclusion(alarm, held, whole)
        measured = np.isfinite(alarm.statistic) & watched
        if held.shape[1] > 1:
            flags = held.sum(1, keepdims=True)
            cleared = (measured & ~held).any(1, keepdims=True)
            # A weak signal says nothing about the satellite to a receiver that hears it well.
            whole = ((flags > 1) & (not alarm.is_floor)) | ((flags > 0) & ~cleared)
            news = measured & (~held | (alarm.raised & ~whole))
            self.report_channels(alarm, held, news)
        self.report_satellites(alarm, whole, measured)
        return Exclusion(alarm, held | whole, whole)

    def report_channels(self, alarm: Alarm, excluded: Bools, seen: Bools) -> None:
        for cell in self._channel_memory.changes((alarm.name, "channel"), excluded, seen):
            self.events.append(alarm.event(self._time_s, cell, excluded[cell], int(self._satellites[cell[2]]), cell[1]))

    def report_satellites(self, alarm: Alarm, excluded: Bools, measured: Bools) -> None:
        """A change is reported once some receiver has a measurement to show for it."""
        seen = np.logical_or.reduce(measured, 1, keepdims=True)
        self.events += satellite_events(self._channel_memory, alarm, excluded, seen, self._time_s, self._satellites)

    def report_constellations(self, alarm: Alarm, excluded: Bools) -> None:
        """There is an event for each satellite, and its detail names the constellation."""
        self.alarms.append(alarm)
        seen = self._tracked.any(1, keepdims=True)
        for event in satellite_events(self._channel_memory, alarm, excluded, seen, self._time_s, self._satellites):
            self.events.append(replace(event, detail=constellation_of(event.satellite or 0).name))

    def judge_receivers(self, alarm: Alarm, standing: Bools | np.bool_ = np.False_) -> Bools:
        """(T, R, 1). `standing` marks a fault that waiting does not cure, and that has not been seen to end."""
        self.alarms.append(alarm)
        held = alarm.held(self._receiver_memory, self._time_s, smoothing_s=self._smoothing_s) | standing
        for cell in self._receiver_memory.changes((alarm.name, "receiver"), held, np.True_):
            self.events.append(alarm.event(self._time_s, cell, held[cell], None, cell[1]))
        return held

    def receiver_fault(self, exclusions: list[Exclusion]) -> Alarm:
        """Faults that no other receiver sees. The ionosphere can take many satellites at once, so it is not counted."""
        lone = np.zeros(self._tracked.shape, bool)
        for exclusion in exclusions:
            if exclusion.alarm.modes == MODES and not exclusion.alarm.is_floor:
                lone |= exclusion.channels & ~exclusion.satellites
        count = (lone & self._tracked).sum(-1, keepdims=True).astype(float)
        return Alarm(Reason.RECEIVER_FAULT, count, _LONE_FLAGS_TOLERATED, "channels", wait_s=_RECEIVER_WAIT_S)
