"""Where the device meets the computer: a pseudo-terminal, or a TCP port as a serial-to-network bridge has."""

import asyncio
import contextlib
import os
import random
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from gbas_core.errors import InputError
from gbas_formats.typed_values import host_and_port

# Takes the bytes that the computer wrote, and the baud rate that its end is set to, if it has one.
Receive = Callable[[bytes, int | None], None]

_UNREAD_BYTES = 1 << 22
_UNREAD_S = 2.0


class TcpSocket:
    def __init__(self, host: str, port: int, receive: Receive) -> None:
        self._host, self._port, self._receive = host, port, receive
        self._server: asyncio.Server | None = None
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None] | None] = {}

    @property
    def address(self) -> str:
        return f"tcp://{host_and_port(self._host, self._port)}"

    async def open(self) -> None:
        try:
            self._server = await asyncio.start_server(self._serve, self._host, self._port)
        except OSError as error:
            raise InputError(f"Cannot listen on {self.address}: {error.strerror}. Choose another port.") from None
        self._port = self._server.sockets[0].getsockname()[1]

    async def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        for writer in self._clients:
            writer.transport.abort()
        await asyncio.gather(*filter(None, self._clients.values()), return_exceptions=True)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients[writer] = asyncio.current_task()
        with contextlib.suppress(OSError):
            while self._server and (data := await reader.read(4096)):
                self._receive(data, None)
        del self._clients[writer]
        writer.close()

    def write(self, data: bytes, baud: int | None) -> None:
        for writer in self._clients:
            if not writer.is_closing() and writer.transport.get_write_buffer_size() < _UNREAD_BYTES:
                writer.write(data)


class TerminalSocket:
    """A pseudo-terminal carries no rate, but remembers the one it was set to; at a wrong one we deliver noise."""

    def __init__(self, link: Path, receive: Receive) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Serve the emulated receivers over TCP.")
        self.address = str(link)
        self._link, self._receive = link, receive
        self._ends: tuple[int, int] | None = None
        self._unread: deque[tuple[float, bytes, int | None]] = deque()  # the kernel holds only a few kilobytes
        self._noise = random.Random(0)

    async def open(self) -> None:
        import tty

        if self._link.is_symlink():
            self._link.unlink()  # left by a run that was killed
        elif self._link.exists():
            raise InputError(f"{self._link} exists already. Choose another folder for the serial ports.")
        # We keep the computer's end open too: otherwise ours reports an error while no program has the port.
        ours, theirs = self._ends = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._link.symlink_to(os.ttyname(theirs))
        asyncio.get_running_loop().add_reader(ours, self._read, ours)

    async def close(self) -> None:
        ends, self._ends = self._ends, None
        if ends:
            self._unread.clear()
            asyncio.get_running_loop().remove_reader(ends[0])
            asyncio.get_running_loop().remove_writer(ends[0])
            if self._link.is_symlink():
                self._link.unlink()
            for end in ends:
                os.close(end)

    def _their_baud(self) -> int:
        import termios

        code = termios.tcgetattr(self._ends[1])[5] if self._ends else 0
        rates = (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)
        return next((rate for rate in rates if getattr(termios, f"B{rate}", rate) == code), 0)

    def _read(self, ours: int) -> None:
        with contextlib.suppress(BlockingIOError):
            self._receive(os.read(ours, 4096), self._their_baud())

    def write(self, data: bytes, baud: int | None) -> None:
        if self._ends:
            self._unread.append((time.monotonic(), data, baud))
            self._flush(self._ends[0])

    def _flush(self, ours: int) -> None:
        loop, their_baud = asyncio.get_running_loop(), self._their_baud()
        while self._unread:
            since_s, data, baud = self._unread.popleft()
            if time.monotonic() - since_s > _UNREAD_S:
                continue
            sent = 0
            with contextlib.suppress(BlockingIOError):
                sent = os.write(ours, data if baud in (None, their_baud) else self._noise.randbytes(len(data)))
            if sent < len(data):
                self._unread.appendleft((since_s, data[sent:], baud))
                loop.add_writer(ours, self._flush, ours)
                return
        loop.remove_writer(ours)
