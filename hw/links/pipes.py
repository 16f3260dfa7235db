"""Byte pipes to a receiver. Whatever goes wrong with one becomes a `LinkError` that carries its remedy."""

import asyncio
import contextlib
import errno
import os
import sys
from abc import ABC, abstractmethod

from gbas_core.errors import InputError
from gbas_formats.secret_files import without_secrets
from gbas_formats.typed_values import host_and_port
from hw.links.addresses import parse_tcp, serial_port_name
from hw.links.ports import attached_ports

FACTORY_BAUD = 38_400
BITS_PER_BYTE = 10
CONNECT_TIMEOUT_S = 10.0
READ_BYTES = 65_536
_UNSENT_BYTES = 4096


class LinkError(Exception):
    def __init__(self, detail: str, remedy: str, retry_s: float = 1.0) -> None:
        super().__init__(f"{detail}. {remedy}")
        self.detail = detail
        self.remedy = remedy
        self.retry_s = retry_s


def cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class Link(ABC):
    address: str
    writable = True
    baud: int | None = None  # None for what is not a serial port
    _reader: asyncio.StreamReader
    _writer: asyncio.StreamWriter | None = None

    @property
    def native_usb(self) -> bool:
        """The receiver's own USB port, on which the baud rate means nothing."""
        return False

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    def lost(self) -> LinkError: ...

    async def set_baud(self, baud: int) -> None:
        raise TypeError(f"{self.address} has no baud rate")

    async def read(self) -> bytes:
        """Wait for at least one byte."""
        try:
            data = await self._reader.read(READ_BYTES)
        except OSError:
            raise self.lost() from None
        if not data:
            raise self.lost()
        return data

    def write(self, data: bytes) -> None:
        """Requests are tiny and are repeated if unanswered, so nothing waits for them to leave."""
        writer = self._writer
        try:
            if writer and not writer.is_closing() and writer.transport.get_write_buffer_size() < _UNSENT_BYTES:
                writer.write(data)
        except OSError:
            raise self.lost() from None

    async def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.transport.abort()
            await asyncio.gather(writer.wait_closed(), return_exceptions=True)


class TcpLink(Link):
    def __init__(self, host: str, port: int, tls: bool = False) -> None:
        self.address = f"tcp://{host_and_port(host, port)}"
        self._host, self._port, self._tls = host, port, tls

    async def open(self) -> None:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                self._reader, self._writer = await asyncio.open_connection(
                    self._host, self._port, ssl=self._tls or None
                )
        except OSError as error:
            why = "connection refused" if isinstance(error, ConnectionRefusedError) else cause(error)
            raise LinkError(
                f"cannot connect ({why})", "Check the host name and port, and that the server is running."
            ) from None

    def lost(self) -> LinkError:
        return LinkError("the connection was closed", "Check the server and the network.")


class SerialLink(Link):
    baud: int

    def __init__(self, port: str, baud: int = FACTORY_BAUD) -> None:
        self.address = port
        self.baud = baud
        self._native_usb = False

    @property
    def native_usb(self) -> bool:
        """Told by the maker's number: adapters and debug probes are named ttyACM too, and their rate does matter."""
        return self._native_usb

    async def open(self) -> None:
        import serialx

        try:
            self._reader, writer = await serialx.open_serial_connection(self.address, baudrate=self.baud)
        except Exception as error:  # serialx passes on termios' and Windows' own errors, which are no OSErrors
            raise explain_open_failure(self.address, error) from None
        self._writer, self._transport = writer, writer.transport
        with contextlib.suppress(OSError):  # a port can vanish while they are listed
            self._native_usb = any(port.is_u_blox and port.is_named(self.address) for port in attached_ports())

    async def set_baud(self, baud: int) -> None:
        if baud == self.baud:
            return
        try:
            await self._transport.reconfigure_port(baudrate=baud)
        except Exception as error:
            raise LinkError(
                f"the port cannot be set to {baud} baud ({cause(error)})",
                "Check the cable, or set `baud` to a rate that the adapter has.",
            ) from None
        self.baud = baud

    def lost(self) -> LinkError:
        return LinkError(
            "the receiver was unplugged", "Plug it in again; it is then picked up without a restart.", retry_s=0.5
        )


def link_to(address: str) -> Link:
    """For an address that must be a receiver's, and no recording's."""
    if "://" in address:
        return TcpLink(*parse_tcp(address))
    if port := serial_port_name(address):
        return SerialLink(port)
    raise InputError(
        f"{without_secrets(address)} is not a serial port or tcp://HOST:PORT. For a recording, use `gbas inspect`."
    )


def explain_open_failure(port: str, error: Exception) -> LinkError:
    number = getattr(error, "errno", None)
    # Windows says "access denied" for a port that another program has open.
    if number == errno.EBUSY or (number == errno.EACCES and sys.platform == "win32"):
        return LinkError(
            "another program is using the port",
            "Stop it: usually gpsd, ModemManager, u-center or a second gbas. "
            f"On Linux, `sudo fuser -v {port}` names it.",
        )
    if number in (errno.EACCES, errno.EPERM):
        return LinkError(
            "there is no permission to open the port",
            f"Run `sudo usermod -aG {_group_of(port)} $USER`, then log out and in again.",
        )
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return LinkError(
            "the port does not exist", "Plug the receiver in, or take the right name from `gbas receivers`.", 0.5
        )
    return LinkError(
        f"it does not open as a serial port ({cause(error)})", "Take the receiver's port from `gbas receivers`."
    )


def _group_of(port: str) -> str:
    try:
        import grp

        group = grp.getgrgid(os.stat(port).st_gid).gr_name
    except (ImportError, KeyError, OSError):
        return "dialout"
    return group if group != "root" else "dialout"
