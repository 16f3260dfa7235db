"""The JSON messages. docs/protocol.md describes them."""

from protocol.messages.base import MalformedError, Message, NewerVersionError
from protocol.messages.corrections import CorrectionsMessage, VdbMessage
from protocol.messages.reports import (
    AircraftStatus,
    AirSatellite,
    AntennaFigure,
    EpisodeFigure,
    EventEntry,
    EventsMessage,
    FixCheck,
    GroundSatellite,
    GroundStatus,
    Guidance,
    ReceiverHealth,
    ServiceFigure,
    ServiceStatus,
    SolutionMessage,
    StatusAlarm,
    caution_labels,
    reason_text,
)
from protocol.messages.station import StationMessage
from protocol.topics import Topic

__all__ = [
    "AirSatellite",
    "AircraftStatus",
    "AntennaFigure",
    "CorrectionsMessage",
    "EpisodeFigure",
    "EventEntry",
    "EventsMessage",
    "FixCheck",
    "GroundSatellite",
    "GroundStatus",
    "Guidance",
    "MalformedError",
    "Message",
    "NewerVersionError",
    "ReceiverHealth",
    "ServiceFigure",
    "ServiceStatus",
    "SolutionMessage",
    "StationMessage",
    "StatusAlarm",
    "VdbMessage",
    "caution_labels",
    "message_type",
    "reason_text",
]  # fmt: skip

_FROM_GROUND = {one.kind: one for one in (StationMessage, CorrectionsMessage, VdbMessage, GroundStatus, EventsMessage)}
_FROM_AIRCRAFT = {one.kind: one for one in (SolutionMessage, AircraftStatus, EventsMessage)}


def message_type(topic: Topic) -> type[Message] | None:
    """The message that a topic carries, if any."""
    return (_FROM_GROUND if topic.aircraft is None else _FROM_AIRCRAFT).get(topic.kind)
