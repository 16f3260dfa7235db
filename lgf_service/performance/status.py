"""The performance monitor's latest results, which the station puts into its status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from gbas_core.reasons import Reason
from protocol.messages import AntennaFigure, EpisodeFigure, ServiceFigure


@dataclass(frozen=True, slots=True)
class PerformanceStatus:
    service: ServiceFigure | None = None
    antennas: list[AntennaFigure] = field(default_factory=list)
    episode: EpisodeFigure | None = None
    alarms: Mapping[str, str] = field(default_factory=dict)  # texts by label
    episodes_s: Sequence[tuple[float, float]] = ()  # the start and end of the latest episodes, in Unix time

    def while_silent(self) -> "PerformanceStatus":
        """Without measurements nothing renews the figures, and the last ones no longer hold."""
        service = self.service and ServiceFigure(
            **self.service.model_dump(include={"time_s", "mode", "watched_s", "availability", "availability_by_mode"}),
            available=False,
            reason=Reason.RECEIVER_SILENT.label,
        )
        return replace(self, service=service, antennas=[])
