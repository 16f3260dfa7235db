"""An NTRIP client, for casters of either version (RTCM 10410.1). Version 1's reply is not HTTP, hence our own."""

import asyncio
import base64
import math
import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from gbas_core.errors import InputError
from gbas_core.geodesy import Position, to_enu_m, to_geodetic
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.secret_files import password_place, read_password, without_secrets
from gbas_formats.typed_values import host_and_port
from hw.links.addresses import split_url
from hw.links.pipes import CONNECT_TIMEOUT_S, READ_BYTES, LinkError, TcpLink
from hw.sources.base import SourceOptions

_FORM = "ntrip://[USER@]HOST[:PORT]/MOUNTPOINT, with the password in the environment or in password_file"
_MOST_HEADERS = 100
# Casters ban clients that hammer them.
_RETRY_S, _REFUSED_RETRY_S = 5.0, 30.0
_SILENT_S, _TABLE_WAIT_S, _POLL_S, _GGA_EVERY_S = 1.5, 2.0, 0.2, 10.0
_TABLE_S, _TABLE_BYTES = 30.0, 2 << 20
_NMEA_FIELD = 11  # of a source table's STR record
_FOLLOWS_M = 1.0


def is_caster(address: str) -> bool:
    return address.strip().lower().startswith(("ntrip://", "ntrips://"))


