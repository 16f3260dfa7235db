"""One open link: reads it without pause, and holds a dialogue with the receiver amid its data."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from gbas_formats.measurements.stream import StreamDecoder
from hw.links.pipes import FACTORY_BAUD, Link, LinkError
from hw.ublox import messages
from hw.ublox.messages import Identity

T = TypeVar("T")

# Takes the bytes of one read, and returns the status frames among them.
Tap = Callable[[bytes], Awaitable[list[bytes]]]

FAST_BAUD = 230_400
_BAUDS = (FACTORY_BAUD, FAST_BAUD, 115_200, 460_800, 921_600, 9600, 57_600, 19_200)
# Long enough for output at 1 Hz to show, and for a UART that wrong-rate bytes have switched off to come back.
_DWELL_S = 1.3
_ANSWER_S = 1.0
_HELD_BYTES = 1 << 20


class Connection:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.last_bytes_s: float | None = None
        self._tap: Tap | None = None
        self._decoder = StreamDecoder()
        self._held = bytearray()
        self._received_bytes = asyncio.Event()
        self._received_frame = asyncio.Event()
        self._answers: asyncio.Queue[bytes] | None = None
        self._wanted: Callable[[bytes], bool] = lambda frame: False
        self._patience_s = _ANSWER_S

    async def run(self, dialogue: Coroutine[Any, Any, T]) -> T:
        """Open the link and read it for as long as the dialogue lasts."""
        tasks: list[asyncio.Task[Any]] = []
        try:
            await self.link.open()
            tasks = [asyncio.create_task(self._pump()), asyncio.create_task(dialogue)]
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return next(task for task in tasks if task.done()).result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            dialogue.close()
            await self.link.close()

    async def hand_over(self, tap: Tap) -> None:
        """Pass on what has come since the baud rate was found, and all that comes from now on."""
        self._tap = tap
        if self._held:
            await tap(bytes(self._held))

    async def _pump(self) -> None:
        while True:
            data = await self.link.read()
            self.last_bytes_s = time.monotonic()
            self._received_bytes.set()
            for frame in await self._tap(data) if self._tap else self._hold(data):
                self._received_frame.set()
                if self._answers is not None and self._wanted(frame):
                    self._answers.put_nowait(frame)
            await asyncio.sleep(0)  # a read from a full buffer never yields by itself

    def _hold(self, data: bytes) -> list[bytes]:
        self._held += data
        del self._held[:-_HELD_BYTES]
        if len(self._decoder.feed(data).observations):
            self._received_frame.set()
        return self._decoder.take_frames()

    async def find_baud(self, may_write: bool) -> None:
        """Leave the port at a rate at which frames pass their checksums, starting with its present one."""
        first = self.link.baud
        if first is None or self.link.native_usb:
            return
        for baud in dict.fromkeys((first, *_BAUDS)):
            if baud != first:
                await self.link.set_baud(baud)
                self._decoder, self._held = StreamDecoder(), bytearray()
                self._received_frame.clear()
            if may_write:
                self.link.write(messages.poll(messages.MON_VER))
            elif baud == first:
                await _within(self._received_bytes, 2 * _DWELL_S)
                if self.last_bytes_s is None:
                    break  # at a wrong rate there would be noise, not silence
            if await _within(self._received_frame, _DWELL_S):
                return
        self.link.baud = first
        if self.last_bytes_s is None:
            raise LinkError("nothing arrives on the port", "Check the receiver's power, and its TX wire.", 0.0)
        raise LinkError(
            "what arrives is not UBX, RTCM 3 or NMEA at any usual baud rate",
            "Check that this is the receiver's port and that the grounds are joined, or set `baud`.",
        )

    async def _ask(
        self, request: bytes, wanted: Callable[[bytes], bool], tries: int, patience_s: float
    ) -> bytes | None:
        """Send a request until it is answered. One is in flight at a time, as acknowledgements name no request."""
        self._answers, self._wanted = asyncio.Queue(), wanted
        try:
            for repeats in range(tries):
                self.link.write(request)
                if (answer := await _next_answer(self._answers, patience_s)) is not None:
                    # If it was merely late, the repeats' answers follow, and must not pass for the next request's.
                    for _ in range(repeats):
                        await _next_answer(self._answers, patience_s)
                    return answer
            return None
        finally:
            self._answers = None

    async def poll(self, kind: bytes, tries: int = 1, request: bytes | None = None) -> bytes | None:
        """The receiver's message of this kind, or None if it refuses or stays silent."""

        def wanted(frame: bytes) -> bool:
            if messages.kind_of(frame) == messages.NAK:
                return messages.payload_of(frame) == kind
            # A line that echoes returns our own request, which is no answer.
            return messages.kind_of(frame) == kind and frame != sent

        sent = request or messages.poll(kind)
        answer = await self._ask(sent, wanted, tries, self._patience_s)
        return answer if answer and messages.kind_of(answer) == kind else None

    async def identify(self, tries: int = 3, id_tries: int = 1) -> Identity | None:
        asked_s = time.monotonic()
        if (version := await self.poll(messages.MON_VER, tries)) is None:
            return None
        self._patience_s = _ANSWER_S + min(time.monotonic() - asked_s, 3 * _ANSWER_S)  # answers queue behind data
        unique = await self.poll(messages.SEC_UNIQID, id_tries)
        return replace(messages.read_identity(version), unique_id=messages.read_unique_id(unique) if unique else "")

    async def get(self, names: Collection[str]) -> dict[str, int] | None:
        answer = await self.poll(messages.CFG_VALGET, tries=2, request=messages.get_from_ram(names))
        values = messages.read_values(answer) if answer else {}
        return values if values.keys() == set(names) else None

    async def set(self, settings: Mapping[str, int], tries: int = 3, patience_s: float | None = None) -> bool | None:
        """True if all were applied, False if none was, and None if the receiver did not say."""
        request = messages.set_in_ram(settings)

        def wanted(frame: bytes) -> bool:
            is_verdict = messages.kind_of(frame) in (messages.ACK, messages.NAK)
            return is_verdict and messages.payload_of(frame) == messages.kind_of(request)

        answer = await self._ask(request, wanted, tries, patience_s or self._patience_s)
        return None if answer is None else messages.kind_of(answer) == messages.ACK


async def _next_answer(answers: asyncio.Queue[bytes], timeout_s: float) -> bytes | None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            return await answers.get()
    return None if answers.empty() else answers.get_nowait()


async def _within(event: asyncio.Event, timeout_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()
