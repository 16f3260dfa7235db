"""What the ground and the airborne service have in common: the link, publishing, status and an orderly end."""

import asyncio
import itertools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from gbas_core.reasons import Event
from gbas_runtime.chores import pause_s
from gbas_runtime.recap import Recap
from protocol.messages import EventsMessage, Message, ServiceStatus, StatusAlarm
from protocol.mqtt.broker import BrokerSettings
from protocol.mqtt.echo import Echo
from protocol.mqtt.link import BrokerLink
from protocol.outbox import Outbox
from protocol.waiting import first_to_end

if TYPE_CHECKING:
    from gbas_runtime.metrics import ServiceMetrics
    from gbas_runtime.recording import Recorder

STATUS_INTERVAL_S = 1.0
PACED_WAIT_S = 2.0  # for something that is on its way, when a caller sets the pace of time
_LAST_FLUSH_S = 1.0
_RECAP_EVERY = 5  # statuses


class Service(ABC):
    """Runs once. With `paced`, the caller feeds it epoch by epoch at any pace, so nothing is judged to be late."""

    def __init__(self, broker: BrokerSettings, outbox: Outbox, paced: bool, subscriptions: Sequence[str] = ()) -> None:
        self._echo = Echo(outbox)
        self.link = BrokerLink(broker, [*subscriptions, self._echo.topic], self._route)
        self.listeners: list[Callable[[Message], object]] = []  # told of every message that is published
        self._outbox = outbox
        self._paced = paced
        self._metrics: ServiceMetrics | None = None
        self._recorder: Recorder | None = None
        self._status_second = 0
        self._finished_s = math.nan  # the latest epoch, on the monotonic clock
        self._plugin_names: tuple[str, ...] = ()
        self._recap = Recap()

    @abstractmethod
    def status(self) -> ServiceStatus: ...

    @abstractmethod
    async def _open(self, stack: AsyncExitStack) -> None:
        """Take hold of ports and files, so that whatever is wrong with them shows before the first epoch."""

    @abstractmethod
    async def _work(self) -> None:
        """Process epochs for as long as there are any."""

    def _on_message(self, topic: str, payload: bytes) -> None:  # noqa: B027
        """For a service that has subscriptions."""

    @property
    def _gives_way(self) -> bool:
        """Whether `_for_broker` heeds the link's backlog, which must then be measured all the time."""
        return False

    def _for_broker(self, message: Message) -> Message | None:
        return message

    def _route(self, topic: str, payload: bytes) -> None:
        if topic == self._echo.topic:
            self._echo.receive(payload, time.monotonic())
        else:
            self._on_message(topic, payload)

    async def run(self) -> None:
        """Until cancelled, or until played files end."""
        async with AsyncExitStack() as stack:
            await self._open(stack)
            await first_to_end(self.link.run(), self._report_status(), self._work_and_sign_off())

    async def _work_and_sign_off(self) -> None:
        await self._work()
        self._publish(self.status())
        await self.link.flush(_LAST_FLUSH_S)

    async def _report_status(self) -> None:
        for number in itertools.count(1):
            recap = None if number % _RECAP_EVERY else self._recap.events()
            sent = self._publish(self.status().model_copy(update={"recap": recap}))
            if sent or self.link.backlogged:
                self._echo.count_interval(self.link.connected, self.link.round_trips)
            if sent and (self._echo.overdue or self._gives_way):
                self.link.ask_round_trip()
            await asyncio.sleep(pause_s(STATUS_INTERVAL_S, time.monotonic() - self._finished_s))

    async def _serve_metrics(self, stack: AsyncExitStack, metrics: "ServiceMetrics", listen: str, port: int) -> None:
        self._metrics = metrics
        metrics.plugins.update(self._plugin_names)
        self.listeners.append(metrics.observe)
        await stack.enter_async_context(metrics.serving(listen, port))

    def _publish(self, message: Message, expires_s: float = math.inf) -> bool:
        """Whether it goes to the broker. The recording and the listeners get all of it either way."""
        topic, payload = self._outbox.seal(message)
        if (sent := self._for_broker(message)) is not None:
            self.link.publish(topic, payload if sent is message else self._outbox.seal(sent)[1], expires_s)
        if self._recorder:
            self._recorder.sent(topic, payload)
        for listener in self.listeners:
            listener(message)
        return sent is not None

    def _finish_epoch(self, time_s: float, events: list[Event], latency_s: float) -> None:
        """What can wait until the epoch's result is on its way."""
        self._finished_s = time.monotonic()
        if self._metrics:
            self._metrics.observe_latency(latency_s)
        for message in EventsMessage.from_events(events):
            self._publish(message)
            for event in message.events:
                self._recap.add(event)
        if self._paced and int(time_s) != self._status_second:
            self._status_second = int(time_s)
            self._publish(self.status())

    def _alarms(self, texts: Iterable[tuple[str, str]]) -> list[StatusAlarm]:
        """The service's own (label, text) pairs and the common ones, less those with no text."""
        common = (
            ("broker", self.link.problem if self.link.failing else ""),
            ("publishing", self._echo.problem(time.monotonic())),
            ("recording", self._recorder.problem if self._recorder else ""),
        )
        return [StatusAlarm(label=label, text=text) for label, text in (*common, *texts) if text][:32]