class NtripLink(TcpLink):
    """The user's position goes only to a caster that needs it: one that is silent without it, or a virtual station."""

    writable = False

    def __init__(self, address: str, options: SourceOptions, base: Path) -> None:
        if re.search(r"://.*(:|%3a).*@", address, re.DOTALL | re.IGNORECASE):
            raise InputError(
                f"{without_secrets(address)} has a password in it, which would end up in logs and recordings. "
                f"Put it in {password_place(options.password_env, None)}, or in a file named by password_file."
            )
        parts = split_url(address, _FORM)
        if not (mount := parts.path.strip("/")) or parts.query or parts.fragment or re.search(r"[@:;,&=]", mount):
            raise InputError(f"{without_secrets(address)!r} names no usable mountpoint. Write {_FORM}.")
        if options.unique_id:
            raise InputError("A caster's receiver cannot be asked. Remove unique_id.")
        tls = parts.scheme == "ntrips"
        super().__init__(str(parts.hostname), parts.port or (443 if tls else 2101), tls)
        host = host_and_port(self._host.encode("idna").decode(), self._port)
        self.address = f"{parts.scheme}://{host}/{mount}"
        self.facts = FileFacts()  # the source's, of what this link has delivered
        self._mount = unquote(mount)
        lines = [f"GET /{quote(self._mount)} HTTP/1.1", f"Host: {host}", "Ntrip-Version: Ntrip/2.0"]
        lines += ["User-Agent: NTRIP gbas-testbed", "Connection: close"]
        self._table_request = "\r\n".join(["GET / HTTP/1.1", *lines[1:], "", ""]).encode()
        if parts.username:
            secret = f"{unquote(parts.username)}:{self._password(options, base)}"
            lines.append(f"Authorization: Basic {base64.b64encode(secret.encode(errors='surrogateescape')).decode()}")
        self._request = "\r\n".join([*lines, "", ""]).encode()
        self._chunked = False
        self._chunk_left = 0
        self._wants_position: bool | None = None  # None until that is known
        self._first_sent_m: Position | None = None
        self._tasks: list[asyncio.Task[None]] = []

    def _password(self, options: SourceOptions, base: Path) -> str:
        if options.password_file:
            path = base / os.path.expanduser(options.password_file)
            if not (password := read_password(path, "NTRIP password").strip(" \t\n")):
                raise InputError(f"{path} is empty. Put the NTRIP password in it.")
            return password
        if options.password_env not in os.environ:
            raise InputError(
                f"{self.address} has a user but no password. Set {password_place(options.password_env, None)} "
                "(to nothing, if the caster wants none), or name a file in password_file."
            )
        return os.environ[options.password_env]

    async def open(self) -> None:
        try:
            await super().open()
            self.write(self._request)
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                await self._read_reply()
        except LinkError as error:
            error.retry_s = max(error.retry_s, _RETRY_S)
            raise
        except (OSError, ValueError):
            raise _not_a_caster() from None
        self._tasks.append(asyncio.create_task(self._send_positions()))

    async def close(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await super().close()

    async def _send_positions(self) -> None:
        station, self._first_sent_m, due_s = self.facts.station, None, 0.0
        if not (station.is_virtual or self._wants_position):
            await asyncio.sleep(_SILENT_S)
            if self._may_await_position:
                await self._explain_silence()
        while True:
            if due_s <= 0 and station.user_ecef_m and (station.is_virtual or self._wants_position):
                self.write(_gga(station.user_ecef_m))
                self._first_sent_m, due_s = self._first_sent_m or station.user_ecef_m, _GGA_EVERY_S
            # A station's own position is the one that it sends, so only a user who moves about can be followed.
            if self._first_sent_m and station.stated_ecef_m and station.follow:
                east_m, north_m, _ = to_enu_m(np.array(station.stated_ecef_m), np.array(self._first_sent_m))
                station.virtual |= math.hypot(east_m, north_m) < _FOLLOWS_M
            await asyncio.sleep(_POLL_S)
            due_s -= _POLL_S

    @property
    def _may_await_position(self) -> bool:
        measures = self.facts.format == "ubx" or any(1070 < number < 1140 for number in self.facts.rtcm_messages)
        return self._wants_position is None and not measures

    async def _explain_silence(self) -> None:
        """Silence counts as asking for the position only if it lasts, and the source table does not say otherwise."""
        answers, waited_s = asyncio.Event(), 0.0
        self._tasks.append(reading := asyncio.create_task(self._read_source_table(answers)))
        while self._may_await_position:
            if waited_s >= _TABLE_WAIT_S and (reading.done() or not answers.is_set()):
                self._wants_position = True
                return
            await asyncio.sleep(_POLL_S)
            waited_s += _POLL_S

    async def _read_source_table(self, answers: asyncio.Event) -> None:
        """A mountpoint that asks for NMEA makes its measurements for the user's place, or may."""
        link, table = TcpLink(self._host, self._port, self._tls), b""
        record = re.compile(rb"^STR;%s;.*\n" % re.escape(self._mount.encode(errors="replace")), re.MULTILINE)
        try:
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(_TABLE_S):
                    await link.open()
                    link.write(self._table_request)
                    while not (record.search(table) or b"ENDSOURCETABLE" in table) and len(table) < _TABLE_BYTES:
                        table += await link.read()
                        if b"sourcetable" in table[:1000].lower():
                            answers.set()
                        elif len(table) > 1000:
                            break
        finally:
            await link.close()
        if (found := record.search(table)) and len(fields := found[0].split(b";")) > _NMEA_FIELD:
            asks = {b"0": False, b"1": True}.get(fields[_NMEA_FIELD].strip())
            self._wants_position = self._wants_position if asks is None else asks
            self.facts.station.virtual |= bool(asks)

    async def _read_reply(self) -> None:
        self._chunked, self._chunk_left = False, 0
        first = await self._reader.readline()
        if first.startswith(b"ICY 200"):
            return  # any header lines that follow are skipped as noise by the decoder
        if first.startswith(b"SOURCETABLE"):
            raise _refusal(404)
        if not (status := re.match(rb"HTTP/1\.\d (\d{3})", first)):
            raise _not_a_caster()
        if status[1] != b"200":
            raise _refusal(int(status[1]))
        for _ in range(_MOST_HEADERS):
            if not (line := (await self._reader.readline()).strip().lower()):
                return
            if line.startswith(b"content-type") and b"sourcetable" in line:
                raise _refusal(404)
            if line.startswith(b"content-type") and b"html" in line:
                break
            self._chunked |= line.startswith(b"transfer-encoding") and b"chunked" in line
        raise _not_a_caster()

    async def read(self) -> bytes:
        if not self._chunked:
            return await super().read()
        try:
            if not self._chunk_left:
                # The line break that ends the chunk before comes first.
                line = (await self._reader.readline()).strip() or await self._reader.readline()
                self._chunk_left = max(0, int(line.partition(b";")[0], 16))
            data = await self._reader.read(min(self._chunk_left, READ_BYTES))
        except (OSError, ValueError):
            raise self.lost() from None
        if not data:
            raise self.lost()
        self._chunk_left -= len(data)
        return data

    def lost(self) -> LinkError:
        return LinkError("the caster ended the stream", "Check the network, and the caster's status page.", _RETRY_S)


def _gga(position_ecef_m: Position) -> bytes:
    """Of a standalone fix. Casters refuse one that claims no satellites, and use nothing but the position."""
    from pynmeagps import GET, NMEAMessage

    from gbas_formats.geoid import geoid_height_m

    latitude_rad, longitude_rad, height_m = map(float, to_geodetic(position_ecef_m))
    geoid_m = round(float(geoid_height_m(latitude_rad, longitude_rad)), 3)
    return bytes(
        NMEAMessage(
            "GP",
            "GGA",
            GET,
            hpnmeamode=True,
            time=datetime.now(UTC).time().replace(microsecond=0),
            lat=round(math.degrees(latitude_rad), 9),
            lon=round(math.degrees(longitude_rad), 9),
            quality=1,
            numSV=12,
            HDOP=1.0,
            alt=round(height_m - geoid_m, 3),
            altUnit="M",
            sep=geoid_m,
            sepUnit="M",
            diffAge="",
            diffStation="",
        ).serialize()
    )


def _not_a_caster() -> LinkError:
    return LinkError(
        "the server does not answer as an NTRIP caster", "Check the port, and use ntrips:// for TLS.", _REFUSED_RETRY_S
    )


def _refusal(status: int) -> LinkError:
    if status in (401, 403):
        return LinkError("the caster refuses the user or the password", "Check both.", _REFUSED_RETRY_S)
    if status == 404:
        return LinkError(
            "the caster has no such mountpoint, or its station is off the air",
            "Check the name, capitals included, in the caster's source table.",
            _REFUSED_RETRY_S,
        )
    return LinkError(f"the caster answers with status {status}", "Check the caster's status page.", _REFUSED_RETRY_S)
