"""What the operator is told about a receiver."""

from dataclasses import dataclass
from enum import StrEnum


class State(StrEnum):
    CONNECTING = "connecting"
    CONFIGURING = "configuring"
    WAITING = "waiting"  # connected, but no measurements come
    RUNNING = "running"
    LATE = "late"
    FAILED = "failed"  # and being tried again
    ENDED = "ended"  # a file


@dataclass(frozen=True, slots=True, kw_only=True)
class ReceiverStatus:
    state: State = State.CONNECTING
    detail: str = ""  # what it waits for, or what is wrong
    remedy: str = ""
    model: str = ""
    firmware: str = ""
    unique_id: str = ""
    baud: int | None = None  # None where the line has no rate that we know of
    antenna: str = "unknown"  # ok, short, open
    jamming: str = "unknown"  # ok, warning, critical
    spoofing: str = "unknown"  # ok, indicated, affirmed
    polled: bool = False  # in a check, it sends no raw data by itself: epochs are asked for, and no ephemeris comes
    tells_geoid: bool = False  # or will, once it has a position of its own
    geoid_m: float | None = None  # the sea above the ellipsoid, by its model
    epochs: int = 0
    lost_epochs: int = 0
    late_epochs: int = 0
    skipped_bytes: int = 0
    reconnects: int = 0
    interval_s: float | None = None
    late_s: float = 0.0
    warnings: tuple[str, ...] = ()
