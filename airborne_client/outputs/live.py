"""All of an aircraft's NMEA and MAVLink outputs together."""

import asyncio
import concurrent.futures
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, Self

from airborne_client.outputs.nmea import NmeaOutput
from gbas_core.reasons import Reason
from gbas_formats.fix import Fix
from hw.links.relay import RtcmRelay
from hw.links.sinks import Sink
from hw.sources import ReceiverStatus
from hw.ublox import RATE_HZ

if TYPE_CHECKING:
    from airborne_client.outputs.mavlink import MavlinkOutput

_HANDOVER_S = 0.02
_CLOSING_S = 2.0


class FixOutput(Protocol):
    sink: Sink
    repeat_s: float  # between its messages while no epoch comes
    problem: str

    def patience_s(self, interval_s: float) -> float:
        """How long after an epoch the silence is announced."""

    def encode(self, fix: Fix, receiver: ReceiverStatus, now_s: float) -> bytes: ...


class TimedOutput:
    """Readers keep the last fix that they received, so silence and the end are both announced as "no fix"."""

    def __init__(self, output: FixOutput, receiver: Callable[[], ReceiverStatus]) -> None:
        self._output, self._receiver = output, receiver
        self._has_sent = False

    async def open(self) -> None:
        await self._output.sink.open()
        self._timer = asyncio.get_running_loop().call_later(self._output.repeat_s, self._announce_silence)

    async def close(self) -> None:
        self._timer.cancel()
        await self._output.sink.close(self._output.encode(Fix(), self._receiver(), time.monotonic()))

    async def send(self, fix: Fix, is_late: Callable[[], bool] = bool) -> None:
        self._has_sent = True
        if fix.available and is_late():
            fix = replace(fix, available=False, reason=Reason.LATE_MEASUREMENTS)
        self._write(fix, self._output.patience_s(self._receiver().interval_s or 1 / RATE_HZ))

    def _announce_silence(self) -> None:
        # A played file has its first epoch ready, and waits for the station to begin.
        waits = not self._has_sent and self._receiver().epochs
        self._write(Fix(reason=Reason.NO_STATION if waits else Reason.RECEIVER_SILENT), self._output.repeat_s)

    def _write(self, fix: Fix, patience_s: float) -> None:
        self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(patience_s, self._announce_silence)
        self._output.sink.write(self._output.encode(fix, self._receiver(), time.monotonic()))


class LiveOutputs:
    """Each output has a thread and an event loop of its own, so "no fix" leaves on time whatever else hangs.

    Nothing in those threads may log or wait for a lock, since the thread that hangs could be holding it.
    Whatever the autopilots send is passed to `relay`, in the caller's event loop.
    """

    def __init__(
        self,
        nmea: Sequence[str] = (),
        mavlink: Sequence[str] = (),
        base: Path = Path(),
        receiver: Callable[[], ReceiverStatus] = ReceiverStatus,
        relay: RtcmRelay | None = None,
    ) -> None:
        self._autopilots: list[MavlinkOutput] = []
        if mavlink:
            from airborne_client.outputs import mavlink as module  # pymavlink is slow to import

            self._autopilots = [module.MavlinkOutput(address, base) for address in mavlink]
        # In the order of serving.
        self._outputs: list[FixOutput] = [*self._autopilots, *(NmeaOutput(address, base) for address in nmea)]
        self._receiver, self._relay = receiver, relay
        self._open = AsyncExitStack()
        self._loops: dict[TimedOutput, asyncio.AbstractEventLoop] = {}

    @property
    def problems(self) -> list[str]:
        return [text for output in self._outputs for text in (output.sink.problem, output.problem) if text]

    async def __aenter__(self) -> Self:
        if self._relay:
            hand_over: Callable[..., object] = asyncio.get_running_loop().call_soon_threadsafe
            for autopilot in self._autopilots:
                autopilot.on_bytes = partial(hand_over, self._relay.listener())
        async with AsyncExitStack() as stack:
            for output in self._outputs:
                timed, loop = TimedOutput(output, self._receiver), asyncio.new_event_loop()
                threading.Thread(target=_run, args=(loop,), daemon=True).start()
                stack.callback(loop.call_soon_threadsafe, loop.stop)
                await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(timed.open(), loop))
                self._loops[timed] = loop
                stack.push_async_callback(self._close, timed)
            self._open = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._open.aclose()

    async def _close(self, timed: TimedOutput) -> None:
        closed = asyncio.run_coroutine_threadsafe(timed.close(), self._loops.pop(timed))
        await asyncio.wait([asyncio.wrap_future(closed)], timeout=_CLOSING_S)

    def send(self, fix: Fix, is_late: Callable[[], bool] = bool) -> None:
        """`is_late` is asked as the fix leaves. The caller pauses briefly, so that the threads get the processor."""
        for timed, loop in self._loops.items():
            concurrent.futures.wait([asyncio.run_coroutine_threadsafe(timed.send(fix, is_late), loop)], _HANDOVER_S)


def _run(loop: asyncio.AbstractEventLoop) -> None:
    with closing(loop):
        loop.run_forever()
