"""The line that carries the compact broadcast: a serial radio, UDP, a TCP server, or the autopilot's link."""

import asyncio
import contextlib
import ipaddress
import math
import os
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from gbas_core.errors import InputError
from gbas_formats.secret_files import without_secrets
from gbas_formats.typed_values import host_and_port
from hw.links.addresses import OTHER_PROGRAMS_FORM, serial_port_name, split_url
from hw.links.pipes import BITS_PER_BYTE, READ_BYTES, Link, LinkError, SerialLink, TcpLink, cause
from hw.links.relay import MAVLINK, RtcmRelay

RADIO_BAUD = 57_600  # a SiK radio's, as it leaves the factory
# What a line of 9600 baud carries. A radio's serial rate says nothing of its air rate, and a SiK keeps up
# with this even with error correction on and the other direction busy.
CAPACITY_BIT_S = 7680
_OPTION_RANGE = (300, 4_000_000)
_FORM = "udp://HOST:PORT, tcp://HOST:PORT or a serial port such as /dev/ttyUSB0?baud=57600"
_LAST_FRAME_S = 1.5
_SHOWN_S = 3.0  # after a failure, since a socket opens at once and fails again only with the next frame


class DatagramLink(Link, asyncio.DatagramProtocol):
    """Listens at the address, or sends to it."""

    def __init__(self, host: str, port: int, listens: bool) -> None:
        self.address = f"udp://{host_and_port(host, port)}"
        self._place, self._listens = (host, port), listens
        self._transport: asyncio.DatagramTransport | None = None

    async def open(self) -> None:
        self._reader = asyncio.StreamReader(READ_BYTES)
        endpoint = asyncio.get_running_loop().create_datagram_endpoint
        try:
            if self._listens:
                self._transport, _ = await endpoint(lambda: self, local_addr=self._place)
            else:
                self._transport, _ = await endpoint(lambda: self, remote_addr=self._place, allow_broadcast=True)
        except OSError as error:
            if self._listens:
                remedy = "Give a free port, and an address of this computer or 0.0.0.0."
                raise LinkError(f"cannot listen there ({cause(error)})", remedy) from None
            raise _unreachable(error) from None

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._reader.feed_data(data)

    def error_received(self, exc: Exception) -> None:
        if not isinstance(exc, ConnectionError):  # that only says that no aircraft listens yet
            self._reader.set_exception(_unreachable(exc))

    def lost(self) -> LinkError:
        return LinkError("the socket was closed", "Check the network.")

    def write(self, data: bytes) -> None:
        if self._transport and not self._transport.get_write_buffer_size():  # type: ignore[attr-defined]
            self._transport.sendto(data)

    async def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.abort()
            await asyncio.sleep(0)  # for the socket to close


def _unreachable(error: Exception) -> LinkError:
    return LinkError(f"cannot send there ({cause(error)})", "Check the host name and the network.")


class RadioPort(SerialLink):
    def lost(self) -> LinkError:
        return LinkError("it was unplugged", "Plug it in again.", retry_s=0.5)


