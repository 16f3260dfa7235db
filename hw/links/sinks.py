"""The places that NMEA and MAVLink go to. None ever makes the aircraft wait, and each mends itself."""

import asyncio
import contextlib
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

from gbas_core.errors import InputError
from gbas_formats.typed_values import host_and_port
from hw.links.pipes import BITS_PER_BYTE, Link, LinkError, cause

_MOST_CLIENTS = 32
_UNREAD_BYTES = 16_384
_QUEUED_S = 0.05  # two epochs that a busy computer delivers close together both go out
_RETRY_S = 1.0
_LAST_WORDS_S = 1.0


class Sink(ABC):
    baud: int | None = None  # None for what is not a serial port

    def __init__(self, address: str, protocol: str = "NMEA") -> None:
        self.address, self._protocol = address, protocol
        self.problem = ""
        self.on_bytes: Callable[[bytes], object] = lambda data: None  # what the other end sends, where it can

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    async def close(self, last: bytes) -> None: ...

    def _complain(self, why: str) -> None:
        self.problem = f"No {self._protocol} goes to {self.address}: {why}"


class TcpServerSink(Sink):
    """A server, as gpsd and moving maps expect."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__(f"tcp://{host_and_port(host, port)}")
        self._host, self._port = host, port
        self._clients: set[asyncio.WriteTransport] = set()

    async def open(self) -> None:
        try:
            loop = asyncio.get_running_loop()
            self._server = await loop.create_server(lambda: _Listener(self._clients), self._host, self._port)
        except OSError as error:
            raise InputError(
                f"NMEA cannot be served on {self.address}: {cause(error)}. "
                "Give a free port, and an address of this computer: programs connect to it."
            ) from None

    def write(self, data: bytes) -> None:
        for client in list(self._clients):
            if client.get_write_buffer_size() > _UNREAD_BYTES:
                client.abort()  # it would read old positions
            elif not client.is_closing():
                client.write(data)

    async def close(self, last: bytes) -> None:
        self._server.close()
        self.write(last)
        for client in list(self._clients):
            client.abort()


class _Listener(asyncio.Protocol):
    """Whatever a client says, such as gpsd's probes, is ignored."""

    def __init__(self, clients: set[asyncio.WriteTransport]) -> None:
        self._clients = clients

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        if isinstance(transport, asyncio.WriteTransport) and len(self._clients) < _MOST_CLIENTS:
            self._clients.add(transport)
        else:
            transport.close()

    def eof_received(self) -> bool:
        return True  # one that has nothing to say may still be listening

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.difference_update([self._transport])


class LinkSink(Sink):
    """A serial port, datagrams, or a TCP connection that we make."""

    def __init__(self, link: Link, protocol: str) -> None:
        super().__init__(link.address, protocol)
        self.baud = link.baud
        self._link = link
        self._free_s = 0.0

    async def open(self) -> None:
        self._task = asyncio.create_task(self._keep_open())

    async def _keep_open(self) -> None:
        while True:
            try:
                await self._link.open()
                self.problem = ""
                while True:
                    self.on_bytes(await self._link.read())
            except LinkError as error:
                self._complain(f"{error.detail.replace('receiver', 'port')}. It is tried again every second.")
            finally:
                await self._link.close()
            await asyncio.sleep(_RETRY_S)

    def write(self, data: bytes) -> None:
        """A line that is too slow skips epochs, so that what it does carry is fresh."""
        if time.monotonic() >= self._free_s - _QUEUED_S:
            self._send(data)

    def _send(self, data: bytes) -> None:
        if self.baud:
            self._free_s = max(self._free_s, time.monotonic()) + len(data) * BITS_PER_BYTE / self.baud
        with contextlib.suppress(LinkError):
            self._link.write(data)

    async def close(self, last: bytes) -> None:
        self._send(last)
        await asyncio.sleep(min(self._free_s - time.monotonic(), _LAST_WORDS_S))
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)


class FileSink(Sink):
    """Appends, and opens the file for each epoch, so that it may be moved away or deleted at any time."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path

    async def open(self) -> None:
        if os.path.exists(self._path) and not os.path.isfile(self._path):
            raise InputError(
                f"{self._path} is not a plain file. Send NMEA to a file, a serial port or tcp://HOST:PORT."
            )
        try:
            with self._path.open("a+b") as file:
                file.seek(0)
                start = file.read(1)
        except OSError as error:
            raise InputError(f"NMEA cannot be written to {self._path}: {cause(error)}. Check its folder.") from None
        if start not in (b"", b"$"):
            raise InputError(f"{self._path} holds something other than NMEA, and is left alone. Choose another name.")

    def write(self, data: bytes) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(data)
            self.problem = ""
        except OSError as error:
            self._complain(f"{cause(error)}. Check the disk.")

    async def close(self, last: bytes) -> None:
        self.write(last)
