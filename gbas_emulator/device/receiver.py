"""The device as a whole: firmware, line and socket, and the ways in which a test or a demo can upset it."""

import asyncio
import itertools
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from gbas_core import gps_time
from gbas_emulator.device.firmware import Firmware
from gbas_emulator.device.frames import RAWX, rawx_time, split
from gbas_emulator.device.line import Line
from gbas_emulator.device.models import MODELS, DeviceModel
from gbas_emulator.device.sockets import TcpSocket, TerminalSocket
from gbas_formats.measurements.framing import Framer

_RESTART_S = 0.4  # after a change of signals, requests go unheard for this long
_FIRST_ID = 0xE3_0000_0000


class EmulatedReceiver:
    """With a `link`, a pseudo-terminal of that name; otherwise a TCP server.

    `wiring` is the receiver's port that leads there: by default UART1 for a terminal, and USB for TCP.
    `saved` are settings in its flash memory.
    """

    def __init__(
        self,
        link: Path | None = None,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        model: str | DeviceModel = "f9p",
        number: int = 1,
        speed: float = 1.0,
        wiring: Literal["UART1", "UART2", "USB"] | None = None,
        saved: Mapping[str, int] | None = None,
    ) -> None:
        self.firmware = Firmware(
            MODELS[model] if isinstance(model, str) else model,
            (_FIRST_ID + number).to_bytes(5),
            wiring or ("UART1" if link else "USB"),
            saved or {},
        )
        self.antenna = self.jamming = self.spoofing = "ok"
        self.geoid_m: float | None = 0.0  # None while it has no fix of its own
        self.silent = False  # it neither speaks nor listens
        self._speed = speed
        self._socket = TerminalSocket(link, self._receive) if link else TcpSocket(host, port, self._receive)
        self._tasks: list[asyncio.Task[None]] = []
        self._outgoing: asyncio.Queue[tuple[float, bytes, int | None]] = asyncio.Queue()
        self._configured = asyncio.Event()
        self.reset()

    @property
    def address(self) -> str:
        return self._socket.address

    @property
    def unique_id(self) -> str:
        return self.firmware.unique_id.hex()

    async def __aenter__(self) -> Self:
        await self.plug()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.unplug()

    async def plug(self) -> None:
        await self._socket.open()
        self._tasks = [asyncio.create_task(self._report()), asyncio.create_task(self._transmit())]

    async def unplug(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await self._socket.close()
        await asyncio.gather(*tasks, return_exceptions=True)
        self.reset()

    def reset(self) -> None:
        self.firmware.reset()
        self._line = Line(self._speed)
        self._framer = Framer()
        self._deaf_until_s = -math.inf
        while not self._outgoing.empty():
            self._outgoing.get_nowait()
        self._note_settings()

    async def configured(self) -> None:
        """Wait until raw measurements are switched on, or polled."""
        await self._configured.wait()

    def emit(self, frames: bytes) -> None:
        """Measure one epoch, given as whole RAWX and SFRBX frames with every signal, and perhaps its NAV-PVT."""
        messages = split(frames)
        for message in messages:
            if message[2:4] == RAWX:
                self._line.start_epoch(gps_time.from_week(*rawx_time(message)), time.monotonic())
        if not self.send(self.firmware.select(messages)):
            self.send(self.firmware.complaint(), urgent=True)

    def send(self, messages: list[bytes], urgent: bool = False) -> bool:
        """Put any bytes on the line, whatever the settings. False if some found no room."""
        if self.silent or not self._tasks:
            return True
        now_s = time.monotonic()
        timed = [(self._line.add(len(message), self.firmware.baud, now_s, urgent), message) for message in messages]
        if fitted := [(due_s, message) for due_s, message in timed if due_s is not None]:
            self._outgoing.put_nowait((fitted[-1][0], b"".join(message for _, message in fitted), self.firmware.baud))
        return len(fitted) == len(messages)

    def _receive(self, data: bytes, their_baud: int | None) -> None:
        garbled = None not in (their_baud, self.firmware.baud) and their_baud != self.firmware.baud
        if garbled or self.silent or time.monotonic() < self._deaf_until_s:
            return
        for request in self._framer.feed(data):
            changes = self.firmware.signal_changes
            # After a change of baud rate the acknowledgement goes out at the new one, and so is lost.
            self.send(self.firmware.answer(request), urgent=True)
            if self.firmware.signal_changes > changes:
                self._deaf_until_s = time.monotonic() + _RESTART_S
        self._note_settings()

    def _note_settings(self) -> None:
        if self.firmware.is_asked_for_raw_data:
            self._configured.set()
        else:
            self._configured.clear()

    async def _report(self) -> None:
        """Status goes by the wall clock at any speed, as the driver's patience does."""
        for count in itertools.count():
            self.send(self.firmware.status(count, self.antenna, self.jamming, self.spoofing))
            self.send(self.firmware.navigation(count, self.geoid_m))
            await asyncio.sleep(self.firmware.interval_s)

    async def _transmit(self) -> None:
        while True:
            due_s, data, baud = await self._outgoing.get()
            if (wait_s := due_s - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            self._socket.write(data, baud)
