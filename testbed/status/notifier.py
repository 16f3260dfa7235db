"""A service's notifications: its faults, and a station's daily summary."""

import threading
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Self

import numpy as np

from airborne_client.aircraft import Aircraft
from gbas_analysis.history.figures import read_figures
from gbas_analysis.history.findings import summary_text
from gbas_core.errors import InputError
from gbas_core.gps_time import DAY_S, to_unix_s
from gbas_runtime.notifications import Notifications
from gbas_runtime.recording.layout import HISTORY, service_folder_name
from lgf_service.site import NotificationSettings, Site
from protocol.messages import AircraftStatus, GroundStatus, Message
from testbed.status.delivery import make_senders
from testbed.status.notices import Notice, Notices

_DAY_WRITTEN_S = 180  # past midnight, by when the history has the day's last minute
_LAST_DELIVERY_S = 2.0
SETTLED_S = 600.0  # a station that fails sooner may be restarted again and again


class Notifier:
    """`observe` is a listener of the service, and never waits."""

    def __init__(self, file: Site | Aircraft, settings: Notifications) -> None:
        self._file, self._is_station = file, isinstance(file, Site)
        self._senders = make_senders(file, settings)
        self._notices = Notices(settings.ignore)
        at = settings.daily_summary_utc if isinstance(settings, NotificationSettings) else None
        self._summary_at_s = None if at is None else max(3600 * at.hour + 60 * at.minute, _DAY_WRITTEN_S)
        self._summary: threading.Thread | None = None
        self._day: int | None = None
        self._clock_s = 0.0
        self._started_s = self._observed_s = time.monotonic()
        self._epoch: tuple[float, float] | None = None  # the latest in Unix time, and `_clock_s` when it arrived

    def __enter__(self) -> Self:
        for sender in self._senders:
            sender.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        until_s = time.monotonic() + _LAST_DELIVERY_S
        if self._summary:
            self._summary.join(_LAST_DELIVERY_S / 2)
        notices = self._notices.endings()
        if isinstance(error, Exception) and time.monotonic() - self._started_s >= SETTLED_S:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}. Read its log."
            notices.append(
                Notice(
                    "stopped", f"The {'station' if self._is_station else 'client'} has stopped: {cause}", urgent=True
                )
            )
        self._post(notices)
        for sender in self._senders:
            sender.close()
        for sender in self._senders:
            sender.join(until_s)

    def test(self) -> dict[str, bool]:
        """Whether a message reached each URL."""
        return {one.name: one.send([Notice("test", "Notifications reach you.")]) for one in self._senders}

    def observe(self, message: Message) -> None:
        if not isinstance(message, GroundStatus if self._is_station else AircraftStatus):
            return
        unix_s = self._advance(message.time_s)
        dated = f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
        notices = self._notices.observe(message, self._clock_s)
        self._post([Notice(one.title, f"{one.body} ({dated})", one.urgent) for one in notices])
        if self._summary_at_s is not None and self._epoch and isinstance(message, GroundStatus):
            day = int((unix_s - self._summary_at_s) // DAY_S)
            if self._day is not None and day > self._day:
                self._summary = threading.Thread(target=self._summarise, args=(day - 1, message), daemon=True)
                self._summary.start()
            self._day = max(day, self._day or day)

    def _advance(self, time_s: float | None) -> float:
        """The receivers' present in Unix time. It is extrapolated while they are silent, and runs fast in playback."""
        passed_s = (now_s := time.monotonic()) - self._observed_s
        self._observed_s = now_s
        unix_s = None if time_s is None else float(to_unix_s(np.array(time_s)))
        stream_s = unix_s - self._epoch[0] if unix_s and self._epoch else 0.0
        self._clock_s += max(passed_s, min(stream_s, passed_s * self._file.speed))
        if unix_s and (stream_s or not self._epoch):
            self._epoch = unix_s, self._clock_s
        return self._epoch[0] + self._clock_s - self._epoch[1] if self._epoch else time.time()

    def _post(self, notices: Sequence[Notice]) -> None:
        for sender in self._senders if notices else ():
            sender.post(notices)

    def _summarise(self, day: int, status: GroundStatus) -> None:
        site, service = self._file, status.service
        if site.recording:
            path = site.beside(site.recording.directory) / service_folder_name("lgf", site.name) / HISTORY
            try:
                text = summary_text(read_figures(path, day * DAY_S, (day + 1) * DAY_S).summary)
            except InputError as error:
                text = str(error)
        elif service and service.availability is not None:
            hours = min(service.watched_s or 0, DAY_S) / 3600
            text = f"Available {service.availability:.2%} of the last {hours:.1f} h. Set [recording] to learn more."
        else:
            text = "The station has no service figure."
        alarms = "".join(f"\nStill standing: {alarm.text}" for alarm in status.alarms)
        self._post([Notice(f"daily summary of {datetime.fromtimestamp(day * DAY_S, UTC):%Y-%m-%d}", text + alarms)])
