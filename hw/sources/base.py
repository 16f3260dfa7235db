"""What every source has in common."""

import logging
import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gbas_core.errors import InputError
from gbas_core.observations import Batch
from gbas_core.signals import System
from gbas_core.tracks import OwnFix
from gbas_formats.decoding.facts import FileFacts
from hw.sources.status import ReceiverStatus, State
from hw.ublox import RATE_HZ

log = logging.getLogger("hw.sources")

# Awaited with an epoch's time tag; the epoch is played when it returns.
Pace = Callable[[float], Awaitable[None]]

LOG_REPEAT_S = 60.0
BAUD_RANGE = (4800, 921_600)


@dataclass(frozen=True, slots=True, kw_only=True)
class SourceOptions:
    listen_only: bool = False
    listen_first: bool = False  # nothing is written unless the stream shows a receiver that sends no RTCM 3
    check_only: bool = False  # the receiver is asked, but none of its settings is changed
    baud: int | None = None
    unique_id: str | None = None
    l5_health_override: bool = False
    password_env: str = "GBAS_NTRIP_PASSWORD"
    password_file: Path | None = None
    speed: float = 1.0
    airborne: bool = False
    rate_hz: float = RATE_HZ  # that the driver sets
    systems: tuple[str, ...] = tuple(system.name.lower() for system in System)  # that the driver switches on
    late_after_s: float = 1.0

    def __post_init__(self) -> None:
        if self.baud is not None and not BAUD_RANGE[0] <= self.baud <= BAUD_RANGE[1]:
            raise InputError(f"baud is {self.baud}. Give a rate from {BAUD_RANGE[0]} to {BAUD_RANGE[1]}, or omit it.")
        if not 0 < self.speed < math.inf:
            raise InputError(f"speed is {self.speed}. Give a number above 0; 1 is the recording's own pace.")
        if not self.late_after_s > 0:
            raise InputError(f"late_after_s is {self.late_after_s}. Give a time above 0.")
        if self.unique_id is not None:
            digits = re.sub(r"^0x|[\s:-]", "", self.unique_id.strip().lower())
            if not re.fullmatch(r"([0-9a-f]{2}){5,6}", digits):
                raise InputError(f"unique_id is {self.unique_id!r}. Copy the hex digits that `gbas receivers` shows.")
            object.__setattr__(self, "unique_id", digits)
        if self.listen_only and self.unique_id:
            raise InputError("unique_id needs to write to the receiver, which listen_only forbids. Remove one of them.")


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    batch: Batch
    raw: bytes  # what a recording should append
    arrived_s: float  # on the monotonic clock
    late_s: float  # of the newest epoch
    late: bool  # the measurements must not be used as current
    status: ReceiverStatus
    current_until_s: float = math.inf  # on the monotonic clock: when its oldest epoch turns late


class Source(ABC):
    file: Path | None = None
    near_time_s: float | None = None  # set it to give a played RTCM 3 file without ephemerides its week

    def __init__(self, address: str, options: SourceOptions, name: str) -> None:
        self.address = address
        self.options = options
        self.name = name
        self.status = ReceiverStatus()
        self.facts = FileFacts()
        # Set it before reading to be told a live receiver's own fixes. The driver then asks for one at each epoch.
        self.on_own_fix: Callable[[OwnFix], object] | None = None
        self._logged_s: dict[str, float] = {}

    @abstractmethod
    def readings(self) -> AsyncGenerator[Reading, None]:
        """What arrives, and an empty reading at each change of state. Close the generator to let go of the port."""

    def _update(self, **changes: Any) -> None:
        self.status = replace(self.status, **changes)

    def _enter(self, state: State, detail: str = "", remedy: str = "") -> bool:
        """Change the state, and say whether that was news."""
        if (state, detail) == (self.status.state, self.status.detail):
            return False
        self._update(state=state, detail=detail, remedy=remedy)
        level = logging.WARNING if remedy else logging.INFO
        self._log(level, f"{state}: {detail}. {remedy}".strip() if detail else str(state))
        return True

    def _log(self, level: int, text: str, topic: str = "") -> None:
        """Log, unless the same was said within the last minute."""
        now_s = time.monotonic()
        self._logged_s = {said: at_s for said, at_s in self._logged_s.items() if now_s - at_s < LOG_REPEAT_S}
        if (topic or text) not in self._logged_s:
            self._logged_s[topic or text] = now_s
            log.log(level, "%s: %s", f"{self.name} ({self.address})" if self.name else self.address, text)
