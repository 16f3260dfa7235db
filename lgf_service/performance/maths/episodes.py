"""The ionosphere monitor's alarms, grouped into episodes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gbas_core.channels.rates import WORST_FRONT_RATE_M_S
from gbas_core.signals import satellite_name
from lgf_service.performance.maths.tallies import Tallies

QUIET_S = 1800.0  # this long without an alarm ends an episode
# Multipath on a quiet day takes one satellite just over the threshold now and then, for less than this.
_BLIP_S = 30.0


@dataclass(frozen=True, slots=True)
class Disturbance:
    """One minute's alarms, or many minutes'. Times are Unix times."""

    start_s: float
    end_s: float
    satellites: frozenset[str]
    peak_mm_s: float
    alarm_s: float  # summed over satellites

    @property
    def is_episode(self) -> bool:
        return self.alarm_s > _BLIP_S or self.peak_mm_s > 1e3 * WORST_FRONT_RATE_M_S


def disturbances(minutes: Tallies) -> Iterator[Disturbance]:
    for row in np.flatnonzero(np.isfinite(minutes.iono_from_s)):
        alarm_s = minutes.iono_alarm_s[row]
        yield Disturbance(
            float(minutes.iono_from_s[row]),
            float(minutes.iono_to_s[row]),
            frozenset(map(satellite_name, np.flatnonzero(alarm_s).tolist())),
            round(1e3 * float(minutes.iono_peak_m_s[row]), 1),
            float(alarm_s.sum()),
        )


def grouped(alarms: Iterable[Disturbance]) -> list[Disturbance]:
    """They must come in order of time."""
    groups: list[Disturbance] = []
    for alarm in alarms:
        if groups and alarm.start_s - groups[-1].end_s < QUIET_S:
            last = groups.pop()
            alarm = Disturbance(
                last.start_s,
                max(last.end_s, alarm.end_s),
                last.satellites | alarm.satellites,
                max(last.peak_mm_s, alarm.peak_mm_s),
                last.alarm_s + alarm.alarm_s,
            )
        groups.append(alarm)
    return groups