class RadioLine:
    """Never makes its user wait, and mends itself. With `on_bytes` it is the listening end."""

    def __init__(
        self,
        address: str,
        base: Path = Path(),
        on_bytes: Callable[[bytes], object] | None = None,
        relay: RtcmRelay | None = None,
    ) -> None:
        place, options = _split(address.strip())
        baud = options.get("baud")
        self._link = relay if relay and address == MAVLINK else _link(place, base, baud, listens=on_bytes is not None)
        # After a network address, the baud rate is that of the slowest hop, and so states the capacity.
        line_bit_s = 8 * (self._link.baud or baud or math.inf) / BITS_PER_BYTE
        usual_bit_s = line_bit_s if baud and not self._link.baud else CAPACITY_BIT_S
        self.capacity_bit_s = min(options.get("capacity_bit_s", usual_bit_s), line_bit_s)
        self.address = self._link.address
        self.is_open = False
        self._problem, self._failed_s = "", -math.inf
        self._on_bytes = on_bytes
        self._failure: LinkError | None = None  # of the first attempt
        self._sent_s = 0.0  # when the last frame will have left

    @property
    def problem(self) -> str:
        return self._problem if not self.is_open or time.monotonic() - self._failed_s < _SHOWN_S else ""

    @property
    def bytes_per_s(self) -> float:
        return self.capacity_bit_s / 8

    async def __aenter__(self) -> None:
        """A port or a server may come later. An address that cannot be listened at is a mistake in the settings."""
        self._failure = await self._try_to_open()
        if self._failure and self._on_bytes and isinstance(self._link, DatagramLink):
            raise InputError(f"The radio at {self.address}: {self._failure}")

    async def __aexit__(self, *_: object) -> None:
        try:
            await asyncio.sleep(min(self._sent_s - time.monotonic(), _LAST_FRAME_S))
        finally:
            await self._link.close()

    def write(self, parts: Sequence[bytes]) -> None:
        """Over UDP, each part of a frame is a datagram."""
        if parts and self.is_open:
            self._sent_s = time.monotonic() + sum(map(len, parts)) * BITS_PER_BYTE / (self._link.baud or math.inf)
            with contextlib.suppress(LinkError):  # reading notices it too
                for part in parts:
                    self._link.write(part)

    async def _try_to_open(self) -> LinkError | None:
        try:
            await self._link.open()
        except LinkError as error:
            return error
        self.is_open = True
        return None

    async def run(self) -> None:
        """Within `async with`, until cancelled."""
        failure = self._failure
        while True:
            try:
                while failure is None:
                    data = await self._link.read()  # the sending end reads only to notice a loss
                    if self._on_bytes:
                        self._on_bytes(data)
            except LinkError as error:
                failure = error
            self.is_open, self._failed_s = False, time.monotonic()
            self._problem = f"The radio at {self.address}: {failure}".replace("the receiver", "the radio")
            await self._link.close()
            await asyncio.sleep(failure.retry_s)
            failure = await self._try_to_open()


def _split(address: str) -> tuple[str, dict[str, int]]:
    place, asks, query = address.partition("?")
    options: dict[str, int] = {}
    low, high = _OPTION_RANGE
    for option in query.split("&") if asks else ():
        match = re.fullmatch(r"(baud|capacity_bit_s)=([0-9]{1,7})", option)
        if not match or match[1] in options or not low <= int(match[2]) <= high:
            raise InputError(
                f"The radio {without_secrets(address)!r} takes two options, each once and from {low} to {high}, "
                f"as in ?baud={RADIO_BAUD}&capacity_bit_s={CAPACITY_BIT_S}."
            )
        options[match[1]] = int(match[2])
    return place, options


def _link(place: str, base: Path, baud: int | None, listens: bool) -> Link:
    if place.lower() == MAVLINK:
        raise InputError(
            'Only an aircraft takes radio = "mavlink", in small letters and with no options. A station sends to the '
            'ground station that relays it: for MAVProxy\'s DGPS module, radio = "udp://127.0.0.1:13320".'
        )
    unusable = InputError(f"The radio {without_secrets(place)!r} is not a usable address. Write {_FORM}.")
    if "://" not in place:
        if not place or "\0" in place or OTHER_PROGRAMS_FORM.fullmatch(place):
            raise unusable
        path = base / os.path.expanduser(place)
        if not (port := serial_port_name(place, base)) and (os.path.exists(path) or not baud):
            raise unusable
        return RadioPort(port or str(path), baud or RADIO_BAUD)
    parts = split_url(place, _FORM)
    if parts.scheme not in ("udp", "tcp") or not parts.port or "@" in place or parts.path.strip("/"):
        raise unusable
    host = str(parts.hostname)
    if _is_multicast(host):
        raise InputError(f"The radio {place!r} is a multicast group. For several aircraft, use a broadcast address.")
    return DatagramLink(host, parts.port, listens) if parts.scheme == "udp" else TcpLink(host, parts.port)


def _is_multicast(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False
