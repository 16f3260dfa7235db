"""Monitor statistics against their thresholds, the reasons that follow, and the events that report them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.error_model import SMOOTHING_S
from gbas_core.memory import Memory
from gbas_core.reasons import Action, Event, Reason
from gbas_core.signals import MODES, Mode

# An excluded item is readmitted once its monitor has stayed below the threshold for this many smoothing times. By then
# most of a fault has decayed from the Hatch filter.
CLEAN_WAIT_TAUS = 1.2
_UNIT_SUFFIXES = {"m": "_m", "s": "_s", "m/s": "_m_s", "m/s^2": "_m_s2", "dB-Hz": "_dbhz", "sigmas": "_sigmas"}

Causes = list[tuple[Bools | np.bool_, Reason | NDArray[np.uint8]]]  # where each applies, and its reason


@dataclass(frozen=True, slots=True)
class Alarm:
    """One monitor's test over a block. The arrays are (T, R, S), or (T, R, 1) for whole receivers."""

    reason: Reason
    statistic: Floats  # NaN where the monitor has no measurement
    threshold: Floats | float
    unit: str
    modes: tuple[Mode, ...] = MODES  # those that the fault would harm
    wait_s: float | None = None  # a fixed hold time, in place of `wait_taus`
    wait_taus: float = CLEAN_WAIT_TAUS
    is_floor: bool = False
    key: str = ""  # distinguishes the states of alarms that are otherwise alike
    plugin: str = ""

    @property
    def name(self) -> Hashable:
        return self.reason, self.unit, self.modes, self.key, self.plugin

    @property
    def detail(self) -> str:
        return "" if self.modes == MODES else ", ".join(self.modes)

    @property
    def raised(self) -> Bools:
        return self.statistic < self.threshold if self.is_floor else np.abs(self.statistic) > self.threshold

    def held(
        self, memory: Memory, time_s: Floats, watched: Bools | np.bool_ = np.True_, smoothing_s: float = SMOOTHING_S
    ) -> Bools:
        """True from each epoch at which it is raised and `watched`, until its hold time has passed."""
        wait_s = self.wait_taus * smoothing_s if self.wait_s is None else self.wait_s
        return memory.hold(self.name, self.raised & watched, time_s[:, None, None], wait_s)

    def event(
        self, time_s: Floats, cell: tuple[int, int, int], excluded: bool, satellite: int | None, receiver: int | None
    ) -> Event:
        statistic, threshold = self.statistic[cell], np.broadcast_to(self.threshold, self.statistic.shape)[cell]
        return Event(
            time_s=float(time_s[cell[0]]),
            action=Action.EXCLUDED if excluded else Action.READMITTED,
            reason=self.reason,
            satellite=satellite,
            receiver=receiver,
            statistic=finite_or_none(statistic),
            threshold=finite_or_none(threshold),
            unit=self.unit,
            detail=self.detail,
            plugin=self.plugin,
        )


def monitor_columns(alarms: Iterable[Alarm]) -> dict[str, Floats]:
    """Each statistic and its threshold, under names such as divergence_sfcs_m_s and divergence_sfcs_limit_m_s."""
    columns = {}
    for alarm in alarms:
        name = (
            f"plugin_{alarm.plugin}" if alarm.plugin else f"{alarm.reason.label} {alarm.key}".strip().replace(" ", "_")
        )
        unit = _UNIT_SUFFIXES.get(alarm.unit, "")
        columns[name + unit] = alarm.statistic
        columns[f"{name}_limit{unit}"] = np.broadcast_to(alarm.threshold, alarm.statistic.shape)
    return columns


def satellite_events(
    memory: Memory, alarm: Alarm, excluded: Bools, seen: Bools, time_s: Floats, satellites: Ints
) -> list[Event]:
    """The events of (T, 1, S) exclusions. Each quotes the receiver whose statistic is the largest."""
    events = []
    for epoch, _, column in memory.changes((alarm.name, "satellite"), excluded, seen):
        lane = int(filled(np.abs(alarm.statistic[epoch, :, column]), -1).argmax())
        events.append(
            alarm.event(time_s, (epoch, lane, column), excluded[epoch, 0, column], int(satellites[column]), None)
        )
    return events


def in_order(events: list[Event]) -> list[Event]:
    """Sort by time. The sort is stable, so one epoch's events keep the order in which the monitors ran."""
    return sorted(events, key=lambda event: event.time_s)


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def first_reason(shape: tuple[int, ...], causes: Causes) -> NDArray[np.uint8]:
    """The reason of the first cause that applies, and OK where none does."""
    reason = np.zeros(shape, np.uint8)
    for applies, why in reversed(causes):
        if np.count_nonzero(applies):  # most causes apply nowhere
            np.copyto(reason, why if isinstance(why, np.ndarray) else np.uint8(why), where=applies)
    return reason
