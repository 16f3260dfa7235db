"""Runs the performance monitor in a process of low priority, so that no correction waits for it."""

import logging
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Self

from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import RecentEphemerides
from gbas_core.observations import Observations
from gbas_runtime.child_process import start_child
from gbas_runtime.chores import pause_s
from gbas_runtime.recording.layout import HISTORY, service_folder_name
from lgf_service.engine.result import GroundResult
from lgf_service.performance.settings import PerformanceSettings
from lgf_service.performance.status import PerformanceStatus
from lgf_service.performance.transmissions import StationEpoch, Transmission
from lgf_service.site import Site
from protocol.messages import CorrectionsMessage, Message, StationMessage

_log = logging.getLogger(__name__)

_MONITOR = f"{__package__}.monitor"
_POLL_S = 0.5
_BATCH_S = 5.0  # the airborne engine takes little longer for ten epochs than for one
_BATCH_EPOCHS = 1000
_QUEUE_LIMIT = 5000
_RETRY_S = 10.0
_STALLED_S = 60.0


class MonitorProcess:
    """Its methods only queue. A thread passes the queue on in batches, and starts the process again if it ends."""

    def __init__(self, site: Site) -> None:
        self._settings = PerformanceSettings.of(site)
        folder = site.beside(site.recording.directory) if site.recording else None
        self._path = folder and folder / service_folder_name("lgf", site.name) / HISTORY
        self._epochs: deque[StationEpoch] = deque(maxlen=_QUEUE_LIMIT)
        self._unsent: deque[Ephemeris] = deque()
        self._sent = RecentEphemerides()  # for a process that is started again
        self._station: StationMessage | None = None
        self._status = PerformanceStatus()
        self._asked_s, self._measured_s = math.inf, math.nan
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._supervise, name="performance monitor", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(_STALLED_S)

    def add_ephemerides(self, items: Sequence[Ephemeris]) -> None:
        self._unsent += items

    def add_epoch(self, blocks: Sequence[Observations], result: GroundResult, sent: Sequence[Message]) -> None:
        for message in sent:
            if isinstance(message, StationMessage):
                self._station = message
            elif isinstance(message, CorrectionsMessage) and self._station:
                self._epochs.append(StationEpoch(blocks, result, Transmission(self._station, message)))
        self._measured_s = time.monotonic()

    @property
    def status(self) -> PerformanceStatus:
        if time.monotonic() - self._asked_s > _STALLED_S:
            return self._failed("The history and the service figure are stalled. Check the disk and the load.")
        return self._status

    def _failed(self, text: str) -> PerformanceStatus:
        return replace(self._status, service=None, antennas=[], alarms={**self._status.alarms, "history": text})

    def _supervise(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        while True:
            try:
                # In its own session the child gets no Ctrl-C. It ends with the connection, even if we are killed.
                child, connection = start_child(["-m", _MONITOR], env=environment, start_new_session=True)
                with child, connection:
                    with suppress(OSError, AttributeError):  # Windows has no setpriority
                        os.setpriority(os.PRIO_PROCESS, child.pid, 10)
                    return self._feed(connection)
            except (OSError, EOFError):
                self._asked_s = math.inf
                self._status = self._failed("The history's process has ended, and starts again. Check the memory.")
                _log.error("%s", self._status.alarms["history"])
            if self._stop.wait(_RETRY_S):
                return None

    def _feed(self, connection: Connection) -> None:
        connection.send((self._settings, self._path))
        ephemerides, sent_s = list(self._sent.items), time.monotonic()
        while self._epochs or not self._stop.is_set():
            count = min(len(self._epochs), _BATCH_EPOCHS)
            waited_s = count and max(self._epochs[-1].time_s - self._epochs[0].time_s, time.monotonic() - sent_s)
            poll_s = pause_s(_POLL_S, time.monotonic() - self._measured_s)
            if (waited_s < _BATCH_S and not self._stop.wait(poll_s)) or not count:
                continue
            self._sent.forget_old(self._epochs[0].time_s)
            epochs = [self._epochs.popleft() for _ in range(count)]
            new = [self._unsent.popleft() for _ in range(len(self._unsent))]
            self._sent.add(new)
            self._asked_s = sent_s = time.monotonic()
            # The epochs go one at a time, because pickling holds the interpreter lock, which the corrections need.
            for item in (ephemerides + new, *epochs, None):
                connection.send(item)
            self._status, self._asked_s, ephemerides = connection.recv(), math.inf, []
